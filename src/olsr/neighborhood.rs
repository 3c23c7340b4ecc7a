//! What neighbours say in their HELLOs: the two-hop, MPR and MPR-selector sets (RFC 3626 §8).

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::mpr::{self, Candidate};
use crate::base::{Map, NodeId};
use crate::link::Links;
use crate::wire::{Hello, Metric, NeighborType};

/// The two-way links kept for one neighbour.
const MAX_LINKS: usize = 512;
/// A routing MPR is chosen for a path that is this near the least cost, and kept while it is this
/// near, so that noise in the costs does not cause floods.
const NEW_MPR_SLACK: f64 = 1.02;
const KEPT_MPR_SLACK: f64 = 1.12;

#[derive(Debug, Default)]
pub(crate) struct Neighbor {
    pub willingness: u8,
    /// Whether it has chosen this node as an MPR for its floods, and as one for routing.
    pub is_selector: bool,
    is_routing_selector: bool,
    /// Its usable two-way links, by address.
    pub links: Vec<(NodeId, Metric)>,
    /// Whether its last HELLO listed them all.
    pub is_whole: bool,
}

/// What a HELLO has changed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct News {
    /// Its sender's set of links, or its willingness.
    pub links: bool,
    pub costs: bool,
    pub new_selector: bool,
    pub routing_selector: bool,
}

#[derive(Debug)]
pub(crate) struct Neighborhood {
    me: NodeId,
    neighbors: Map<NodeId, Neighbor>,
    mprs: BTreeSet<NodeId>,
    routing_mprs: BTreeSet<NodeId>,
    /// Neighbours whose links or willingness the routes have yet to take in.
    changed: BTreeSet<NodeId>,
}

impl Neighborhood {
    pub(super) fn new(me: NodeId) -> Self {
        Self {
            me,
            neighbors: Map::default(),
            mprs: BTreeSet::new(),
            routing_mprs: BTreeSet::new(),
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

    pub(super) fn is_routing_mpr(&self, node: NodeId) -> bool {
        self.routing_mprs.contains(&node)
    }

    /// Whether either end of the link to `node` has chosen the other as a routing MPR.
    pub(super) fn is_routing_link(&self, node: NodeId) -> bool {
        self.is_routing_mpr(node) || self.get(node).is_some_and(|n| n.is_routing_selector)
    }

    pub fn len(&self) -> usize {
        self.neighbors.len()
    }

    /// `scope` holds the addresses that the HELLO speaks for besides those that it lists.
    pub(super) fn handle_hello(
        &mut self,
        from: NodeId,
        hello: &Hello,
        scope: Option<RangeInclusive<NodeId>>,
    ) -> News {
        let neighbor = self.neighbors.entry(from).or_default();
        let speaks_for = |node: NodeId| match &scope {
            Some(scope) => scope.contains(&node),
            None => hello.links.iter().any(|link| link.node == node),
        };
        let mut news = News::default();
        if speaks_for(self.me) {
            let about_me = || hello.links.iter().filter(|link| link.node == self.me);
            let floods = about_me().any(|link| link.neighbor_type == NeighborType::Mpr);
            let routes = about_me().any(|link| link.routing_mpr);
            news.new_selector = floods && !neighbor.is_selector;
            news.routing_selector = routes != neighbor.is_routing_selector;
            (neighbor.is_selector, neighbor.is_routing_selector) = (floods, routes);
        }
        if scope.is_some() {
            neighbor.is_whole = !hello.more_before && !hello.more_after;
        }

        let listed = hello.links.iter().filter(|link| {
            let two_way = link.neighbor_type != NeighborType::NotNeighbor;
            two_way && link.metric.quality.is_usable() && link.node.is_host()
        });
        let mut links: Vec<_> = listed.map(|link| (link.node, link.metric)).collect();
        links.extend(neighbor.links.iter().filter(|link| !speaks_for(link.0)));
        links.sort_unstable_by_key(|&(node, _)| node);
        links.dedup_by_key(|&mut (node, _)| node);
        links.truncate(MAX_LINKS);

        let pairs = || links.iter().zip(&neighbor.links);
        news.links = links.len() != neighbor.links.len()
            || pairs().any(|(new, old)| new.0 != old.0)
            || neighbor.willingness != hello.willingness;
        news.costs = pairs().any(|(new, old)| new.1.cost != old.1.cost);
        (neighbor.links, neighbor.willingness) = (links, hello.willingness);
        self.changed
            .extend((news.links || news.costs).then_some(from));
        news
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.changed)
    }

    /// Forgets the neighbours that are no longer heard. The routes look at all others again, since
    /// how far a neighbour's HELLO is believed depends on the link to it.
    pub(super) fn handle_link_changes(&mut self, links: &Links) {
        self.changed.extend(self.neighbors.keys());
        let heard: BTreeSet<_> = links.iter().map(|(_, link)| link.node()).collect();
        self.neighbors.retain(|node, _| heard.contains(node));
    }

    /// Chooses both sets of MPRs again, and tells whether one of them has a new member.
    pub(super) fn select_mprs(&mut self, links: &Links) -> bool {
        let floods = mpr::select(&self.flooding_candidates(links));
        let routes = mpr::select(&self.routing_candidates(links));
        let is_new = !(self.mprs.is_superset(&floods) && self.routing_mprs.is_superset(&routes));
        (self.mprs, self.routing_mprs) = (floods, routes);
        is_new
    }

    fn two_way<'a>(
        &'a self,
        links: &'a Links,
    ) -> impl Iterator<Item = (NodeId, Metric, &'a Neighbor)> {
        (links.usable()).filter_map(|(node, metric)| Some((node, metric, self.get(node)?)))
    }

