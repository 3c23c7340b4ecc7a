//! The choice of multipoint relays (RFC 3626 §8.3.1).

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::base::NodeId;

pub(super) const WILL_NEVER: u8 = 0;
const WILL_ALWAYS: u8 = 7;
/// A node that a flood is likelier than this to miss gets one more relay.
const MISS: f64 = 0.2;

/// A neighbour that could relay.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub node: NodeId,
    pub willingness: u8,
    /// Whether it goes before others because it is an MPR already, and a change costs floods.
    pub is_kept: bool,
    /// The two-hop nodes behind it, each with the chance that a broadcast gets there this way.
    pub covers: Vec<(NodeId, f64)>,
}

pub(super) fn select(candidates: &[Candidate]) -> BTreeSet<NodeId> {
    let willing = || candidates.iter().filter(|c| c.willingness != WILL_NEVER);
    let mut providers = BTreeMap::<NodeId, Vec<(&Candidate, f64)>>::new();
    for candidate in willing() {
        for &(node, chance) in &candidate.covers {
            providers.entry(node).or_default().push((candidate, chance));
        }
    }

    let always = willing().filter(|c| c.willingness == WILL_ALWAYS);
    let sole = providers.values().filter(|p| p.len() == 1).map(|p| p[0].0);
    let mut chosen: BTreeSet<_> = always.chain(sole).map(|c| c.node).collect();

    let mut uncovered: BTreeSet<_> = providers.keys().copied().collect();
    uncovered.retain(|node| {
        !providers[node]
            .iter()
            .any(|(c, _)| chosen.contains(&c.node))
    });
    loop {
        let gain = |c: &Candidate| {
            c.covers
                .iter()
                .filter(|(n, _)| uncovered.contains(n))
                .count()
        };
        let useful = willing()
            .map(|c| (c, gain(c)))
            .filter(|&(_, gain)| gain > 0);
        let best = useful.max_by_key(|&(c, gain)| {
            (
                c.willingness,
                c.is_kept,
                gain,
                c.covers.len(),
                Reverse(c.node),
            )
        });
        let Some((best, _)) = best else { break };
        chosen.insert(best.node);
        best.covers
            .iter()
            .for_each(|(n, _)| _ = uncovered.remove(n));
    }

    for providers in providers.values() {
        let (relays, spare): (Vec<_>, Vec<_>) = providers
            .iter()
            .partition(|(c, _)| chosen.contains(&c.node));
        let miss: f64 = relays.iter().map(|&&(_, chance)| 1.0 - chance).product();
        if miss > MISS && relays.len() < 2 {
            let best = spare.into_iter().max_by(|a, b| a.1.total_cmp(&b.1));
            chosen.extend(best.map(|(candidate, _)| candidate.node));
        }
    }
    chosen
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn candidate(node: u32, willingness: u8, covers: &[u32], chance: f64) -> Candidate {
        Candidate {
            node: NodeId(node),
            willingness,
            is_kept: false,
            covers: covers.iter().map(|&n| (NodeId(n), chance)).collect(),
        }
    }

    fn chosen(candidates: &[Candidate]) -> Vec<u32> {
        select(candidates).into_iter().map(|node| node.0).collect()
    }

    #[test]
    fn willingness_goes_before_coverage() {
        let wide = candidate(1, 3, &[10, 11], 1.0);
        let (left, right) = (candidate(2, 6, &[10], 1.0), candidate(3, 3, &[11], 1.0));
        assert_eq!(chosen(&[wide.clone(), right.clone()]), [1]);
        assert_eq!(chosen(&[wide, left, right]), [1, 2]);
    }

    #[test]
    fn a_node_behind_lossy_links_is_covered_twice() {
        let three = |chance| [1, 2, 3].map(|node| candidate(node, 3, &[10], chance));
        assert_eq!(chosen(&three(0.95)).len(), 1);
        assert_eq!(chosen(&three(0.5)).len(), 2);
    }

    proptest! {
        #[test]
        fn every_two_hop_node_with_a_willing_provider_is_covered(
            neighbors in prop::collection::vec(
                (0..8u8, prop::collection::btree_set(100..130u32, 0..8), 0.1..1.0f64), 0..15),
        ) {
            let candidates: Vec<_> = (0..).zip(neighbors).map(|(node, (will, covers, chance))| {
                candidate(node, will, &Vec::from_iter(covers), chance)
            }).collect();
            let relays = select(&candidates);
            let covered = |pick: &dyn Fn(&Candidate) -> bool| -> BTreeSet<NodeId> {
                candidates.iter().filter(|c| pick(c)).flat_map(|c| &c.covers).map(|c| c.0).collect()
            };
            prop_assert_eq!(covered(&|c| relays.contains(&c.node)), covered(&|c| c.willingness > 0));
            for c in &candidates {
                prop_assert!(c.willingness != WILL_NEVER || !relays.contains(&c.node));
                prop_assert!(c.willingness != WILL_ALWAYS || relays.contains(&c.node));
            }
        }
    }
}
