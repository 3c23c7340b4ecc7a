//! Kaji and Yoshihiro's detour tables (their §3.4) and the rule for using them (§3.2).

use std::collections::BTreeSet;

use crate::base::NodeId;
use crate::olsr::Graph;

/// The entries of the first and second table for one next hop and centre.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Entry {
    pub first: Option<NodeId>,
    pub second: Option<NodeId>,
}

/// The area to avoid is the centre and its neighbours.
pub(super) fn in_area(graph: &Graph, centre: NodeId, node: NodeId) -> bool {
    node == centre || graph.touches(node, centre)
}

impl Entry {
    pub fn compute(graph: &Graph, me: NodeId, next_hop: NodeId, centre: NodeId) -> Self {
        let around = |node: NodeId| graph.links(node).map(|(other, _)| other);
        let neighbors: BTreeSet<_> = around(me).collect();
        let is_two_hop = |node: &NodeId| *node != me && !neighbors.contains(node);
        let beyond: BTreeSet<_> = around(next_hop).filter(is_two_hop).collect();

        // Steps I and II.
        let mut candidates = neighbors.clone();
        candidates.retain(|&node| around(node).any(|other| beyond.contains(&other)));
        let degree = |node: NodeId| around(node).filter(|n| candidates.contains(n)).count();
        let outside = candidates.iter().filter(|&&n| !in_area(graph, centre, n));
        let outside: Vec<_> = outside.map(|&node| (degree(node), node)).collect();

        // Step III. The paper leaves the order open; its figure stays close to the area first.
        let pairs = outside.iter().enumerate();
        let pairs = pairs.flat_map(|(i, a)| outside[i + 1..].iter().map(move |b| (a, b)));
        let apart = pairs.filter(|(a, b)| !graph.touches(a.1, b.1));
        if let Some((a, b)) = apart.min_by_key(|(a, b)| a.0 + b.0) {
            let mut pair = [a.1, b.1];
            pair.sort_by_key(|&node| !graph.touches(node, next_hop));
            let [first, second] = pair.map(Some);
            return Self { first, second };
        }
        // Step IV.
        Self {
            first: outside.iter().min().map(|&(_, node)| node),
            second: None,
        }
    }

