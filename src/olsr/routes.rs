//! Least-cost paths through the graph.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::graph::{Describe, Graph};
use crate::base::NodeId;

impl Graph {
    /// Dijkstra's algorithm from this node, where a link counts as the `weight` of its ends and cost.
    /// Ties go by address, so that the result depends on the graph alone.
    pub fn shortest_paths(&self, weight: impl Fn(NodeId, NodeId, u64) -> u64) -> Tree {
        // One number compares without branches, which are most of a heap's time.
        let entry = |cost: u64, node: NodeId, index: usize| {
            Reverse(u128::from(cost) << 64 | u128::from(node.0) << 32 | index as u128)
        };
        let mut steps = vec![Step::UNREACHED; self.nodes.len()];
        let mut frontier = BinaryHeap::with_capacity(self.nodes.len());
        if let Some(root) = steps.first_mut() {
            root.cost = 0;
            frontier.push(entry(0, self.nodes[0], 0));
        }
        while let Some(Reverse(least)) = frontier.pop() {
            let (cost, index) = ((least >> 64) as u64, least as u32 as usize);
            let (node, here) = (self.nodes[index], steps[index]);
            if cost > here.cost || !self.relays(index) {
                continue;
            }
            for (to, link) in self.edges(index) {
                let next = self.nodes[to];
                let cost = cost + weight(node, next, link);
                if cost < steps[to].cost {
                    steps[to] = Step {
                        cost,
                        previous: index as u32,
                        first: if index == 0 { to as u32 } else { here.first },
                    };
                    frontier.push(entry(cost, next, to));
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
    /// The sum of its links' [`Cost`](crate::wire::Cost)s.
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
        let tree = graph.shortest_paths(|_, _, cost| cost);
        Self { graph, tree }
    }

    /// See [`Graph::update`].
    pub fn update(&mut self, changed: impl IntoIterator<Item = NodeId>, describe: &mut Describe) {
        self.graph.update(changed, describe);
        self.tree = self.graph.shortest_paths(|_, _, cost| cost);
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

    /// The sum of the ETX of the links on the way to `to`.
    pub fn etx(&self, to: NodeId) -> f64 {
        let previous = self.path_back(to).skip(1).chain([self.graph.nodes[0]]);
        let metrics =
            (previous.zip(self.path_back(to))).filter_map(|(a, b)| self.graph.metric(a, b));
        metrics.map(|metric| metric.quality.etx()).sum()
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
        (index != 0 && self.steps[index].cost < u64::MAX).then_some(index)
    }
}
