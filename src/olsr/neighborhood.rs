//! What neighbours say in their HELLOs: the two-hop, MPR and MPR-selector sets (RFC 3626 §8).

use std::collections::BTreeSet;

use super::mpr::{self, Candidate};
use crate::base::{Map, NodeId};
use crate::link::Links;
use crate::wire::{Hello, NeighborType, Quality};

/// The two-way links kept for one neighbour.
const MAX_LINKS: usize = 512;

#[derive(Debug, Default)]
pub(crate) struct Neighbor {
    pub willingness: u8,
    /// Whether it has chosen this node as an MPR.
    pub is_selector: bool,
    /// Its usable two-way links, by address.
    pub links: Vec<(NodeId, Quality)>,
}

#[derive(Debug)]
pub(crate) struct Neighborhood {
    me: NodeId,
    neighbors: Map<NodeId, Neighbor>,
    mprs: BTreeSet<NodeId>,
    /// Neighbours whose links or willingness the routes have yet to take in.
    changed: BTreeSet<NodeId>,
}

impl Neighborhood {
    pub(super) fn new(me: NodeId) -> Self {
        Self {
            me,
            neighbors: Map::default(),
            mprs: BTreeSet::new(),
            changed: BTreeSet::new(),
        }
    }

    /// Any node that is heard, over a one-way link too.
    pub fn get(&self, node: NodeId) -> Option<&Neighbor> {
        self.neighbors.get(&node)
    }

    pub fn is_mpr(&self, node: NodeId) -> bool {
        self.mprs.contains(&node)
    }

    pub fn is_selector(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|neighbor| neighbor.is_selector)
    }

    pub fn len(&self) -> usize {
        self.neighbors.len()
    }

    /// Tells whether the neighbour's willingness or set of links has changed.
    pub(super) fn handle_hello(&mut self, from: NodeId, hello: &Hello) -> bool {
        let neighbor = self.neighbors.entry(from).or_default();
        let scope = hello.scope();
        if scope.contains(&self.me) {
            let mut about_me = hello.links.iter().filter(|link| link.node == self.me);
            neighbor.is_selector = about_me.any(|link| link.neighbor_type == NeighborType::Mpr);
        }

        let listed = hello.links.iter().filter(|link| {
            let two_way = link.neighbor_type != NeighborType::NotNeighbor;
            two_way && link.quality.is_usable() && link.node.is_host()
        });
        let elsewhere = neighbor.links.iter().filter(|(n, _)| !scope.contains(n));
        let mut links: Vec<_> = listed.map(|link| (link.node, link.quality)).collect();
        links.extend(elsewhere);
        links.sort_unstable_by_key(|&(node, _)| node);
        links.dedup_by_key(|&mut (node, _)| node);
        links.truncate(MAX_LINKS);

        let same_nodes = links
            .iter()
            .map(|l| l.0)
            .eq(neighbor.links.iter().map(|l| l.0));
        let changed = !same_nodes || neighbor.willingness != hello.willingness;
        (neighbor.links, neighbor.willingness) = (links, hello.willingness);
        self.changed.extend(changed.then_some(from));
        changed
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn forget_unheard(&mut self, links: &Links) {
        let heard: BTreeSet<_> = links.iter().map(|(_, link)| link.node()).collect();
        let unheard = self
            .neighbors
            .extract_if(.., |node, _| !heard.contains(node));
        self.changed.extend(unheard.map(|(node, _)| node));
    }

    /// Chooses the MPRs again, and tells whether one of them is new.
    pub(super) fn select_mprs(&mut self, links: &Links) -> bool {
        // A neighbour that misses most broadcasts needs a relay as much as a two-hop node does.
        let well_heard = |node: NodeId| {
            let quality = links.best(node).and_then(|(_, link)| link.advertised());
            node == self.me || quality.is_some_and(|quality| quality.outbound() >= 0.5)
        };
        let candidate = |(node, first): (NodeId, Quality)| {
            let neighbor = self.neighbors.get(&node)?;
            let behind = neighbor.links.iter().filter(|&&(n, _)| !well_heard(n));
            let covers = behind.map(|&(n, second)| (n, first.outbound() * second.outbound()));
            Some(Candidate {
                node,
                willingness: neighbor.willingness,
                covers: covers.collect(),
            })
        };
        let mprs = mpr::select(&Vec::from_iter(links.usable().filter_map(candidate)));
        !std::mem::replace(&mut self.mprs, mprs).is_superset(&self.mprs)
    }
}
