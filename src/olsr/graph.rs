//! The mesh as a graph, which follows the database node by node.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::base::NodeId;
use crate::wire::{Cost, Metric};

/// A graph is built anew once it holds this many more unconnected nodes than connected ones.
const SPARE_NODES: usize = 64;

/// What a link costs extra while its far end's TC leaves it out. That end has lost the link, or has
/// yet to advertise it, so it is used only where nothing else is left.
const UNCONFIRMED: u64 = 16 * Cost::UNIT;

/// What is known of a node besides the links that it claims.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Claims {
    /// It has willingness 0, and relays nothing.
    pub unwilling: bool,
    /// It has issued a TC, which would confirm another node's link to it.
    pub advertised: bool,
    /// This node senses its links or hears them in its HELLOs, so they need no confirmation.
    pub first_hand: bool,
}

impl Claims {
    /// Those of this node.
    pub(super) const OWN: Self = Self {
        unwilling: false,
        advertised: true,
        first_hand: true,
    };
}

/// Lists the links that a node claims.
pub(crate) type Describe<'a> = dyn FnMut(NodeId, &mut Vec<(NodeId, Metric)>) -> Claims + 'a;

/// Usable links between the nodes that this one is connected to. Node 0 is this one.
#[derive(Debug, Default)]
pub(crate) struct Graph {
    /// Nodes that are not connected keep their places, unseen from outside.
    pub(super) nodes: IndexSet<NodeId, FxBuildHasher>,
    vertices: Vec<Vertex>,
    connected: Vec<u32>,
}

#[derive(Debug, Default)]
struct Vertex {
    /// By the address of the far end.
    edges: Box<[Edge]>,
    claims: Claims,
    connected: bool,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    to: u32,
    metric: Metric,
    /// Whether the far end claims it too.
    mutual: bool,
}

impl Graph {
    /// Explores outwards from `root`.
    pub fn explore(root: NodeId, describe: &mut Describe) -> Self {
        let mut graph = Self::default();
        graph.index(root);
        graph.revise([], describe);
        graph
    }

    /// Asks again about this node and those that have `changed`, and explores what they lead to.
    pub fn update(&mut self, changed: impl IntoIterator<Item = NodeId>, describe: &mut Describe) {
        self.revise(changed, describe);
        if self.nodes.len() > 2 * self.connected.len() + SPARE_NODES {
            *self = Self::explore(self.nodes[0], describe);
        }
    }

    fn revise(&mut self, changed: impl IntoIterator<Item = NodeId>, describe: &mut Describe) {
        let mut unexplored = self.nodes.len();
        let known = |node| self.nodes.get_index_of(&node);
        let stale: Vec<_> = changed.into_iter().filter_map(known).chain([0]).collect();
        let mut reshaped = self.connected.is_empty();
        let mut links = Vec::new();
        let mut ask = |graph: &mut Self, index: usize| {
            links.clear();
            let claims = describe(graph.nodes[index], &mut links);
            links.sort_unstable_by_key(|&(node, _)| node);
            reshaped |= graph.set(index, &links, claims);
        };
        for index in stale {
            ask(self, index);
        }
        while unexplored < self.nodes.len() {
            ask(self, unexplored);
            unexplored += 1;
        }
        if reshaped {
            self.find_connected();
        }
    }

    fn index(&mut self, node: NodeId) -> u32 {
        let index = self.nodes.insert_full(node).0;
        self.vertices.resize_with(self.nodes.len(), Vertex::default);
        index as u32
    }

    /// Tells whether more than metrics has changed.
    fn set(&mut self, index: usize, links: &[(NodeId, Metric)], claims: Claims) -> bool {
        let Vertex { edges, .. } = &mut self.vertices[index];
        let ends = edges.iter().map(|edge| self.nodes[edge.to as usize]);
        let same_ends = ends.eq(links.iter().map(|&(node, _)| node));
        if same_ends {
            for (edge, &(_, metric)) in edges.iter_mut().zip(links) {
                edge.metric = metric;
            }
        } else {
            for edge in std::mem::take(edges) {
                self.set_mutual(edge.to, index, false);
            }
            let edge = |&(node, metric): &(NodeId, Metric)| {
                let to = self.index(node);
                Edge {
                    to,
                    metric,
                    mutual: self.set_mutual(to, index, true),
                }
            };
            self.vertices[index].edges = links.iter().map(edge).collect();
        }
        std::mem::replace(&mut self.vertices[index].claims, claims) != claims || !same_ends
    }

    /// Tells whether there is such an edge.
    fn set_mutual(&mut self, from: u32, to: usize, mutual: bool) -> bool {
        let edges = &mut self.vertices[from as usize].edges;
        let found = edges.binary_search_by_key(&self.nodes[to], |e| self.nodes[e.to as usize]);
        found.map(|place| edges[place].mutual = mutual).is_ok()
    }

