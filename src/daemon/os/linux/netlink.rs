//! Links and addresses, through rtnetlink.

use std::fmt::Debug;
use std::io;
use std::net::IpAddr;
use std::os::fd::{FromRawFd, IntoRawFd};
use std::path::Path;

use ipnet::IpNet;
use neli::consts::nl::{NlType, NlmF, Nlmsg};
use neli::consts::rtnl::{Ifa, IfaF, Iff, Ifla, IflaInfo, RtAddrFamily, RtScope, Rtm};
use neli::consts::socket::NlFamily;
use neli::nl::{NlPayload, NlmsghdrBuilder};
use neli::rtnl::{IfaddrmsgBuilder, Ifinfomsg, IfinfomsgBuilder, RtattrBuilder};
use neli::socket::NlSocket;
use neli::socket::synchronous::NlSocketHandle;
use neli::utils::Groups;
use neli::{FromBytesWithInput, Size, ToBytes};

use crate::daemon::interfaces::Interface;

/// Sends one request and gathers what `read` makes of the replies. `flags` must ask for a dump or
/// an acknowledgement.
pub(super) fn request<T, P, R>(
    family: NlFamily,
    kind: T,
    flags: NlmF,
    payload: P,
    read: impl Fn(&P) -> Option<R>,
) -> io::Result<Vec<R>>
where
    T: NlType + Debug,
    P: Size + ToBytes + FromBytesWithInput<Input = usize> + Debug,
{
    let socket = NlSocketHandle::connect(family, None, Groups::empty()).map_err(failed)?;
    let message = NlmsghdrBuilder::default()
        .nl_type(kind)
        .nl_flags(flags | NlmF::REQUEST)
        .nl_payload(NlPayload::Payload(payload))
        .build();
    socket.send(&message.map_err(failed)?).map_err(failed)?;
    let mut replies = Vec::new();
    loop {
        for message in socket.recv::<u16, P>().map_err(failed)?.0 {
            let message = message.map_err(failed)?;
            match message.nl_payload() {
                NlPayload::Err(error) => return Err(io::Error::from_raw_os_error(-error.error())),
                NlPayload::Payload(reply) if *message.nl_type() != u16::from(Nlmsg::Done) => {
                    replies.extend(read(reply))
                }
                _ => return Ok(replies),
            }
        }
    }
}

pub(super) fn failed(error: impl ToString) -> io::Error {
    io::Error::other(error.to_string())
}

pub(super) fn octets(address: IpAddr) -> (RtAddrFamily, Vec<u8>) {
    match address {
        IpAddr::V4(address) => (RtAddrFamily::Inet, address.octets().to_vec()),
        IpAddr::V6(address) => (RtAddrFamily::Inet6, address.octets().to_vec()),
    }
}

/// Every interface, without its addresses.
pub(in crate::daemon) fn interfaces() -> io::Result<Vec<Interface>> {
    let all = IfinfomsgBuilder::default()
        .ifi_family(RtAddrFamily::Unspecified)
        .build();
    request(
        NlFamily::Route,
        Rtm::Getlink,
        NlmF::DUMP,
        all.map_err(failed)?,
        describe,
    )
}

fn describe(link: &Ifinfomsg) -> Option<Interface> {
    let attributes = link.rtattrs().get_attr_handle();
    let name: String = attributes.get_attr_payload_as_with_len(Ifla::Ifname).ok()?;
    let details = attributes
        .get_nested_attributes::<IflaInfo>(Ifla::Linkinfo)
        .ok();
    let kind = details.and_then(|details| {
        details
            .get_attr_payload_as_with_len::<String>(IflaInfo::Kind)
            .ok()
    });
    // A TAP device, as of another VPN, looks like Ethernet by its flags.
    let pretends = matches!(kind.as_deref(), Some("tun" | "dummy" | "ifb"));
    let is_port = attributes.get_attribute(Ifla::Master).is_some();
    Some(Interface {
        index: (*link.ifi_index()).try_into().ok()?,
        mtu: attributes.get_attr_payload_as::<u32>(Ifla::Mtu).ok()? as usize,
        // The carrier shows at once, but `RUNNING` follows it by up to a second.
        up: link.ifi_flags().contains(Iff::UP | Iff::LOWERUP),
        shared: link.ifi_flags().contains(Iff::BROADCAST) && !pretends && !is_port,
        tunnel: matches!(
            kind.as_deref(),
            Some("tun" | "wireguard" | "ovpn" | "ovpn-dco" | "xfrm" | "vti")
        ),
        radio: Path::new("/sys/class/net")
            .join(&name)
            .join("phy80211")
            .exists(),
        addresses: Vec::new(),
        name,
    })
}

