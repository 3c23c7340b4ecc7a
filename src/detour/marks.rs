//! The links that this node knows to avoid, and what they add to the cost of a path.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::base::{ExpiringMap, NodeId, Time};
use crate::olsr::Graph;
use crate::wire::{Cost, Mark};

const MAX_MARKS: usize = 256;
/// Long enough for the next packet of a slow flow.
const NEWS: Duration = Duration::from_secs(1);
/// A node that this many congested links lead into is taken to be congested on all.
const BLAME: usize = 2;
/// What each mark adds, on suspicion, for entering its link's far end, a neighbour of that or of its
/// centre, and a node two hops from the far end. The sums peak where the jam is. A jammer drowns
/// long links well beyond its range, and those inside it may seem merely silent.
const FAR_END: u64 = 24 * Cost::UNIT;
const AREA: u64 = 4 * Cost::UNIT;
const EDGE: u64 = 2 * Cost::UNIT;
/// For a congested link: worth any way round that is not itself nearly useless.
const CONGESTED: u64 = 32 * Cost::UNIT;
const SILENT: u64 = CONGESTED << 16;

#[derive(Debug)]
pub(super) struct Marks {
    /// Each with whether it is severe.
    marks: ExpiringMap<(NodeId, NodeId), (Mark, bool)>,
    /// Counts the changes, so that plans know when they are out of date.
    pub version: u64,
    /// The last link that this node's packets met although no plan expected it, and until when that is news.
    told: Option<(Mark, Time)>,
}

impl Marks {
    pub fn new() -> Self {
        Self {
            marks: ExpiringMap::new(MAX_MARKS),
            version: 0,
            told: None,
        }
    }

    pub fn len(&self) -> usize {
        self.marks.len()
    }

    pub fn get(&self, now: Time, from: NodeId, to: NodeId) -> Option<Mark> {
        self.marks.get(now, &(from, to)).map(|&(mark, _)| mark)
    }

    pub fn is_severe(&self, now: Time, mark: Mark) -> bool {
        let known = self.marks.get(now, &(mark.from, mark.to));
        known.is_some_and(|&(mark, severe)| severe || mark.is_silent())
    }

    pub fn iter(&self, now: Time) -> impl Iterator<Item = Mark> {
        self.marks.iter(now).map(|(_, &(mark, _))| mark)
    }

    /// Keeps the centre that was first presumed, so that flows do not pull it to and fro.
    pub fn insert(&mut self, now: Time, (mark, severe): (Mark, bool), until: Time) {
        let key = (mark.from, mark.to);
        let known = self.marks.get(now, &key).copied();
        let known = known.filter(|(known, _)| known.is_silent() == mark.is_silent());
        let entry = (known.map_or(mark, |(known, _)| known), severe);
        if self.marks.insert(now, key, until, entry) && known != Some(entry) {
            let state = if mark.is_silent() {
                "silent"
            } else {
                "congested"
            };
            log::debug!(
                "the link from {} to {} is {state}; severe: {severe}",
                mark.from,
                mark.to
            );
            self.version += 1;
        }
    }

    pub fn set_told(&mut self, now: Time, mark: Mark) {
        self.told = Some((mark, now + NEWS));
        self.version += 1;
    }

    pub fn just_told(&self, now: Time) -> Option<Mark> {
        let (mark, _) = self.told.filter(|&(_, until)| now < until)?;
        self.get(now, mark.from, mark.to)
    }

    pub fn remove(&mut self, from: NodeId, to: NodeId) {
        self.version += u64::from(self.marks.remove(&(from, to)).is_some());
    }

    pub fn expire(&mut self, now: Time) {
        let before = self.marks.len();
        self.marks.expire(now);
        self.version += u64::from(self.marks.len() != before);
    }

    pub fn penalties(&self, now: Time, graph: &Graph) -> Penalties {
        let mut penalties = Penalties::default();
        for mark in self.iter(now) {
            let cost = if mark.is_silent() { SILENT } else { CONGESTED };
            penalties.links.insert((mark.from, mark.to), cost);
            let around = |node: NodeId| graph.links(node).map(|(neighbor, _)| neighbor);
            let two_hops = BTreeSet::from_iter(around(mark.to).flat_map(around));
            penalties.suspect([mark.to], FAR_END);
            penalties.suspect(around(mark.to), AREA);
            penalties.suspect(two_hops, EDGE);
            if !mark.is_silent() {
                penalties.suspect(around(mark.centre).chain([mark.centre]), AREA);
                *penalties.blame.entry(mark.to).or_default() += 1;
            }
        }
        penalties
    }
}

#[derive(Debug, Default)]
pub(super) struct Penalties {
    links: BTreeMap<(NodeId, NodeId), u64>,
    blame: BTreeMap<NodeId, usize>,
    suspicion: BTreeMap<NodeId, u64>,
}

impl Penalties {
    fn suspect(&mut self, nodes: impl IntoIterator<Item = NodeId>, cost: u64) {
        for node in nodes {
            *self.suspicion.entry(node).or_default() += cost;
        }
    }

    /// For what has been measured.
    pub fn proven(&self, from: NodeId, to: NodeId) -> u64 {
        let blamed = self.blame.get(&to).is_some_and(|&marks| marks >= BLAME);
        let link = self.links.get(&(from, to)).copied();
        link.unwrap_or(if blamed { CONGESTED } else { 0 })
    }

    /// For that, and for what is only presumed.
    pub fn total(&self, from: NodeId, to: NodeId) -> u64 {
        self.proven(from, to) + self.suspicion.get(&to).copied().unwrap_or(0)
    }
}
