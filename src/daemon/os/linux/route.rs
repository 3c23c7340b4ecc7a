//! Routes and forwarding.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use neli::consts::nl::NlmF;
use neli::consts::rtnl::{RtAddrFamily, RtScope, RtTable, Rta, Rtm, RtmF, Rtn, Rtprot};
use neli::consts::socket::NlFamily;
use neli::rtnl::{RtattrBuilder, Rtmsg, RtmsgBuilder};

use super::netlink::{failed, octets, request};
use super::{read_setting, rules};
use crate::daemon::routes::{HostRoute, Policy, Table, is_default};

pub(in crate::daemon) const FORWARDING_CURE: &str = "run `sysctl -w net.ipv4.ip_forward=1` or, for IPv6, `sysctl -w net.ipv6.conf.all.forwarding=1`";
/// Behind what DHCP clients and NetworkManager use, so a network joined later wins at once.
const METRIC: u32 = 32_768;
/// Each interface has a route for IPv6 groups with metric 256, and the oldest wins.
const MULTICAST6_METRIC: u32 = 255;

pub(in crate::daemon) struct RouteTable {
    has_rules: bool,
}

impl RouteTable {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            has_rules: rules::are_supported(),
        })
    }

    /// Whether the kernel has policy routing.
    pub fn has_rules(&self) -> bool {
        self.has_rules
    }

    pub fn set_rules(&mut self, policy: &Policy<'_>) -> io::Result<()> {
        match self.has_rules {
            true => rules::set(policy),
            false => Ok(()),
        }
    }

    /// The routes of every table.
    pub fn list(&mut self) -> io::Result<Vec<HostRoute>> {
        let all = Message::new(RtAddrFamily::Unspecified);
        all.send(Rtm::Getroute, NlmF::DUMP, describe)
    }

    /// The route by which the underlay would reach the Internet, after all policy rules. This only
    /// asks the kernel, about addresses that a host is unlikely to have narrower routes for.
    pub fn default_route(&self, ipv4: bool) -> Option<HostRoute> {
        let samples: [IpAddr; 2] = match ipv4 {
            true => [11, 214].map(|first| Ipv4Addr::new(first, 0, 0, 1).into()),
            false => [0x2000, 0x3000].map(|first| Ipv6Addr::new(first, 0, 0, 0, 0, 0, 0, 1).into()),
        };
        samples.into_iter().find_map(|address| {
            let mut query = Message::to(address.into()).with(Rta::Mark, rules::MARK);
            query.flags = libc::RTM_F_LOOKUP_TABLE | libc::RTM_F_FIB_MATCH;
            let route = query.send(Rtm::Getroute, NlmF::ACK, describe).ok()?.pop()?;
            (route.delivers && is_default(&route.prefix)).then_some(route)
        })
    }

    pub fn change(
        &mut self,
        add: bool,
        prefix: IpNet,
        table: Table,
        device: u32,
    ) -> io::Result<()> {
        let (table, metric, kind, scope) = match table {
            Table::Local if prefix.addr().is_multicast() => {
                let table = libc::RT_TABLE_LOCAL.into();
                (table, MULTICAST6_METRIC, Rtn::Unicast, RtScope::Universe)
            }
            Table::Local => (libc::RT_TABLE_LOCAL.into(), 0, Rtn::Local, RtScope::Host),
            Table::Mesh => (rules::TABLE, METRIC, Rtn::Unicast, RtScope::Universe),
            Table::Main | Table::Other => (
                libc::RT_TABLE_MAIN.into(),
                METRIC,
                Rtn::Unicast,
                RtScope::Universe,
            ),
        };
        let route = Message {
            kind,
            scope,
            protocol: Rtprot::Static,
            ..Message::to(prefix)
        };
        let route = (route.with(Rta::Table, table))
            .with(Rta::Priority, metric)
            .with(Rta::Oif, device);
        match add {
            true => route.command(Rtm::Newroute, NlmF::CREATE | NlmF::EXCL),
            false => route.command(Rtm::Delroute, NlmF::empty()),
        }
    }
}

