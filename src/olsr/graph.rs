//! The mesh as a graph, and least-cost paths through it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use crate::base::NodeId;
use crate::wire::Quality;

/// What relaying through a node of willingness 0 costs: more than any real path. Such paths are
/// never used, but they tell which nodes are connected.
const UNWILLING: u64 = 1 << 48;

/// Usable links between the nodes that this one is connected to. Node 0 is this one.
#[derive(Debug, Default)]
pub(crate) struct Graph {
    nodes: IndexSet<NodeId, FxBuildHasher>,
    vertices: Vec<Vertex>,
    edges: Vec<(u32, Quality)>,
}

#[derive(Clone, Copy, Debug)]
struct Vertex {
    /// Where its edges end. They begin where the last vertex's ended.
    end: u32,
    relays: bool,
}

impl Graph {
    /// Explores outwards from `root`. `describe` lists a node's links and tells whether it relays.
    pub fn explore(
        root: NodeId,
        mut describe: impl FnMut(NodeId, &mut Vec<(NodeId, Quality)>) -> bool,
    ) -> Self {
        let mut graph = Self::default();
        graph.nodes.insert(root);
        let mut links = Vec::new();
        while let Some(&node) = graph.nodes.get_index(graph.vertices.len()) {
            let relays = describe(node, &mut links);
            for (to, quality) in links.drain(..) {
                let index = graph.nodes.insert_full(to).0;
                graph.edges.push((index as u32, quality));
            }
            let end = graph.edges.len() as u32;
            graph.vertices.push(Vertex { end, relays });
        }
        graph.edges.shrink_to_fit();
        graph
    }

    pub fn nodes(&self) -> impl ExactSizeIterator<Item = NodeId> {
        self.nodes.iter().copied()
    }

    pub fn contains(&self, node: NodeId) -> bool {
        self.nodes.contains(&node)
    }

    pub fn links(&self, node: NodeId) -> impl Iterator<Item = (NodeId, Quality)> {
        let edges = self.nodes.get_index_of(&node).map(|i| self.edges_of(i));
        let edges = edges.unwrap_or_default().iter();
        edges.map(|&(to, quality)| (self.nodes[to as usize], quality))
    }

    pub fn quality(&self, from: NodeId, to: NodeId) -> Option<Quality> {
        self.links(from)
            .find(|link| link.0 == to)
            .map(|link| link.1)
    }

    pub fn touches(&self, a: NodeId, b: NodeId) -> bool {
        self.quality(a, b).is_some()
    }

    fn edges_of(&self, index: usize) -> &[(u32, Quality)] {
        let start = index.checked_sub(1).map_or(0, |i| self.vertices[i].end);
        &self.edges[start as usize..self.vertices[index].end as usize]
    }

    /// Dijkstra's algorithm from this node, with `penalty` added to the cost of each link.
    /// Ties go by address, so that the result depends on the graph alone.
    pub fn shortest_paths(&self, penalty: impl Fn(NodeId, NodeId) -> u64) -> Tree {
        let mut steps = vec![Step::UNREACHED; self.nodes.len()];
        let mut frontier = BinaryHeap::new();
        if let Some(root) = steps.first_mut() {
            root.cost = 0;
            frontier.push(Reverse((0, self.nodes[0], 0)));
        }
        while let Some(Reverse((cost, node, index))) = frontier.pop() {
            let here = steps[index];
            if cost > here.cost {
                continue;
            }
            let willing = index == 0 || self.vertices[index].relays;
            let toll = if willing { 0 } else { UNWILLING };
            for &(to, quality) in self.edges_of(index) {
                let next = self.nodes[to as usize];
                let cost = cost + toll + u64::from(quality.cost()) + penalty(node, next);
                if cost < steps[to as usize].cost {
                    let first = if index == 0 { to } else { here.first };
                    let previous = index as u32;
                    steps[to as usize] = Step {
                        cost,
                        previous,
                        first,
                    };
                    frontier.push(Reverse((cost, next, to as usize)));
                }
            }
        }
        Tree { steps }
    }
}

#[derive(Clone, Copy, Debug)]
struct Step {
    cost: u64,
    previous: u32,
    first: u32,
}

impl Step {
    const UNREACHED: Self = Self {
        cost: u64::MAX,
        previous: 0,
        first: 0,
    };
}

/// The least-cost paths from this node, in the graph that they were found in.
#[derive(Debug, Default)]
pub(crate) struct Tree {
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Route {
    pub next_hop: NodeId,
    /// In the units of [`Quality::cost`].
    pub cost: u64,
}

/// The route table: a graph and its least-cost paths.
#[derive(Debug)]
pub(crate) struct Routes {
    pub graph: Graph,
    tree: Tree,
}

impl Routes {
    pub fn new(graph: Graph) -> Self {
        let tree = graph.shortest_paths(|_, _| 0);
        Self { graph, tree }
    }

    pub fn get(&self, to: NodeId) -> Option<Route> {
        let step = self.tree.steps[self.tree.reach(&self.graph, to)?];
        Some(Route {
            next_hop: self.graph.nodes[step.first as usize],
            cost: step.cost,
        })
    }

    /// From the next hop to `to`. Empty if there is no route.
    pub fn path(&self, to: NodeId) -> Vec<NodeId> {
        self.tree.path(&self.graph, to)
    }

    /// The same backwards, without allocating.
    pub fn path_back(&self, to: NodeId) -> impl Iterator<Item = NodeId> {
        self.tree.path_back(&self.graph, to)
    }

    /// The node after the next hop, which is the presumed congestion centre.
    pub fn centre(&self, to: NodeId) -> Option<NodeId> {
        let last_two = |(_, last), node| (last, Some(node));
        self.path_back(to).fold((None, None), last_two).0
    }
}

impl Tree {
    /// The path to `to` backwards, from `to` to the next hop. Empty if there is none.
    fn path_back(&self, graph: &Graph, to: NodeId) -> impl Iterator<Item = NodeId> {
        let previous =
            |&index: &usize| Some(self.steps[index].previous as usize).filter(|&i| i != 0);
        std::iter::successors(self.reach(graph, to), previous).map(|index| graph.nodes[index])
    }

    /// The path from the next hop to `to`.
    pub fn path(&self, graph: &Graph, to: NodeId) -> Vec<NodeId> {
        let mut path: Vec<_> = self.path_back(graph, to).collect();
        path.reverse();
        path
    }

    fn reach(&self, graph: &Graph, to: NodeId) -> Option<usize> {
        let index = graph.nodes.get_index_of(&to)?;
        (index != 0 && self.steps[index].cost < UNWILLING).then_some(index)
    }
}