    /// The first hop that is `open` and, if the packet is already going round, does not lead back
    /// towards the `previous` hop.
    pub fn choose(
        self,
        graph: &Graph,
        previous: Option<NodeId>,
        open: impl Fn(NodeId) -> bool,
    ) -> Option<NodeId> {
        let turns_back = |hop: NodeId| previous.is_some_and(|node| in_area(graph, node, hop));
        let mut hops = self.first.into_iter().chain(self.second);
        hops.find(|&hop| open(hop) && !turns_back(hop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::olsr::Routes;
    use crate::wire::Quality;

    fn graph(root: u32, edges: &[(u32, u32)]) -> Graph {
        Graph::explore(NodeId(root), &mut |node, links| {
            let both_ways = edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
            let from_here = both_ways.filter(|&(a, _)| a == node.0);
            links.extend(from_here.map(|(_, b)| (NodeId(b), Quality::PERFECT.into())));
            Default::default()
        })
    }

    fn entry(first: u32, second: Option<u32>) -> Entry {
        Entry {
            first: Some(NodeId(first)),
            second: second.map(NodeId),
        }
    }

    /// A network that fits all that the text and tables 1 to 4 say of figure 4. The text names
    /// nodes 1 to 13 among others; 14 to 18 stand for those others, without which step I gives
    /// node 4 no candidate 1, and node 5 no candidate 7.
    #[rustfmt::skip]
    const FIGURE_4: [(u32, u32); 32] = [
        (1, 3), (3, 12), (12, 11), (11, 10), // The shortest path.
        (1, 4), (4, 5), (5, 8), (8, 9), (9, 18), (18, 11), // The detour.
        (1, 2), (1, 13), (3, 4), (4, 13), (4, 7), (13, 7), (5, 7), (5, 6), (3, 6), (6, 12), (6, 9),
        (14, 2), (14, 3), (15, 1), (15, 3),
        (16, 3), (16, 4), (16, 6), (16, 7), (17, 4), (17, 5), (17, 16),
    ];

    #[test]
    fn the_route_table_of_figure_4_is_table_1() {
        let routes = Routes::new(graph(1, &FIGURE_4));
        for (to, next_hop, centre) in [(10, 3, 12), (11, 3, 12), (5, 4, 5)] {
            assert_eq!(routes.get(NodeId(to)).unwrap().next_hop, NodeId(next_hop));
            assert_eq!(routes.centre(NodeId(to)), Some(NodeId(centre)));
        }
    }

    #[test]
    fn the_detour_tables_of_figure_4_are_tables_2_and_3() {
        let graph = graph(1, &FIGURE_4);
        let compute = |p, c| Entry::compute(&graph, NodeId(1), NodeId(p), NodeId(c));
        assert_eq!(compute(3, 12), entry(4, Some(2)));
        assert_eq!(compute(4, 5), entry(3, Some(13)));
        assert_eq!(compute(4, 7), entry(3, None));
    }

    #[test]
    fn the_named_neighbours_in_figure_4_are_table_4() {
        let graph = graph(1, &FIGURE_4);
        let touches = |a, b| graph.touches(NodeId(a), NodeId(b));
        let shared = |node| Vec::from_iter((2..=13).filter(|&n| touches(1, n) && touches(node, n)));
        assert_eq!((shared(4), shared(3)), (vec![3, 13], vec![4]));
    }

    /// A node's next hop to node 10, and its entry for that and the centre 12.
    fn tables_at(node: u32) -> (Routes, NodeId, Entry) {
        let routes = Routes::new(graph(node, &FIGURE_4));
        let next_hop = routes.get(NodeId(10)).unwrap().next_hop;
        let entry = Entry::compute(&routes.graph, NodeId(node), next_hop, NodeId(12));
        (routes, next_hop, entry)
    }

    #[test]
    fn a_congested_first_hop_gives_way_to_the_second_and_then_to_none() {
        let (routes, _, entry) = tables_at(1);
        for (congested, hop) in [(&[3][..], Some(4)), (&[3, 4], Some(2)), (&[3, 4, 2], None)] {
            let open = |hop: NodeId| !congested.contains(&hop.0);
            assert_eq!(entry.choose(&routes.graph, None, open), hop.map(NodeId));
        }
    }

    #[test]
    fn the_packet_of_figure_4_never_turns_back() {
        for (previous, node, plain, first, second) in [(1, 4, 3, 1, 5), (4, 5, 6, 7, 8)] {
            let (routes, next_hop, computed) = tables_at(node);
            assert_eq!(next_hop, NodeId(plain));
            assert!(in_area(&routes.graph, NodeId(12), next_hop));
            assert_eq!(computed, entry(first, Some(second)), "at {node}");
            let hop = computed.choose(&routes.graph, Some(NodeId(previous)), |_| true);
            assert_eq!(hop, Some(NodeId(second)));
        }
        let (routes, next_hop, _) = tables_at(8);
        assert_eq!(next_hop, NodeId(9));
        assert!(!in_area(&routes.graph, NodeId(12), next_hop));
    }

    /// Figure 5: the candidates 6, 8, 2, 9 and 7 form an arc round node 1, so its ends win.
    #[test]
    fn the_pair_of_least_degree_in_figure_5_is_chosen() {
        let star = [2, 6, 7, 8, 9].map(|n| (1, n));
        let arc = [(6, 8), (8, 2), (2, 9), (9, 7)];
        let beyond = [(2, 3), (2, 4), (2, 5), (6, 4), (8, 4), (9, 5), (7, 5)];
        let graph = graph(1, &[&star[..], &arc, &beyond].concat());
        let computed = Entry::compute(&graph, NodeId(1), NodeId(2), NodeId(3));
        assert_eq!(computed, entry(6, Some(7)));
    }
}