/// Adds an address that can be used at once, with no wait for duplicate detection.
pub(super) fn add_address(device: u32, address: IpNet) -> io::Result<()> {
    let (family, octets) = octets(address.addr());
    let local = RtattrBuilder::default()
        .rta_type(Ifa::Local)
        .rta_payload(octets)
        .build();
    let message = IfaddrmsgBuilder::default()
        .ifa_family(family)
        .ifa_prefixlen(address.prefix_len())
        .ifa_flags(IfaF::NODAD)
        .ifa_scope(RtScope::Universe)
        .ifa_index(device)
        .rtattrs([local.map_err(failed)?].into_iter().collect())
        .build();
    let flags = NlmF::CREATE | NlmF::REPLACE | NlmF::ACK;
    request(
        NlFamily::Route,
        Rtm::Newaddr,
        flags,
        message.map_err(failed)?,
        |_| Some(()),
    )
    .map(drop)
}

/// Sets one of a device's numbers.
pub(super) fn set_link(device: u32, name: Ifla, value: u32) -> io::Result<()> {
    let setting = RtattrBuilder::default()
        .rta_type(name)
        .rta_payload(value)
        .build();
    let message = IfinfomsgBuilder::default()
        .ifi_family(RtAddrFamily::Unspecified)
        .ifi_index(device.cast_signed())
        .rtattrs([setting.map_err(failed)?].into_iter().collect())
        .build();
    let message = message.map_err(failed)?;
    request(NlFamily::Route, Rtm::Setlink, NlmF::ACK, message, |_| {
        Some(())
    })
    .map(drop)
}

/// Sets a device up, or deletes it.
pub(super) fn set_present(device: u32, present: bool) -> io::Result<()> {
    let link = IfinfomsgBuilder::default()
        .ifi_family(RtAddrFamily::Unspecified)
        .ifi_index(device.cast_signed());
    let (kind, link) = match present {
        true => (Rtm::Setlink, link.up()),
        false => (Rtm::Dellink, link),
    };
    let link = link.build().map_err(failed)?;
    request(NlFamily::Route, kind, NlmF::ACK, link, |_| Some(())).map(drop)
}

/// A socket on which the kernel announces changes to links, addresses, routes and rules.
pub(in crate::daemon) fn routing_socket() -> io::Result<socket2::Socket> {
    let groups = [
        libc::RTNLGRP_LINK,
        libc::RTNLGRP_IPV4_IFADDR,
        libc::RTNLGRP_IPV6_IFADDR,
        libc::RTNLGRP_IPV4_ROUTE,
        libc::RTNLGRP_IPV6_ROUTE,
        libc::RTNLGRP_IPV4_RULE,
        libc::RTNLGRP_IPV6_RULE,
    ];
    subscribe(NlFamily::Route, &groups)
}

pub(super) fn subscribe(family: NlFamily, groups: &[u32]) -> io::Result<socket2::Socket> {
    let socket = NlSocket::connect(family, None, Groups::new_groups(groups))?;
    // SAFETY: the descriptor is an open socket, and its owner has just given it up.
    Ok(unsafe { socket2::Socket::from_raw_fd(socket.into_raw_fd()) })
}

/// The socket is subscribed to nothing else.
pub(in crate::daemon) fn is_change(_message: &[u8]) -> bool {
    true
}