fn describe(route: &Rtmsg) -> Option<HostRoute> {
    let table = match number(route, Rta::Table)? {
        rules::TABLE => Table::Mesh,
        table => match u8::try_from(table) {
            Ok(libc::RT_TABLE_MAIN | libc::RT_TABLE_DEFAULT) => Table::Main,
            Ok(libc::RT_TABLE_LOCAL) => Table::Local,
            _ => Table::Other,
        },
    };
    Some(HostRoute {
        prefix: prefix(route, Rta::Dst, *route.rtm_dst_len())?,
        table,
        device: number(route, Rta::Oif),
        delivers: matches!(route.rtm_type(), Rtn::Unicast | Rtn::Local),
    })
}

/// A route or a rule, whose headers have one layout.
pub(super) struct Message {
    pub family: RtAddrFamily,
    pub destination_len: u8,
    pub source_len: u8,
    pub protocol: Rtprot,
    pub scope: RtScope,
    pub kind: Rtn,
    pub flags: u32,
    pub attributes: Vec<(Rta, Vec<u8>)>,
}

impl Message {
    pub fn new(family: RtAddrFamily) -> Self {
        Self {
            family,
            destination_len: 0,
            source_len: 0,
            protocol: Rtprot::Unspec,
            scope: RtScope::Universe,
            kind: Rtn::Unspec,
            flags: 0,
            attributes: Vec::new(),
        }
    }

    pub fn to(destination: IpNet) -> Self {
        let (family, octets) = octets(destination.addr());
        let mut message = Self::new(family);
        message.destination_len = destination.prefix_len();
        if destination.prefix_len() > 0 {
            message.attributes.push((Rta::Dst, octets));
        }
        message
    }

    pub fn with(mut self, name: Rta, value: u32) -> Self {
        self.attributes.push((name, value.to_ne_bytes().into()));
        self
    }

    pub fn command(self, kind: Rtm, flags: NlmF) -> io::Result<()> {
        self.send(kind, flags | NlmF::ACK, |_| Some(())).map(drop)
    }

    pub fn send<R>(
        self,
        kind: Rtm,
        flags: NlmF,
        read: impl Fn(&Rtmsg) -> Option<R>,
    ) -> io::Result<Vec<R>> {
        let build = |(name, value)| {
            RtattrBuilder::default()
                .rta_type(name)
                .rta_payload(value)
                .build()
        };
        let attributes: Result<_, _> = self.attributes.into_iter().map(build).collect();
        let message = RtmsgBuilder::default()
            .rtm_family(self.family)
            .rtm_dst_len(self.destination_len)
            .rtm_src_len(self.source_len)
            .rtm_tos(0)
            .rtm_table(RtTable::Unspec)
            .rtm_protocol(self.protocol)
            .rtm_scope(self.scope)
            .rtm_type(self.kind)
            .rtm_flags(RtmF::from_bits_retain(self.flags))
            .rtattrs(attributes.map_err(failed)?)
            .build();
        request(NlFamily::Route, kind, flags, message.map_err(failed)?, read)
    }
}

pub(super) fn attribute(message: &Rtmsg, name: Rta) -> Option<&[u8]> {
    let found = message.rtattrs().iter().find(|a| *a.rta_type() == name)?;
    Some(found.rta_payload().as_ref())
}

pub(super) fn number(message: &Rtmsg, name: Rta) -> Option<u32> {
    Some(u32::from_ne_bytes(
        attribute(message, name)?.try_into().ok()?,
    ))
}

/// An absent address is all zero. Gives `None` for families other than IP.
pub(super) fn prefix(message: &Rtmsg, name: Rta, length: u8) -> Option<IpNet> {
    let bytes = attribute(message, name);
    let address = match message.rtm_family() {
        RtAddrFamily::Inet => IpAddr::from(*bytes.unwrap_or(&[0; 4]).first_chunk::<4>()?),
        RtAddrFamily::Inet6 => IpAddr::from(*bytes.unwrap_or(&[0; 16]).first_chunk::<16>()?),
        _ => return None,
    };
    IpNet::new(address, length).ok()
}

/// Whether the host passes on packets that come out of the TUN, if it can be told.
pub(in crate::daemon) fn forwards(ipv4: bool, _tun: u32) -> Option<bool> {
    let setting = match ipv4 {
        true => "ipv4/ip_forward",
        false => "ipv6/conf/all/forwarding",
    };
    Some(read_setting(setting)? != "0")
}
