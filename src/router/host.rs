//! What the driver knows of the host, and which packets from the mesh the host may be given.

use std::net::{IpAddr, SocketAddr};

use etherparse::{IpNumber, LaxIpSlice};
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixSet;

use super::{Config, Router};
use crate::base::{DropReason, InterfaceId, NodeId, Time};
use crate::wire::ip;
use crate::wire::membership::Interest;

#[derive(Debug)]
pub(super) struct Host {
    /// This node's further addresses, and all that it is configured to announce.
    served: JointPrefixSet<IpNet>,
    /// The networks of the host's other interfaces.
    local: JointPrefixSet<IpNet>,
    /// Whether the driver has yet to hear that the host was asked for its groups.
    pub queried: bool,
}

impl Host {
    pub fn new(config: &Config) -> Self {
        let aliases = config.aliases.iter().map(|alias| alias.addr().into());
        let announced = config.announce.iter().map(IpNet::trunc);
        Self {
            served: aliases.chain(announced).collect(),
            local: JointPrefixSet::new(),
            queried: false,
        }
    }
}

impl Router {
    /// Announces only these of the configured prefixes from now on.
    pub(crate) fn set_announced(&mut self, now: Time, prefixes: &[IpNet]) {
        self.olsr.set_announced(now, prefixes);
        self.lbsr.set_announced(prefixes);
        self.addresses.set_announced(prefixes);
    }

    pub(crate) fn set_local_networks(&mut self, networks: impl Iterator<Item = IpNet>) {
        self.host.local = networks.collect();
    }

    /// The system lists the host as a member of `group`, which is as good as a report.
    pub(crate) fn handle_membership(&mut self, now: Time, group: IpAddr) {
        let noted = self.odmrp.handle_report(now, group, Interest::Listens);
        noted.unwrap_or_else(|reason| self.drops.count(reason, 1));
    }

    /// The underlay addresses at which a peer has shown that it hears this node.
    pub(crate) fn verified_peers(&self) -> impl Iterator<Item = SocketAddr> {
        let links = self.shared.links.iter();
        links
            .filter(|(id, link)| id.interface == InterfaceId::PEERS && link.is_two_way())
            .map(|(id, _)| id.remote)
    }

    pub(crate) fn links_on(&self, interface: InterfaceId) -> usize {
        let links = self.shared.links.iter();
        links
            .filter(|(id, link)| id.interface == interface && link.is_two_way())
            .count()
    }

    /// The driver calls a peer from a new port, where that peer has yet to hear a HELLO.
    pub(crate) fn handle_new_port(&mut self, now: Time) {
        self.trigger_hellos(now);
    }

    /// Checks a packet that entered the mesh at `origin`, before the host is given it.
    pub(super) fn admit(
        &self,
        origin: NodeId,
        ip: &ip::Summary,
        packet: &[u8],
        to_group: bool,
    ) -> Result<(), DropReason> {
        let class = Class::of(ip, packet);
        if class == Class::LinkControl {
            Err(DropReason::LinkControl)
        } else if !to_group && !self.serves(ip.destination) {
            Err(DropReason::NotAnnounced)
        } else if !self.may_send_from(origin, ip.source, class, to_group) {
            Err(DropReason::SpoofedSource)
        } else {
            Ok(())
        }
    }

    fn serves(&self, destination: IpAddr) -> bool {
        let served = || self.host.served.get_lpm(&destination.into());
        match self.addresses.node_of(destination) {
            (node, true) => node == self.me || served() == Some(destination.into()),
            (_, false) => served().is_some(),
        }
    }

    fn may_send_from(&self, origin: NodeId, source: IpAddr, class: Class, to_group: bool) -> bool {
        let (node, in_overlay) = self.addresses.node_of(source);
        let link_scoped = matches!(source, IpAddr::V6(v6) if v6.is_unicast_link_local());
        // Nodes of one mesh need not agree on the overlay's prefix.
        let is_own = node == origin && (in_overlay || source.is_ipv4());
        if is_own || link_scoped || (to_group && source.is_unspecified()) {
            return true;
        }
        let claim = self.addresses.claim(origin, source);
        match self.host.local.get_lpm(&source.into()) {
            _ if in_overlay => claim == Some(source.into()),
            // A gateway to the host's own LAN speaks for it, but one to everywhere does not.
            Some(local) => claim.is_some_and(|claim| local.contains(&claim)),
            // Routers behind a gateway report errors from addresses that nobody announces.
            None => claim.is_some() || class == Class::IcmpError,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Class {
    Ordinary,
    IcmpError,
    /// Router and neighbour discovery, redirects, IGMP and MLD, which reconfigure a host.
    LinkControl,
}

impl Class {
    fn of(ip: &ip::Summary, packet: &[u8]) -> Self {
        if matches!(ip.transport, IpNumber::TCP | IpNumber::UDP) {
            return Self::Ordinary;
        }
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else {
            return Self::Ordinary;
        };
        let payload = ip.payload();
        // A later fragment has no ICMP header. Hosts ignore discovery in fragments (RFC 6980).
        let has_header = match &ip {
            LaxIpSlice::Ipv4(ip) => ip.header().fragments_offset().value() == 0,
            LaxIpSlice::Ipv6(_) => !payload.fragmented,
        };
        let kind = payload.payload.first().filter(|_| has_header);
        match (payload.ip_number, kind) {
            (IpNumber::IGMP, _)
            | (IpNumber::ICMP, Some(5 | 9 | 10))
            | (IpNumber::IPV6_ICMP, Some(130..=137 | 143)) => Self::LinkControl,
            (IpNumber::ICMP, Some(3 | 11 | 12)) | (IpNumber::IPV6_ICMP, Some(..128)) => {
                Self::IcmpError
            }
            _ => Self::Ordinary,
        }
    }
}
