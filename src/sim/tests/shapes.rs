//! Graphs for tests. Links are [`Link::CLEAN`] until [`Graph::with`] changes them.

use rand::{Rng as _, SeedableRng};

use super::*;
use crate::base::Rng;

impl Graph {
    pub fn line(nodes: usize) -> Self {
        Self::grid(nodes, 1)
    }

    pub fn ring(nodes: usize) -> Self {
        let mut graph = Self::line(nodes);
        graph.add(nodes - 1, 0, Link::CLEAN);
        graph
    }

    /// Each node is heard only by the next.
    pub fn one_way_ring(nodes: usize) -> Self {
        let mut graph = Self::new(nodes);
        for node in 0..nodes {
            graph.add_one_way(node, (node + 1) % nodes, Link::CLEAN);
        }
        graph
    }

    /// Random places with one range, which gives about `degree` neighbours away from the edges.
    /// It need not be connected.
    pub fn random_disc(nodes: usize, degree: f64, seed: u64) -> Self {
        let range = (degree / (nodes as f64 * std::f64::consts::PI)).sqrt();
        Field::random(nodes, 1.0, range..=range, seed).graph(Link::CLEAN)
    }

    /// Each direction between two nodes exists with the given chance.
    pub fn random_directed(nodes: usize, chance: f64, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut graph = Self::new(nodes);
        for from in 0..nodes {
            for to in (0..nodes).filter(|&to| to != from && rng.random_bool(chance)) {
                graph.add_one_way(from, to, Link::CLEAN);
            }
        }
        graph
    }

    /// Changes every link, given its near and far end.
    pub fn with(mut self, mut change: impl FnMut(usize, usize, &mut Link)) -> Self {
        for (from, links) in self.out.iter_mut().enumerate() {
            for (to, link) in links {
                change(from, *to, link);
            }
        }
        self
    }

    /// The fewest hops from `from` to each node, one-way links included.
    pub fn directed_hops(&self, from: usize) -> Vec<Option<usize>> {
        let hops = self.search(from, |_, _| 1.0).into_iter();
        hops.map(|hops| hops.is_finite().then_some(hops as usize))
            .collect()
    }
}
