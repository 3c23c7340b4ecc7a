//! Which node an IP address belongs to.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use prefix_trie::joint::{JointPrefixMap, JointPrefixSet};

use super::Config;
use crate::base::NodeId;
use crate::olsr::Olsr;
use crate::wire::Cost;

/// Announced prefixes and further addresses in the whole mesh.
const MAX_PREFIXES: usize = 16_384;
/// The cost of a node that OLSR has no route to.
const BY_LOOP: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    Node(NodeId),
    /// A multicast group, or the overlay's broadcast address.
    Group,
    Nowhere,
}

/// The node behind a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Owner {
    pub node: NodeId,
    /// Whether the prefix is a further address of the node itself.
    pub alias: bool,
    cost: u64,
}

impl Owner {
    /// Whether leaving `held` for this gateway is worth the sessions that a change of NAT resets:
    /// it must save 30% of the cost, and most of a hop, which is more than loss makes a cost wander.
    fn is_clearly_better_than(&self, held: &Self) -> bool {
        let margin = (held.cost / 10 * 3).max(Cost::UNIT * 3 / 4);
        (self.alias && !held.alias) || held.cost.saturating_sub(self.cost) >= margin
    }
}

#[derive(Debug)]
pub(super) struct Addresses {
    overlay: Ipv4Net,
    overlay6: Ipv6Net,
    /// The broadcast addresses of this node's further subnets.
    broadcasts: Vec<IpAddr>,
    prefixes: JointPrefixMap<IpNet, Owner>,
    /// Each claim to a prefix that several nodes claim.
    contested: BTreeSet<(IpNet, NodeId)>,
    /// What this node announces at present.
    announced: JointPrefixSet<IpNet>,
    gateways: Vec<NodeId>,
}

impl Addresses {
    pub fn new(config: &Config) -> Self {
        let subnets = config
            .aliases
            .iter()
            .filter(|net| net.addr().is_ipv4() && net.prefix_len() <= 30);
        Self {
            overlay: config.address,
            overlay6: config.address6(),
            broadcasts: subnets.map(IpNet::broadcast).collect(),
            prefixes: JointPrefixMap::new(),
            contested: BTreeSet::new(),
            announced: config.announce.iter().map(IpNet::trunc).collect(),
            gateways: Vec::new(),
        }
    }

    pub fn set_announced(&mut self, prefixes: &[IpNet]) {
        self.announced = prefixes.iter().map(IpNet::trunc).collect();
    }

    /// Gives each prefix to the nearest reachable node that announces it, unless its present owner
    /// is nearly as good, and tells whether the set of prefixes has changed. Nodes that only loops
    /// reach, with theirs in `lbsr_prefixes`, come last.
    pub fn rebuild(
        &mut self,
        olsr: &Olsr,
        lbsr_prefixes: impl Iterator<Item = (NodeId, IpNet, bool)>,
    ) -> bool {
        let routes = olsr.routes();
        let routed = olsr.database().announcers().filter_map(|(node, record)| {
            let cost = routes.get(node)?.cost;
            let own = move |(prefix, alias)| (prefix, Owner { node, alias, cost });
            Some(record.prefixes().map(own))
        });
        let cost = BY_LOOP;
        let lbsr_prefixes = lbsr_prefixes
            .filter(|&(node, ..)| routes.get(node).is_none())
            .map(|(node, prefix, alias)| (prefix, Owner { node, alias, cost }));

        let mut prefixes = JointPrefixMap::<IpNet, Owner>::new();
        // The prefixes that are held keep their places.
        let mut room = MAX_PREFIXES - self.prefixes.len();
        let mut incumbents = Vec::new();
        self.gateways.clear();
        self.contested.clear();
        for (prefix, owner) in routed.flatten().chain(lbsr_prefixes) {
            if !owner.alias && owner.cost != BY_LOOP && self.gateways.last() != Some(&owner.node) {
                self.gateways.push(owner.node);
            }
            let prefix = prefix.trunc();
            let before = self.prefixes.get(&prefix);
            if before.is_some_and(|before| before.node == owner.node) {
                incumbents.push((prefix, owner));
            }
            let rank = |owner: &Owner| (!owner.alias, owner.cost, owner.node);
            if let Some(best) = prefixes.get_mut(&prefix) {
                if self.contested.len() < MAX_PREFIXES {
                    self.contested
                        .extend([(prefix, best.node), (prefix, owner.node)]);
                }
                *best = std::cmp::min_by_key(*best, owner, rank);
            } else if before.is_some() || room > 0 {
                room -= usize::from(before.is_none());
                prefixes.insert(prefix, owner);
            }
        }
        for (prefix, incumbent) in incumbents {
            if let Some(best) = prefixes.get_mut(&prefix)
                && !best.is_clearly_better_than(&incumbent)
            {
                *best = incumbent;
            }
        }
        let changed = !prefixes.keys().eq(self.prefixes.keys());
        self.prefixes = prefixes;
        changed
    }

