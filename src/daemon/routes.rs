//! The host's routes into the TUN device.
//!
//! Every route is on that device, so that all vanish with it. A peer is therefore kept out of the
//! tunnel by a hole in the prefix that covers it, not by a route of its own.

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use route_manager::RouteManager;

use super::os;

/// Room for the prefixes of several full gateways.
const MAX_ROUTES: usize = 8192;
/// A change takes some 30 µs, so this many hold a packet up for about a millisecond.
const CHANGES_PER_TURN: usize = 32;
/// No site is larger than a /8 (IPv4) or a /7 (IPv6's unique local block). A wider prefix is a
/// default route or a piece of one.
fn is_default(prefix: &IpNet) -> bool {
    prefix.prefix_len() < if prefix.addr().is_ipv4() { 8 } else { 7 }
}

const MULTICAST4: IpNet = IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 4);
const MULTICAST6: IpNet =
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8);

/// What decides the routes.
#[derive(Debug, Default)]
pub(super) struct Wishes {
    /// What other nodes announce.
    pub remote: Vec<IpNet>,
    /// The host's networks, and what this node announces itself.
    pub local: Vec<IpNet>,
    /// Underlay addresses that must stay outside.
    pub peers: Vec<IpAddr>,
    pub accept_default: bool,
}

impl Wishes {
    /// `others` are the host's routes through other devices. If there is no room for all, those that
    /// are `installed` stay.
    fn routes(&self, others: &[IpNet], installed: &BTreeSet<IpNet>) -> BTreeSet<IpNet> {
        let local: Vec<_> = others
            .iter()
            .filter(|net| !is_default(net))
            .chain(&self.local)
            .collect();
        let mut open: Vec<_> = self.remote.iter().map(IpNet::trunc).collect();
        open.retain(|prefix| (self.accept_default || !is_default(prefix)) && !is_special(prefix));
        open.sort_by_key(|prefix| installed.contains(prefix));
        let mut routes = BTreeSet::new();
        while routes.len() < MAX_ROUTES
            && let Some(prefix) = open.pop()
        {
            if local.iter().any(|net| net.contains(&prefix)) {
                continue;
            }
            // Two halves win over the host's default route without replacing it.
            if prefix.prefix_len() == 0 || self.peers.iter().any(|peer| prefix.contains(peer)) {
                open.extend(
                    prefix
                        .subnets(prefix.prefix_len() + 1)
                        .into_iter()
                        .flatten(),
                );
            } else {
                routes.insert(prefix);
            }
        }
        // Where another route serves multicast, taking it would break discovery on the LAN. Each
        // interface has a route for all of IPv6's, which says nothing of where groups belong.
        let served = |groups: &IpNet| {
            others
                .iter()
                .any(|net| net.contains(groups) && *net != MULTICAST6)
        };
        routes.extend(
            [MULTICAST4, MULTICAST6]
                .into_iter()
                .filter(|groups| !served(groups)),
        );
        routes
    }
}

fn is_special(prefix: &IpNet) -> bool {
    let link_local = match prefix.addr() {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    };
    link_local || prefix.addr().is_loopback() || prefix.addr().is_multicast()
}

enum Change {
    Add(IpNet),
    Delete(IpNet),
}

pub(super) struct Routes {
    table: RouteManager,
    /// The TUN's index.
    device: u32,
    /// What this daemon added, as against what the system or the user put on the device.
    added: BTreeSet<IpNet>,
    changes: VecDeque<Change>,
}

impl Routes {
    pub fn new(device: u32) -> io::Result<Self> {
        Ok(Self {
            table: RouteManager::new()?,
            device,
            added: BTreeSet::new(),
            changes: VecDeque::new(),
        })
    }