    /// Each neighbour covers those of its own that this node's broadcasts mostly miss.
    fn flooding_candidates(&self, links: &Links) -> Vec<Candidate> {
        let reached = links.usable().filter(|l| l.1.quality.outbound() >= 0.5);
        let reached: Map<_, _> = reached.map(|l| (l.0, ())).chain([(self.me, ())]).collect();
        let candidate = |(node, first, neighbor): (NodeId, Metric, &Neighbor)| {
            let behind = neighbor
                .links
                .iter()
                .filter(|l| !reached.contains_key(&l.0));
            let chance = |second: Metric| first.quality.outbound() * second.quality.outbound();
            Candidate {
                node,
                willingness: neighbor.willingness,
                is_kept: false,
                covers: behind.map(|&(node, link)| (node, chance(link))).collect(),
            }
        };
        self.two_way(links).map(candidate).collect()
    }

    /// Each neighbour covers those of its own whose least-cost way to this node it lies on.
    fn routing_candidates(&self, links: &Links) -> Vec<Candidate> {
        let direct = links.usable().map(|(node, link)| (node, link.cost.units()));
        let direct: Map<_, _> = direct.chain([(self.me, 0.0)]).collect();
        let shortcuts = |first: Metric, neighbor: &Neighbor| -> Vec<(NodeId, f64)> {
            let two_hop = neighbor.links.iter();
            let two_hop = two_hop.map(|l| (l.0, first.cost.units() + l.1.cost.units()));
            (two_hop.filter(|(node, cost)| direct.get(node).is_none_or(|direct| cost < direct)))
                .collect()
        };
        let willing = self
            .two_way(links)
            .filter(|n| n.2.willingness != mpr::WILL_NEVER);
        let ways: Vec<_> =
            (willing.map(|(node, first, n)| (node, n, shortcuts(first, n)))).collect();
        let mut least = Map::<NodeId, f64>::default();
        for &(node, cost) in ways.iter().flat_map(|way| &way.2) {
            let least = least.entry(node).or_insert(cost);
            *least = least.min(cost);
        }
        let candidate = |(node, neighbor, ways): (NodeId, &Neighbor, Vec<(NodeId, f64)>)| {
            let is_kept = self.is_routing_mpr(node);
            let slack = if is_kept {
                KEPT_MPR_SLACK
            } else {
                NEW_MPR_SLACK
            };
            let best = ways
                .into_iter()
                .filter(|way| way.1 <= least[&way.0] * slack);
            Candidate {
                node,
                willingness: neighbor.willingness,
                is_kept,
                covers: best.map(|(node, _)| (node, 1.0)).collect(),
            }
        };
        ways.into_iter().map(candidate).collect()
    }
}
