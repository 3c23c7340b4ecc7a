//! Which routes the TUN device should have.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::consent::Consent;
use super::{Snapshot, Table, is_default};
use crate::daemon::control::protocol::{HeldBack, HoldReason};

/// Room for the prefixes of several full gateways.
const MAX_ROUTES: usize = 8192;

const MULTICAST4: IpNet = IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4);
pub(super) const MULTICAST6: IpNet =
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8);

/// What decides the routes, apart from the host's table.
#[derive(Debug, Default)]
pub(in crate::daemon) struct Selection {
    /// What other nodes announce.
    pub remote: Vec<IpNet>,
    /// The host's networks, and what this node announces itself.
    pub local: Vec<IpNet>,
    /// The addresses that the device has.
    pub addresses: Vec<IpNet>,
    /// The peers that the user named, and callers that have proven their address.
    pub peers: Vec<IpAddr>,
    pub resolvers: Vec<IpAddr>,
    pub accept_default: bool,
}

impl Selection {
    /// Also gives what is held back. If there is no room for all, routes that are `installed` stay.
    pub(super) fn routes(
        &self,
        host: &Snapshot,
        installed: &BTreeSet<(IpNet, Table)>,
        has_rules: bool,
    ) -> (BTreeSet<(IpNet, Table)>, Vec<HeldBack>) {
        let reached = host.others.iter().map(|route| &route.prefix);
        let reached = reached.filter(|net| !is_default(net));
        let local: Vec<_> = reached.chain(&self.local).chain(&self.addresses).collect();
        let is_local = |prefix: &IpNet| {
            // A gateway to everywhere still needs the mesh's way to other gateways' networks.
            (local.iter()).any(|net| net.contains(prefix) && is_default(net) == is_default(prefix))
        };
        let mut remote: Vec<_> = self.remote.iter().map(IpNet::trunc).collect();
        remote.retain(|prefix| !is_special(prefix) && !is_local(prefix));

        let consent = Consent::new(&remote, &self.resolvers);
        let (mut open, mut held_back) = (Vec::new(), Vec::new());
        for prefix in remote {
            let mut hold = |reason, interface| {
                held_back.push(HeldBack {
                    prefix,
                    reason,
                    interface,
                });
            };
            match (consent.reason(&prefix), host.vpn(prefix.addr())) {
                (Some(reason), _) if !self.accept_default => hold(reason, None),
                (Some(_), Some(vpn)) => hold(HoldReason::OtherVpn, Some(vpn.interface.clone())),
                (Some(_), None) if has_rules => open.push((prefix, Table::Mesh)),
                _ => open.push((prefix, Table::Main)),
            }
        }
        open.sort_by_key(|route| installed.contains(route));
        let mut routes = BTreeSet::new();
        while routes.len() < MAX_ROUTES
            && let Some((prefix, table)) = open.pop()
        {
            // In the main table, two halves win over the host's default route without replacing it,
            // and only a hole keeps a peer out of the tunnel.
            let covers_peer = || self.peers.iter().any(|peer| prefix.contains(peer));
            if table == Table::Main && (prefix.prefix_len() == 0 || covers_peer()) {
                let halves = prefix
                    .subnets(prefix.prefix_len() + 1)
                    .into_iter()
                    .flatten();
                open.extend(
                    halves
                        .filter(|half| !is_local(half))
                        .map(|half| (half, table)),
                );
            } else {
                routes.insert((prefix, table));
            }
        }
        routes.extend(self.device_routes(host));
        (routes, held_back)
    }

