//! Which node an IP address belongs to.

use std::net::{IpAddr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use prefix_trie::joint::JointPrefixMap;

use super::Config;
use crate::base::NodeId;
use crate::olsr::Olsr;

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

#[derive(Debug)]
pub(super) struct Addresses {
    overlay: Ipv4Net,
    overlay6: Ipv6Net,
    /// The broadcast addresses of this node's further subnets.
    broadcasts: Vec<IpAddr>,
    prefixes: JointPrefixMap<IpNet, Owner>,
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
            gateways: Vec::new(),
        }
    }

    /// Gives each prefix to the nearest reachable node that announces it, and tells whether the set
    /// of prefixes has changed. Nodes that only loops reach, with theirs in `looped`, come last.
    pub fn rebuild(
        &mut self,
        olsr: &Olsr,
        looped: impl Iterator<Item = (NodeId, IpNet, bool)>,
    ) -> bool {
        let routes = olsr.routes();
        let routed = olsr.database().announcers().filter_map(|(node, record)| {
            let cost = routes.get(node)?.cost;
            let own = move |(prefix, alias)| (prefix, Owner { node, alias, cost });
            Some(record.prefixes().map(own))
        });
        let cost = BY_LOOP;
        let looped = looped
            .filter(|&(node, ..)| routes.get(node).is_none())
            .map(|(node, prefix, alias)| (prefix, Owner { node, alias, cost }));

        let mut prefixes = JointPrefixMap::<IpNet, Owner>::new();
        // The prefixes that are held keep their places.
        let mut room = MAX_PREFIXES - self.prefixes.len();
        self.gateways.clear();
        for (prefix, owner) in routed.flatten().chain(looped) {
            if !owner.alias && owner.cost != BY_LOOP && self.gateways.last() != Some(&owner.node) {
                self.gateways.push(owner.node);
            }
            let rank = |owner: &Owner| (!owner.alias, owner.cost, owner.node);
            match prefixes.get_mut(&prefix.trunc()) {
                Some(held) if rank(&owner) < rank(held) => *held = owner,
                None if self.prefixes.contains_key(&prefix.trunc()) => {
                    prefixes.insert(prefix.trunc(), owner);
                }
                None if room > 0 => {
                    prefixes.insert(prefix.trunc(), owner);
                    room -= 1;
                }
                _ => {}
            }
        }
        let changed = !prefixes.keys().eq(self.prefixes.keys());
        self.prefixes = prefixes;
        changed
    }

    /// An address in the overlay names a node, unless it is another's alias. Outside the overlay
    /// the longest prefix decides.
    pub fn resolve(&self, address: IpAddr, olsr: &Olsr) -> Target {
        let is_broadcast = match address {
            IpAddr::V4(v4) => v4.is_broadcast() || v4 == self.overlay.broadcast(),
            IpAddr::V6(_) => false,
        };
        if is_broadcast || address.is_multicast() || self.broadcasts.contains(&address) {
            return Target::Group;
        }
        let (node, in_overlay) = match address {
            IpAddr::V4(v4) => (v4.into(), self.overlay.contains(&v4)),
            IpAddr::V6(v6) => {
                let node = NodeId(v6.to_bits() as u32);
                (node, self.address6(node) == v6)
            }
        };
        if (in_overlay || address.is_ipv4()) && olsr.routes().graph.contains(node) {
            return Target::Node(node);
        }
        match self.prefixes.get_lpm(&address.into()) {
            Some((_, owner)) if owner.alias || !in_overlay => Target::Node(owner.node),
            _ if in_overlay && node.is_host() => Target::Node(node),
            _ => Target::Nowhere,
        }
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
