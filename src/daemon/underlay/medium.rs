//! A medium: one interface in one IP family, where a broadcast reaches the neighbours.
//!
//! An interface speaks IPv4 if it has an address, and IPv6 otherwise. One that speaks IPv4 also
//! becomes a *guest* on IPv6 while it hears a node that has nothing else. Guests send to a group
//! that only such nodes join, so they neither link twice with each other nor keep each other there.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use ipnet::IpNet;

use crate::base::InterfaceId;
use crate::daemon::interfaces::Interface;

/// All nodes on the link, which is where nodes without IPv4 broadcast.
pub(super) const EVERYONE: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// Where guests broadcast: "ukai" in ASCII, with the high bit that RFC 3307 §4.3 asks for.
pub(super) const WITHOUT_IPV4: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0xf56b, 0x6169);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Medium {
    pub name: String,
    pub index: u32,
    pub local: SocketAddr,
    pub broadcast: SocketAddr,
    pub max_datagram: usize,
}

impl Medium {
    /// The medium that an interface always uses, and the one on which it may be a guest.
    pub fn of(interface: &Interface, port: u16) -> (Option<Self>, Option<Self>) {
        let new = |local, broadcast, headers: usize| Self {
            name: interface.name.clone(),
            index: interface.index,
            local,
            broadcast,
            max_datagram: interface.mtu.min(u16::MAX.into()).saturating_sub(headers),
        };
        let v4 = interface.addresses.iter().filter_map(|net| match net {
            IpNet::V4(net) => Some(net),
            IpNet::V6(_) => None,
        });
        // A self-assigned address often lingers beside a real one.
        let v4 = v4.min_by_key(|net| net.addr().is_link_local()).map(|net| {
            let broadcast = match net.prefix_len() {
                31.. => Ipv4Addr::BROADCAST,
                _ => net.broadcast(),
            };
            new((net.addr(), port).into(), (broadcast, port).into(), 28)
        });
        let scoped = |address| SocketAddrV6::new(address, port, 0, interface.index).into();
        let v6 = |group| {
            interface.addresses.iter().find_map(|net| match net.addr() {
                IpAddr::V6(local) if local.is_unicast_link_local() => {
                    Some(new(scoped(local), scoped(group), 48))
                }
                _ => None,
            })
        };
        match v4 {
            Some(v4) => (Some(v4), v6(WITHOUT_IPV4)),
            None => (v6(EVERYONE), None),
        }
    }

    pub fn id(&self) -> InterfaceId {
        medium_id(self.index, self.local.ip())
    }
}

/// The router's name for the medium of an interface and of the family of `address`.
pub(in crate::daemon) fn medium_id(index: u32, address: IpAddr) -> InterfaceId {
    InterfaceId(index << 1 | u32::from(address.is_ipv6()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn broadcasts(addresses: &[&str]) -> [Option<String>; 2] {
        let interface = Interface {
            addresses: addresses.iter().map(|net| net.parse().unwrap()).collect(),
            ..Interface::default()
        };
        let media: [_; 2] = Medium::of(&interface, 1).into();
        media.map(|medium| Some(medium?.broadcast.ip().to_string()))
    }

    #[test]
    fn ipv4_is_preferred_and_link_local_ipv6_is_enough() {
        let is = |address: &str| Some(address.to_owned());
        let all = ["169.254.0.9/16", "fe80::1/64", "192.0.2.1/24"];
        assert_eq!(broadcasts(&all), [is("192.0.2.255"), is("ff12::f56b:6169")]);
        assert_eq!(broadcasts(&["192.0.2.1/32"]), [is("255.255.255.255"), None]);
        assert_eq!(
            broadcasts(&["2001:db8::1/64", "fe80::1/64"]),
            [is("ff02::1"), None]
        );
        assert_eq!(broadcasts(&["2001:db8::1/64"]), [None, None]);
    }
}