    /// The routes for multicast, and those that come with an address, in case they get flushed.
    fn device_routes(&self, host: &Snapshot) -> impl Iterator<Item = (IpNet, Table)> {
        const HAS_LOCAL_TABLE: bool = cfg!(target_os = "linux");
        // Where another route serves multicast, taking it would break discovery on the LAN. Each
        // interface has a route for all of IPv6's, which says nothing of where groups belong.
        let is_free = |(groups, _): &(IpNet, Table)| {
            let mut others = host.others.iter().map(|route| route.prefix);
            !others.any(|net| net.contains(groups) && net != MULTICAST6)
        };
        let table6 = if HAS_LOCAL_TABLE {
            Table::Local
        } else {
            Table::Main
        };
        let multicast = [(MULTICAST4, Table::Main), (MULTICAST6, table6)];
        let subnets = (self.addresses.iter())
            .filter(|net| net.prefix_len() < net.max_prefix_len())
            .map(|net| (net.trunc(), Table::Main));
        let own = (self.addresses.iter().filter(|_| HAS_LOCAL_TABLE))
            .map(|net| (net.addr().into(), Table::Local));
        multicast
            .into_iter()
            .filter(is_free)
            .chain(subnets)
            .chain(own)
    }
}

fn is_special(prefix: &IpNet) -> bool {
    let link_local = match prefix.addr() {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    link_local || prefix.addr().is_loopback() || prefix.addr().is_multicast()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::{Vpn, nets};
    use super::*;

    const DEFAULTS: &str = "0.0.0.0/0 ::/0";

    fn accepting(remote: &str) -> Selection {
        Selection {
            remote: nets(remote),
            local: nets("192.168.1.0/24"),
            accept_default: true,
            ..Selection::default()
        }
    }

    fn routes(selection: &Selection, host: &Snapshot, has_rules: bool) -> Vec<IpNet> {
        let (routes, _) = selection.routes(host, &BTreeSet::new(), has_rules);
        routes.into_iter().map(|(prefix, _)| prefix).collect()
    }

    #[test]
    fn what_the_host_reaches_already_is_never_taken() {
        let selection = accepting(
            "192.168.1.0/24 192.168.1.128/25 172.16.5.0/24 127.0.0.0/8 169.254.7.0/24 192.168.0.0/16",
        );
        let host = Snapshot::with_routes("0.0.0.0/0 ::/0 172.16.0.0/12");
        assert_eq!(routes(&selection, &host, true), nets("192.168.0.0/16"));
    }

    #[test]
    fn a_default_route_is_not_taken_unasked_nor_by_a_gateway_nor_from_a_vpn() {
        let (site, mut host) = (nets("10.1.0.0/16"), Snapshot::with_routes(DEFAULTS));
        let mut selection = accepting("0.0.0.0/0 10.1.0.0/16");
        assert_eq!(routes(&selection, &host, true), selection.remote);
        selection.accept_default = false;
        assert_eq!(routes(&selection, &host, true), site);
        (selection.accept_default, selection.local) = (true, nets("0.0.0.0/0"));
        assert_eq!(routes(&selection, &host, true), site);
        selection.local.clear();
        host.vpns[0] = Some(Vpn {
            interface: "wg0".into(),
            by_rule: true,
        });
        assert_eq!(routes(&selection, &host, true), site);
    }

    #[test]
    fn multicast_is_taken_only_when_nothing_serves_it() {
        let taken = |host| routes(&accepting(""), &Snapshot::with_routes(host), true);
        assert_eq!(taken("ff00::/8"), [MULTICAST4, MULTICAST6]);
        assert_eq!(taken("224.0.0.0/4 ::/0"), []);
    }

    proptest! {
        #[test]
        fn without_rules_a_default_route_covers_all_but_the_peers(peers: [u32; 3], flipped in 0..32) {
            let address = |bits| IpAddr::from(Ipv4Addr::from_bits(bits));
            let selection = Selection {
                peers: peers.map(address).into(),
                local: Vec::new(),
                ..accepting("0.0.0.0/0")
            };
            let routes = routes(&selection, &Snapshot::with_routes(DEFAULTS), false);
            for probe in peers.into_iter().flat_map(|peer| [peer, peer ^ (1_u32 << flipped)]) {
                let covered = routes.iter().any(|route| route.contains(&address(probe)));
                prop_assert_eq!(covered, !peers.contains(&probe));
            }
        }
    }
}
