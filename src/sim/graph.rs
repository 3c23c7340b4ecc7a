//! Who hears whom, and plain searches of that truth to judge the routers by.

use std::collections::VecDeque;
use std::time::Duration;

use super::field::Station;
use super::millis;
use crate::base::InterfaceId;

/// One direction between two nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    /// The same at both ends. A link on [`InterfaceId::PEERS`] is a tunnel.
    pub interface: InterfaceId,
    /// The chance that a frame is lost.
    pub loss: f64,
    /// The largest UDP payload. An interface tells its router the least among its links.
    pub max_datagram: usize,
    /// A cut link carries nothing, and tells nobody.
    pub cut: bool,
    /// This and the fields below are for the plain medium only.
    pub delay: Duration,
    /// Bits of UDP payload a second.
    pub rate: f64,
    /// The longest that a frame may wait for its turn; the queue holds no more.
    pub queue: Duration,
}

impl Link {
    /// No loss, no rate limit, 1 ms of delay and a 1500-byte MTU.
    pub const CLEAN: Self = Self {
        interface: InterfaceId(0),
        loss: 0.0,
        max_datagram: 1472,
        cut: false,
        delay: millis(1),
        rate: f64::INFINITY,
        queue: millis(100),
    };

    pub const fn lossy(loss: f64) -> Self {
        Self {
            loss,
            ..Self::CLEAN
        }
    }
}

/// Directed links between nodes, which are numbered from 0.
#[derive(Clone, Debug)]
pub(super) struct Graph {
    /// The links that leave each node, with their far ends.
    pub out: Vec<Vec<(usize, Link)>>,
    /// Where the nodes stand. Empty unless the graph was drawn from a field.
    pub stations: Vec<Station>,
}

impl Graph {
    /// Nodes with no links.
    pub fn new(nodes: usize) -> Self {
        Self {
            out: vec![Vec::new(); nodes],
            stations: Vec::new(),
        }
    }

    /// Two-way links between the given pairs.
    pub fn of(pairs: &[(usize, usize)]) -> Self {
        let nodes = pairs.iter().map(|&(a, b)| a.max(b) + 1).max();
        let mut graph = Self::new(nodes.unwrap_or(0));
        for &(a, b) in pairs {
            graph.add(a, b, Link::CLEAN);
        }
        graph
    }

    /// Numbered row by row, without diagonals.
    pub fn grid(columns: usize, rows: usize) -> Self {
        let mut graph = Self::new(columns * rows);
        for node in 0..columns * rows {
            if node % columns > 0 {
                graph.add(node - 1, node, Link::CLEAN);
            }
            if node >= columns {
                graph.add(node - columns, node, Link::CLEAN);
            }
        }
        graph
    }

    pub fn nodes(&self) -> usize {
        self.out.len()
    }

    /// Lets `to` hear `from`. A link between them on the same interface is replaced.
    pub fn add_one_way(&mut self, from: usize, to: usize, link: Link) {
        self.out[from].retain(|(end, old)| (*end, old.interface) != (to, link.interface));
        self.out[from].push((to, link));
    }

    /// Joins two nodes in both directions.
    pub fn add(&mut self, a: usize, b: usize, link: Link) {
        self.add_one_way(a, b, link);
        self.add_one_way(b, a, link);
    }

    /// The links from a node that are not cut.
    pub fn links(&self, from: usize) -> impl Iterator<Item = (usize, &Link)> {
        let links = self.out[from].iter().map(|(to, link)| (*to, link));
        links.filter(|(_, link)| !link.cut)
    }

    pub fn link(&self, from: usize, to: usize, interface: InterfaceId) -> Option<&Link> {
        self.links(from)
            .find(|(end, link)| *end == to && link.interface == interface)
            .map(|(_, link)| link)
    }

    /// Each node's interfaces, with the largest datagram that they take.
    pub fn interfaces(&self) -> Vec<Vec<(InterfaceId, usize)>> {
        let first = (Link::CLEAN.interface, Link::CLEAN.max_datagram);
        let mut all = vec![vec![first]; self.nodes()];
        for (from, links) in self.out.iter().enumerate() {
            let lan = |(_, link): &&(usize, Link)| link.interface != InterfaceId::PEERS;
            for (to, link) in links.iter().filter(lan) {
                for node in [from, *to] {
                    match all[node].iter_mut().find(|(id, _)| *id == link.interface) {
                        Some((_, size)) => *size = link.max_datagram.min(*size),
                        None => all[node].push((link.interface, link.max_datagram)),
                    }
                }
            }
        }
        all
    }

    /// The true ETX of the best two-way link between two nodes; infinite if there is none.
    pub fn etx(&self, a: usize, b: usize) -> f64 {
        self.links(a)
            .filter(|(end, _)| *end == b)
            .filter_map(|(_, there)| Some((there, self.link(b, a, there.interface)?)))
            .map(|(there, back)| 1.0 / ((1.0 - there.loss) * (1.0 - back.loss)))
            .fold(f64::INFINITY, f64::min)
    }

    /// The least sum of ETX from `from` to each node; infinite where two-way links do not reach.
    pub fn best_costs(&self, from: usize) -> Vec<f64> {
        self.search(from, |a, b| self.etx(a, b))
    }

    /// The least sum of `cost(a, b)` from `from` to each node. It is Bellman and Ford's search,
    /// so that it shares no mistake with the router's.
    pub fn search(&self, from: usize, cost: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        let mut best = vec![f64::INFINITY; self.nodes()];
        best[from] = 0.0;
        let mut changed = VecDeque::from([from]);
        while let Some(node) = changed.pop_front() {
            for (next, _) in self.links(node) {
                let sum = best[node] + cost(node, next);
                if sum < best[next] {
                    best[next] = sum;
                    changed.push_back(next);
                }
            }
        }
        best
    }
}
