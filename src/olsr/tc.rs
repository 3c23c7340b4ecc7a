//! Which links this node advertises in its TC, and how urgent a new one is.
//!
//! Least-cost paths need only the links that one end has chosen as a routing MPR (RFC 7181 §18.5),
//! and both ends list those. Detours want more, so a node with few links lists them all.

use std::collections::BTreeMap;

use super::Neighborhood;
use crate::airtime::Priority;
use crate::base::NodeId;
use crate::link::Links;
use crate::lsdb::Draft;
use crate::wire::{Metric, Tc};

/// A node with this many links or fewer lists them all.
const FEW: usize = 8;
/// A link that is no longer needed stays while the TC has at most this many, since dropping it
/// would take a flood, and needing it again another.
const SHORT: usize = 12;
/// A cost that has changed by this factor is as much news as a lost link.
const JUMP: f64 = 2.0;

#[derive(Debug, Default)]
pub(super) struct Advertised {
    /// As in the last TC.
    links: BTreeMap<NodeId, Metric>,
}

/// Whether least-cost paths need the link. A node of ukai 0.1 uses only links that both ends list.
fn is_needed(node: NodeId, links: &Links, neighborhood: &Neighborhood) -> bool {
    neighborhood.is_routing_link(node) || links.best(node).is_some_and(|(_, l)| l.is_legacy())
}

impl Advertised {
    /// How urgently a new TC is needed, if at all.
    pub fn urgency(&self, links: &Links, neighborhood: &Neighborhood) -> Option<Priority> {
        let few = links.usable().count() <= FEW;
        let mut needed = 0;
        let changed = links.usable().filter_map(|(node, metric)| {
            let is_needed = is_needed(node, links, neighborhood);
            needed += usize::from(is_needed);
            let Some(&listed) = self.links.get(&node) else {
                let optional = few.then_some(Priority::Routine);
                return is_needed.then_some(Priority::Topology).or(optional);
            };
            let factor = metric.cost.units() / listed.cost.units();
            match factor.max(factor.recip()) >= JUMP {
                true => Some(Priority::Topology),
                false => (metric != listed && (is_needed || few)).then_some(Priority::Routine),
            }
        });
        let changed = changed.max();
        let lost = self.links.keys().any(|&node| links.best(node).is_none());
        let bloated = self.links.len() > needed + SHORT;
        (changed.max(lost.then_some(Priority::Topology))).max(bloated.then_some(Priority::Routine))
    }

    /// Chooses the links for a new TC.
    pub fn revise(&mut self, links: &Links, neighborhood: &Neighborhood) {
        let few = links.usable().count() <= FEW;
        let (needed, others): (Vec<_>, Vec<_>) =
            (links.usable()).partition(|&(node, _)| few || is_needed(node, links, neighborhood));
        let kept = others.into_iter().filter(|l| self.links.contains_key(&l.0));
        let kept = kept.take(SHORT.saturating_sub(needed.len()));
        self.links = kept.chain(needed).collect();
    }

    pub fn compose(&self, draft: &mut Draft) {
        let ansn = draft.sequence();
        let links = Vec::from_iter(self.links.iter().map(|(&node, &metric)| (node, metric)));
        let none = links.is_empty().then_some(&links[..]);
        for part in links.chunks(Tc::MAX_LINKS).chain(none) {
            draft.push(&Tc {
                ansn,
                whole: part.len() == links.len(),
                links: part.to_vec(),
            });
        }
    }
}