    /// Compares the host's table with `wishes`, and lists the changes for [`Self::apply_some`].
    pub fn plan(&mut self, wishes: &Wishes) -> io::Result<()> {
        let (mut present, mut others) = (BTreeSet::new(), Vec::new());
        for route in self.table.list()? {
            let prefix = IpNet::new(route.destination(), route.prefix());
            if route.if_index() == Some(self.device) {
                present.extend(prefix);
            } else {
                others.extend(prefix);
            }
        }
        self.added.retain(|prefix| present.contains(prefix));
        // The system's own route for IPv6 groups is no better than any other interface's.
        if !self.added.contains(&MULTICAST6) {
            present.remove(&MULTICAST6);
        }
        let wanted = wishes.routes(&others, &self.added);
        // Adding first leaves no moment in which traffic escapes by the host's default route.
        let additions = wanted.difference(&present).copied().map(Change::Add);
        let deletions = self.added.difference(&wanted).copied().map(Change::Delete);
        self.changes = additions.chain(deletions).collect();
        Ok(())
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    /// Other nodes cause these changes, so they are logged only on request.
    pub fn apply_some(&mut self) {
        for change in self
            .changes
            .drain(..self.changes.len().min(CHANGES_PER_TURN))
        {
            let (verb, prefix, outcome) = match change {
                Change::Add(prefix) => {
                    let outcome = self.table.add(&os::route(prefix, self.device));
                    self.added.extend(outcome.is_ok().then_some(prefix));
                    ("add", prefix, outcome)
                }
                Change::Delete(prefix) => {
                    self.added.remove(&prefix);
                    (
                        "delete",
                        prefix,
                        self.table.delete(&os::route(prefix, self.device)),
                    )
                }
            };
            log::debug!("{verb} route {prefix}: {outcome:?}");
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn nets(list: &str) -> Vec<IpNet> {
        list.split_whitespace()
            .map(|net| net.parse().unwrap())
            .collect()
    }

    fn routes(remote: &str, accept_default: bool, others: &str) -> Vec<IpNet> {
        let wishes = Wishes {
            remote: nets(remote),
            local: nets("192.168.1.0/24"),
            peers: Vec::new(),
            accept_default,
        };
        wishes
            .routes(&nets(others), &BTreeSet::new())
            .into_iter()
            .collect()
    }

    #[test]
    fn what_the_host_reaches_already_is_never_taken() {
        let remote = "192.168.1.0/24 192.168.1.128/25 172.16.5.0/24 127.0.0.0/8 169.254.7.0/24 192.168.0.0/16";
        let others = "0.0.0.0/0 ::/0 172.16.0.0/12";
        assert_eq!(routes(remote, true, others), nets("192.168.0.0/16"));
    }

    #[test]
    fn a_default_route_needs_consent_in_any_disguise() {
        let host = "0.0.0.0/0 ::/0";
        assert_eq!(
            routes("0.0.0.0/0 0.0.0.0/1 64.0.0.0/2 ::/0 2000::/3", false, host),
            []
        );
        assert_eq!(
            routes("0.0.0.0/0", true, host),
            nets("0.0.0.0/1 128.0.0.0/1")
        );
    }

    #[test]
    fn multicast_is_taken_only_when_nothing_serves_it() {
        assert_eq!(routes("", false, "ff00::/8"), [MULTICAST4, MULTICAST6]);
        assert_eq!(routes("", false, "224.0.0.0/4 ::/0"), []);
    }

    proptest! {
        #[test]
        fn a_default_route_covers_all_but_the_peers(peers: [u32; 3], flipped in 0..32) {
            let address = |bits| IpAddr::from(Ipv4Addr::from_bits(bits));
            let wishes = Wishes {
                remote: nets("0.0.0.0/0"),
                peers: peers.map(address).into(),
                accept_default: true,
                ..Wishes::default()
            };
            let routes = wishes.routes(&nets("0.0.0.0/0"), &BTreeSet::new());
            for probe in peers.into_iter().flat_map(|peer| [peer, peer ^ (1_u32 << flipped)]) {
                let covered = routes.iter().any(|route| route.contains(&address(probe)));
                prop_assert_eq!(covered, !peers.contains(&probe));
            }
        }
    }
}