    fn find_connected(&mut self) {
        let mut seen = vec![false; self.vertices.len()];
        let (mut connected, mut done) = (vec![0], 0);
        seen[0] = true;
        while let Some(&index) = connected.get(done) {
            for (to, _) in self.edges(index as usize) {
                if !std::mem::replace(&mut seen[to], true) {
                    connected.push(to as u32);
                }
            }
            done += 1;
        }
        for (vertex, seen) in self.vertices.iter_mut().zip(seen) {
            vertex.connected = seen;
        }
        self.connected = connected;
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> {
        let connected = self.connected.iter();
        connected.map(|&index| self.nodes[index as usize])
    }

    pub fn contains(&self, node: NodeId) -> bool {
        self.find(node).is_some()
    }

    fn find(&self, node: NodeId) -> Option<usize> {
        let index = self.nodes.get_index_of(&node);
        index.filter(|&index| self.vertices[index].connected)
    }

    pub fn links(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Metric)> {
        let vertex = self.find(node).map(|index| &self.vertices[index]);
        let edges = vertex.into_iter().flat_map(|vertex| &vertex.edges);
        edges.map(|edge| (self.nodes[edge.to as usize], edge.metric))
    }

    /// What a path pays for a link.
    pub fn cost(&self, from: NodeId, to: NodeId) -> Option<u64> {
        let mut edges = self.edges(self.find(from)?);
        edges.find(|edge| self.nodes[edge.0] == to).map(|e| e.1)
    }

    pub fn metric(&self, from: NodeId, to: NodeId) -> Option<Metric> {
        self.links(from)
            .find(|link| link.0 == to)
            .map(|link| link.1)
    }

    pub fn touches(&self, a: NodeId, b: NodeId) -> bool {
        self.metric(a, b).is_some()
    }

    /// The far end of each of a node's links, and what a path pays for it.
    pub(super) fn edges(&self, index: usize) -> impl Iterator<Item = (usize, u64)> {
        let vertex = &self.vertices[index];
        (vertex.edges.iter()).map(move |edge| {
            let doubt = if self.is_confirmed(vertex, edge) {
                0
            } else {
                UNCONFIRMED
            };
            (edge.to as usize, u64::from(edge.metric.cost) + doubt)
        })
    }

    fn is_confirmed(&self, from: &Vertex, edge: &Edge) -> bool {
        edge.mutual || from.claims.first_hand || !self.vertices[edge.to as usize].claims.advertised
    }

    pub(super) fn relays(&self, index: usize) -> bool {
        index == 0 || !self.vertices[index].claims.unwilling
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::prelude::*;

    use super::*;
    use crate::olsr::Routes;
    use crate::wire::Quality;

    type Lists = BTreeMap<u32, (BTreeMap<u32, u8>, bool)>;

    fn describe(claims: &Lists) -> impl FnMut(NodeId, &mut Vec<(NodeId, Metric)>) -> Claims {
        |node: NodeId, out: &mut Vec<(NodeId, Metric)>| {
            let (links, complete) = claims.get(&node.0).cloned().unwrap_or_default();
            let link = |(to, lq)| (NodeId(to), Quality { lq, nlq: 255 }.into());
            out.extend(links.into_iter().map(link));
            Claims {
                unwilling: node.0 == 5,
                advertised: complete,
                first_hand: node.0 == 0,
            }
        }
    }

    /// The connected links, found with no memory and no indices.
    fn naive(claims: &Lists) -> BTreeSet<(u32, u32)> {
        let (mut open, mut links) = (vec![0], BTreeSet::new());
        while let Some(from) = open.pop() {
            for &to in claims.get(&from).iter().flat_map(|claim| claim.0.keys()) {
                if links.insert((from, to)) {
                    open.push(to);
                }
            }
        }
        links
    }

    proptest! {
        #[test]
        fn a_graph_that_follows_changes_equals_one_built_anew(
            changes in prop::collection::vec(
                (0..8u32, prop::collection::btree_map(0..8u32, 200..=255u8, 0..6), any::<bool>()), 1..40),
        ) {
            let mut claims = Lists::new();
            let mut routes = Routes::new(Graph::explore(NodeId(0), &mut describe(&claims)));
            for (node, mut links, complete) in changes {
                links.remove(&node);
                claims.insert(node, (links, complete));
                routes.update([NodeId(node)], &mut describe(&claims));
                let from = |a: NodeId| routes.graph.links(a).map(move |(b, _)| (a.0, b.0));
                prop_assert_eq!(BTreeSet::from_iter((0..8).map(NodeId).flat_map(from)), naive(&claims));
                let anew = Routes::new(Graph::explore(NodeId(0), &mut describe(&claims)));
                for to in (0..8).map(NodeId) {
                    prop_assert_eq!(routes.get(to), anew.get(to));
                }
            }
        }
    }

    #[test]
    fn nodes_that_are_named_once_do_not_pile_up() {
        let mut graph = Graph::explore(NodeId(0), &mut describe(&Lists::new()));
        for passing in 1..1000 {
            graph.update(
                [],
                &mut describe(&[(0, ([(passing, 255)].into(), true))].into()),
            );
            assert!(graph.contains(NodeId(passing)) && graph.nodes.len() < 100);
        }
    }

    /// Nodes 1 and 2 both lead to node 3, which lists `back` if it has issued a TC.
    #[test]
    fn a_tie_goes_to_the_lower_address_unless_the_far_end_does_not_list_the_link() {
        let list = |ends: &[u32]| (ends.iter().map(|&end| (end, 255)).collect(), true);
        for (back, next_hop) in [(None, 1), (Some(&[1, 2][..]), 1), (Some(&[2]), 2)] {
            let mut claims = Lists::from([0, 1, 2].map(|node| (node, list(&[0, 3]))));
            claims.insert(0, list(&[1, 2]));
            claims.extend(back.map(|ends| (3, list(ends))));
            let routes = Routes::new(Graph::explore(NodeId(0), &mut describe(&claims)));
            let route = routes.get(NodeId(3)).unwrap();
            assert_eq!((route.next_hop.0, route.cost), (next_hop, 512));
            assert_eq!(routes.graph.cost(route.next_hop, NodeId(3)), Some(256));
        }
    }
}