    /// An address in the overlay names a node, unless it is another's alias. Outside the overlay
    /// the longest prefix decides. If that is one of this node's own, the host has no way there,
    /// and another gateway would only send the packet back.
    pub fn resolve(&self, address: IpAddr, olsr: &Olsr) -> Target {
        let is_broadcast = match address {
            IpAddr::V4(v4) => v4.is_broadcast() || v4 == self.overlay.broadcast(),
            IpAddr::V6(_) => false,
        };
        if is_broadcast || address.is_multicast() || self.broadcasts.contains(&address) {
            return Target::Group;
        }
        let (node, in_overlay) = self.node_of(address);
        if (in_overlay || address.is_ipv4()) && olsr.routes().graph.contains(node) {
            return Target::Node(node);
        }
        let is_behind_me = |remote: &IpNet| {
            let own = self.announced.get_lpm(&address.into());
            own.is_some_and(|own| own.prefix_len() >= remote.prefix_len())
        };
        match self.prefixes.get_lpm(&address.into()) {
            Some((_, owner)) if owner.alias => Target::Node(owner.node),
            Some((prefix, owner)) if !in_overlay && !is_behind_me(&prefix) => {
                Target::Node(owner.node)
            }
            _ if in_overlay && node.is_host() => Target::Node(node),
            _ => Target::Nowhere,
        }
    }

    /// The node that an address would name, and whether it lies in the overlay.
    pub fn node_of(&self, address: IpAddr) -> (NodeId, bool) {
        match address {
            IpAddr::V4(v4) => (v4.into(), self.overlay.contains(&v4)),
            IpAddr::V6(v6) => {
                let node = NodeId(v6.to_bits() as u32);
                (node, self.address6(node) == v6)
            }
        }
    }

    /// The longest prefix round `address` that `node` announces or has as an address, whether or
    /// not traffic for it goes to that node.
    pub fn claim(&self, node: NodeId, address: IpAddr) -> Option<IpNet> {
        let claims = |(prefix, owner): &(IpNet, &Owner)| {
            owner.node == node || self.contested.contains(&(*prefix, node))
        };
        let (prefix, _) = self.prefixes.cover(&address.into()).filter(claims).last()?;
        Some(prefix)
    }

    pub fn address6(&self, node: NodeId) -> Ipv6Addr {
        (self.overlay6.network().to_bits() | u128::from(node.0)).into()
    }

    /// The nodes that OLSR reaches and that announce prefixes, whether or not a nearer one does too.
    pub fn gateways(&self) -> impl Iterator<Item = NodeId> {
        self.gateways.iter().copied()
    }

    pub fn prefixes(&self) -> impl Iterator<Item = (IpNet, Owner)> {
        self.prefixes.iter().map(|(prefix, &owner)| (prefix, owner))
    }
}
