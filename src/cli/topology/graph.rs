//! The mesh with one edge per pair of nodes, as all three formats show it.

use std::collections::BTreeMap;

use crate::base::NodeId;
use crate::router::report::{Topology, TopologyLink, TopologyNode};

pub(in crate::cli) struct Graph {
    /// The node that was asked.
    pub viewer: NodeId,
    /// In order of address, so that one mesh always gives one picture.
    pub nodes: Vec<TopologyNode>,
    pub edges: Vec<Edge>,
}

pub(in crate::cli) struct Edge {
    /// Where the link's source and target are in [`Graph::nodes`].
    pub ends: [usize; 2],
    pub link: TopologyLink,
}

impl Graph {
    pub fn new(
        Topology {
            address,
            mut nodes,
            mut links,
        }: Topology,
    ) -> Self {
        nodes.sort_by_key(|node| node.address);
        let index = |id| nodes.binary_search_by_key(&id, |node| node.address).ok();
        // Of a pair's reports the first stands: two-way if any is, and then the viewer's own.
        links.sort_by_key(|link| (link.one_way, link.source != address, link.source));
        let mut edges = BTreeMap::new();
        for link in links {
            let (Some(a), Some(b)) = (index(link.source), index(link.target)) else {
                continue;
            };
            let congested = link.congested;
            let edge = edges
                .entry((a.min(b), a.max(b)))
                .or_insert(Edge { ends: [a, b], link });
            edge.link.congested |= congested;
        }
        Self {
            viewer: address,
            nodes,
            edges: edges.into_values().collect(),
        }
    }
}

impl Edge {
    /// The share of frames that arrive, in the worse of the directions that work.
    pub fn delivery(&self) -> f64 {
        if self.link.one_way {
            self.link.forward
        } else {
            self.link.forward.min(self.link.backward)
        }
    }

    pub fn grade(&self) -> &'static Grade {
        let [better @ .., worst] = &GRADES;
        better
            .iter()
            .find(|grade| self.delivery() >= grade.floor)
            .unwrap_or(worst)
    }

    /// The figure to write on the link. A flawless one has none, which keeps pictures clear.
    pub fn label(&self) -> Option<String> {
        let percent = (self.delivery() * 100.0).round();
        (percent < 100.0).then(|| format!("{percent}%"))
    }
}

/// How a link of some quality is drawn. Width says it too, for those who cannot tell the colours.
pub(in crate::cli) struct Grade {
    floor: f64,
    pub legend: &'static str,
    pub colour: &'static str,
    pub width: f64,
}

/// The colours are from Okabe and Ito's palette for colour-blind readers.
pub(in crate::cli) const GRADES: [Grade; 3] = [
    Grade {
        floor: 0.9,
        legend: "90% or more arrive",
        colour: "#009e73",
        width: 3.0,
    },
    Grade {
        floor: 0.6,
        legend: "60 to 90%",
        colour: "#e69f00",
        width: 2.0,
    },
    Grade {
        floor: 0.0,
        legend: "under 60%",
        colour: "#d55e00",
        width: 1.2,
    },
];
pub(in crate::cli) const CONGESTED: &str = "#cc79a7";
pub(in crate::cli) const VIEWER: &str = "#56b4e9";
