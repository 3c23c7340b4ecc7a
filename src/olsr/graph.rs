//! The mesh as a graph, which follows the database node by node.

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::base::NodeId;
use crate::wire::Quality;

/// A graph is built anew once it holds this many more unconnected nodes than connected ones.
const SPARE_NODES: usize = 64;

/// What is known of a node besides its links.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// It has willingness 0, and relays nothing.
    pub unwilling: bool,
    /// Its links are all that it has, so another node's claim of a further one is void. A link is
    /// thus withdrawn as soon as either end's TC leaves it out.
    pub complete: bool,
}

/// Lists the links that a node claims.
pub(crate) type Describe<'a> = dyn FnMut(NodeId, &mut Vec<(NodeId, Quality)>) -> Standing + 'a;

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
    standing: Standing,
    connected: bool,
}

#[derive(Clone, Copy, Debug)]
struct Edge {
    to: u32,
    quality: Quality,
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
            let standing = describe(graph.nodes[index], &mut links);
            links.sort_unstable_by_key(|&(node, _)| node);
            reshaped |= graph.set(index, &links, standing);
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

    /// Tells whether more than qualities has changed.
    fn set(&mut self, index: usize, links: &[(NodeId, Quality)], standing: Standing) -> bool {
        let Vertex { edges, .. } = &mut self.vertices[index];
        let ends = edges.iter().map(|edge| self.nodes[edge.to as usize]);
        let same_ends = ends.eq(links.iter().map(|&(node, _)| node));
        if same_ends {
            for (edge, &(_, quality)) in edges.iter_mut().zip(links) {
                edge.quality = quality;
            }
        } else {
            for edge in std::mem::take(edges) {
                self.set_mutual(edge.to, index, false);
            }
            let edge = |&(node, quality): &(NodeId, Quality)| {
                let to = self.index(node);
                Edge {
                    to,
                    quality,
                    mutual: self.set_mutual(to, index, true),
                }
            };
            self.vertices[index].edges = links.iter().map(edge).collect();
        }
        std::mem::replace(&mut self.vertices[index].standing, standing) != standing || !same_ends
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

    /// Whether it holds a description of the node, connected or not.
    pub(super) fn remembers(&self, node: NodeId) -> bool {
        self.nodes.contains(&node)
    }

    fn find(&self, node: NodeId) -> Option<usize> {
        let index = self.nodes.get_index_of(&node);
        index.filter(|&index| self.vertices[index].connected)
    }

    pub fn links(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Quality)> {
        let edges = self.find(node).into_iter().flat_map(|i| self.edges(i));
        edges.map(|(to, quality)| (self.nodes[to], quality))
    }

    pub fn quality(&self, from: NodeId, to: NodeId) -> Option<Quality> {
        self.links(from)
            .find(|link| link.0 == to)
            .map(|link| link.1)
    }

    pub fn touches(&self, a: NodeId, b: NodeId) -> bool {
        self.quality(a, b).is_some()
    }

    /// This node knows its own links better than a neighbour's TC does.
    pub(super) fn edges(&self, index: usize) -> impl Iterator<Item = (usize, Quality)> {
        let holds = move |edge: &&Edge| {
            edge.mutual || index == 0 || !self.vertices[edge.to as usize].standing.complete
        };
        let edges = self.vertices[index].edges.iter().filter(holds);
        edges.map(|edge| (edge.to as usize, edge.quality))
    }

    pub(super) fn relays(&self, index: usize) -> bool {
        index == 0 || !self.vertices[index].standing.unwilling
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::prelude::*;

    use super::*;
    use crate::olsr::Routes;

    type Claims = BTreeMap<u32, (BTreeMap<u32, u8>, bool)>;

    fn describe(claims: &Claims) -> impl FnMut(NodeId, &mut Vec<(NodeId, Quality)>) -> Standing {
        |node: NodeId, out: &mut Vec<(NodeId, Quality)>| {
            let (links, complete) = claims.get(&node.0).cloned().unwrap_or_default();
            let link = |(to, lq)| (NodeId(to), Quality { lq, nlq: 255 });
            out.extend(links.into_iter().map(link));
            Standing {
                unwilling: node.0 == 5,
                complete,
            }
        }
    }

    /// The links that hold, found with no memory and no indices.
    fn naive(claims: &Claims) -> BTreeSet<(u32, u32)> {
        let denies = |node, from| {
            claims
                .get(&node)
                .is_some_and(|c| c.1 && !c.0.contains_key(&from))
        };
        let (mut open, mut links) = (vec![0], BTreeSet::new());
        while let Some(from) = open.pop() {
            for &to in claims.get(&from).iter().flat_map(|claim| claim.0.keys()) {
                if (from == 0 || !denies(to, from)) && links.insert((from, to)) {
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
            let mut claims = Claims::new();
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
        let mut graph = Graph::explore(NodeId(0), &mut describe(&Claims::new()));
        for passing in 1..1000 {
            graph.update(
                [],
                &mut describe(&[(0, ([(passing, 255)].into(), true))].into()),
            );
            assert!(graph.contains(NodeId(passing)) && graph.nodes.len() < 100);
        }
    }
}
