//! Which links the HELLOs of one interface list.
//!
//! A HELLO that listed every neighbour would grow with the crowd. So in a crowd each lists the next
//! slice of them, and an update beside it those that have changed (after RFC 5614 §4).

use std::collections::BTreeMap;

use crate::base::{InterfaceId, NodeId};
use crate::link::Links;
use crate::olsr::Neighborhood;
use crate::wire::{HelloLink, LinkType, Metric, NeighborType, Quality};

/// Up to this many neighbours are listed whole.
pub(super) const WHOLE: usize = 24;
const SLICE: usize = 12;
const MAX_CHANGES: usize = 12;
/// A change in a delivery ratio, in 255ths, that cannot wait for its slice.
const NOTABLE: u8 = 32;

/// The entry for each neighbour, as a HELLO on `interface` gives it.
pub(super) fn entries(
    interface: InterfaceId,
    links: &Links,
    neighborhood: &Neighborhood,
) -> BTreeMap<NodeId, HelloLink> {
    let mut entries = BTreeMap::<NodeId, HelloLink>::new();
    for (id, link) in links.iter() {
        let node = link.node();
        let link_type = match (id.interface == interface, link.is_two_way()) {
            (true, true) => LinkType::Symmetric,
            (true, false) => LinkType::Asymmetric,
            (false, true) => LinkType::Unspecified,
            (false, false) => continue,
        };
        let entry = entry(node, link_type, link.measured(), (links, neighborhood));
        let kept = entries.entry(node).or_insert(entry);
        let rank = |entry: &HelloLink| (entry.link_type, entry.metric.quality.lq);
        if rank(&entry) > rank(kept) {
            *kept = entry;
        }
    }
    entries
}

pub(super) fn entry(
    node: NodeId,
    link_type: LinkType,
    measured: Quality,
    (links, neighborhood): (&Links, &Neighborhood),
) -> HelloLink {
    let advertised = links.best(node).and_then(|(_, link)| link.metric());
    let neighbor_type = if neighborhood.is_mpr(node) {
        NeighborType::Mpr
    } else if link_type != LinkType::Asymmetric || advertised.is_some() {
        NeighborType::Symmetric
    } else {
        NeighborType::NotNeighbor
    };
    let mut metric = Metric::from(measured);
    metric.cost = advertised.map_or(metric.cost, |advertised| advertised.cost);
    HelloLink {
        node,
        link_type,
        neighbor_type,
        metric,
        routing_mpr: neighborhood.is_routing_mpr(node),
    }
}

/// What one HELLO lists.
#[derive(Debug, Default)]
pub(super) struct Listing {
    /// By address. Any address between two of them is not a neighbour.
    pub run: Vec<HelloLink>,
    pub more_before: bool,
    pub more_after: bool,
    pub changes: Vec<HelloLink>,
}

#[derive(Debug)]
struct Told {
    entry: HelloLink,
    /// How many more updates are to carry it.
    repeats: u8,
}

#[derive(Debug, Default)]
pub(super) struct List {
    /// What the neighbours have been told, lost links too until they have been repeated.
    told: BTreeMap<NodeId, Told>,
    /// Where the next slice begins. `None` is the lowest address.
    cursor: Option<NodeId>,
}

impl List {
    /// `is_legacy` picks the neighbours that read no updates, and so get whole HELLOs.
    pub fn next(
        &mut self,
        entries: BTreeMap<NodeId, HelloLink>,
        is_legacy: impl Fn(NodeId) -> bool,
    ) -> Listing {
        self.note_changes(&entries);
        let untold = |told: &Told| told.repeats > 0;
        let legacy_waits = (self.told.iter()).any(|(&node, told)| untold(told) && is_legacy(node));
        let whole = entries.len() <= WHOLE || legacy_waits;
        let mut listing = match whole {
            true => Listing {
                run: entries.into_values().collect(),
                ..Listing::default()
            },
            false => self.slice(&entries),
        };
        let mut changed: Vec<_> = self.told.values_mut().filter(|told| untold(told)).collect();
        changed.sort_by_key(|told| std::cmp::Reverse(told.repeats));
        for told in changed {
            let listed = whole || listing.run.iter().any(|l| l.node == told.entry.node);
            if !listed && listing.changes.len() < MAX_CHANGES {
                listing.changes.push(told.entry);
            } else if !listed {
                continue;
            }
            told.repeats -= 1;
        }
        (self.told).retain(|_, told| untold(told) || told.entry.link_type != LinkType::Lost);
        listing
    }

    fn note_changes(&mut self, entries: &BTreeMap<NodeId, HelloLink>) {
        for (node, told) in &mut self.told {
            if !entries.contains_key(node) && told.entry.link_type != LinkType::Lost {
                told.entry.link_type = LinkType::Lost;
                told.entry.neighbor_type = NeighborType::NotNeighbor;
                (told.entry.routing_mpr, told.repeats) = (false, 2);
            }
        }
        for (&node, &entry) in entries {
            let told = self.told.entry(node).or_insert(Told { entry, repeats: 1 });
            let role = |entry: HelloLink| (entry.code(), entry.routing_mpr);
            let [old, new] = [told.entry, entry].map(|entry| entry.metric.quality);
            let repeats = match role(told.entry) != role(entry) {
                true => 2,
                false => u8::from(old.lq.abs_diff(new.lq) >= NOTABLE),
            };
            told.repeats = told.repeats.max(repeats);
            if told.repeats > 0 {
                told.entry = entry;
            }
        }
    }

    /// Each slice begins with the last entry of the one before, so that their scopes leave no gap.
    fn slice(&mut self, entries: &BTreeMap<NodeId, HelloLink>) -> Listing {
        let before = self.cursor.and_then(|at| entries.range(..=at).next_back());
        let mut rest = entries.range(before.map_or(NodeId(0), |(&node, _)| node)..);
        let run: Vec<_> = rest.by_ref().take(SLICE).map(|(_, &entry)| entry).collect();
        let more_after = rest.next().is_some();
        self.cursor = run.last().map(|last| last.node).filter(|_| more_after);
        Listing {
            run,
            more_before: before.is_some(),
            more_after,
            changes: Vec::new(),
        }
    }
}
