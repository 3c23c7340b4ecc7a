//! Where a jam is likely to be, judged by the links that have failed.
//!
//! A jammer drowns long links well beyond its range, so the links that fail first lie at the jam's
//! edge, and nothing is known of its middle. Each node is therefore tried as the jammer's place, and
//! is the likelier the more of the failures it explains (Bayes' rule, with hops for distance).

use std::collections::{BTreeMap, BTreeSet};

use crate::base::NodeId;
use crate::olsr::Graph;

/// The chance that a link fails if its far end is so many hops from a jammer. These and [`ELSEWHERE`]
/// were chosen on random fields, where any similar values do about as well.
const FAILS: [f64; 3] = [1.0, 1.0, 0.3];
/// The chance that it fails for another reason.
const ELSEWHERE: f64 = 0.02;
/// Only the likeliest places are followed up, and only so many links for each hop from one. That
/// bounds the work in a crowd, where all are near the jammer anyway.
const MAX_PLACES: usize = 64;
const MAX_LINKS: usize = 512;

/// For each node, the chance that a link into it fails, summed over the jams that `failed` point to.
/// Those are the far ends of the links that have.
pub(super) fn risks(graph: &Graph, failed: &BTreeSet<NodeId>) -> BTreeMap<NodeId, f64> {
    let areas = Vec::from_iter(failed.iter().map(|&node| area(graph, node)));
    let mut log_odds = BTreeMap::<NodeId, f64>::new();
    for (&place, chance) in areas.iter().flatten() {
        *log_odds.entry(place).or_default() += (chance / ELSEWHERE).ln_1p();
    }
    // Each failure has one cause near it, so that two jams far apart are both found.
    let mut places = BTreeMap::<NodeId, f64>::new();
    for area in &areas {
        let best = area.keys().map(|place| log_odds[place]).fold(0.0, f64::max);
        let odds = |place: &NodeId| (log_odds[place] - best).exp();
        let sum: f64 = area.keys().map(odds).sum();
        for place in area.keys() {
            *places.entry(*place).or_default() += odds(place) / sum;
        }
    }
    let mut places = Vec::from_iter(places);
    places.sort_by(|a, b| b.1.total_cmp(&a.1));

    let mut risks = BTreeMap::new();
    for (place, likelihood) in places.into_iter().take(MAX_PLACES) {
        for (node, chance) in area(graph, place) {
            *risks.entry(node).or_default() += likelihood * chance;
        }
    }
    risks
}

/// The nodes that a jammer at `place` would harm, each with the chance of that.
fn area(graph: &Graph, place: NodeId) -> BTreeMap<NodeId, f64> {
    let mut area = BTreeMap::from([(place, FAILS[0])]);
    for &chance in &FAILS[1..] {
        let inner = Vec::from_iter(area.keys().copied());
        let links = inner.into_iter().flat_map(|node| graph.links(node));
        for (node, _) in links.take(MAX_LINKS) {
            area.entry(node).or_insert(chance);
        }
    }
    area
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Quality;

    /// The risks on a line of nodes 1 to 30.
    fn on_a_line(failed: &[u32]) -> impl Fn(u32) -> f64 + use<> {
        let graph = Graph::explore(NodeId(1), &mut |NodeId(node), links| {
            let beside = [node - 1, node + 1].into_iter();
            let beside = beside.filter(|other| (1..=30).contains(other));
            links.extend(beside.map(|other| (NodeId(other), Quality::PERFECT.into())));
            Default::default()
        });
        let risks = risks(&graph, &failed.iter().copied().map(NodeId).collect());
        move |node| risks.get(&NodeId(node)).copied().unwrap_or(0.0)
    }

    #[test]
    fn risk_falls_with_the_distance_from_one_failure() {
        let risk = on_a_line(&[10]);
        assert!((0.7..1.0).contains(&risk(10)), "{}", risk(10));
        assert!((10..15).all(|node| risk(node) > risk(node + 1)));
        assert_eq!((risk(5), risk(15)), (0.0, 0.0));
    }

    #[test]
    fn failures_on_both_sides_put_the_jam_between_them() {
        let risk = on_a_line(&[8, 12]);
        assert!(risk(10) > 1.5, "{}", risk(10));
        assert!(risk(10) > 2.0 * risk(8) && risk(10) > 2.0 * risk(12));
    }

    #[test]
    fn a_lone_failure_is_not_explained_away_by_a_jam_elsewhere() {
        let (alone, beside) = (on_a_line(&[25]), on_a_line(&[8, 9, 10, 25]));
        assert!((alone(25) - beside(25)).abs() < 1e-9);
    }
}
