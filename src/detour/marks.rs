//! The links that this node knows to avoid, and what they add to the cost of a path.

use std::collections::BTreeMap;
use std::time::Duration;

use super::suspicion::risks;
use crate::base::{ExpiringMap, NodeId, Time};
use crate::olsr::Graph;
use crate::wire::{Cost, Mark, Severity};

const MAX_MARKS: usize = 256;
/// Long enough for the next packet of a slow flow.
const NEWS: Duration = Duration::from_secs(1);
/// A node that this many congested links lead into is taken to be congested on all, as mildly
/// as on the best of them.
const BLAME: usize = 2;
/// How many times its cost is added to a link that is presumed certain to fail. Each link that is
/// tried in vain costs a quarter of a second, so a way round keeps as far off as the mesh allows.
const JAMMED: f64 = 100.0;
/// A node is in a presumed jam from this risk on.
const SUSPECT: f64 = 0.15;
/// What a mark adds to its link's cost. One that passes most of its load is better than a way
/// through the middle of the jam, and a silent one is worse than any.
const BEARABLE: u64 = 4 * Cost::UNIT;
const SEVERE: u64 = 32 * Cost::UNIT;
const SILENT: u64 = SEVERE << 16;

#[derive(Debug)]
pub(super) struct Marks {
    marks: ExpiringMap<(NodeId, NodeId), (Mark, Severity)>,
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

    pub fn severity(&self, now: Time, mark: Mark) -> Severity {
        match self.marks.get(now, &(mark.from, mark.to)) {
            Some((mark, _)) if mark.is_silent() => Severity::Severe,
            known => known.map_or(Severity::Queueing, |&(_, severity)| severity),
        }
    }

    pub fn iter(&self, now: Time) -> impl Iterator<Item = Mark> {
        self.marks.iter(now).map(|(_, &(mark, _))| mark)
    }

    /// Keeps the centre that was first presumed, so that flows do not pull it to and fro.
    pub fn insert(&mut self, now: Time, (mark, severity): (Mark, Severity), until: Time) {
        let key = (mark.from, mark.to);
        let known = self.marks.get(now, &key).copied();
        let known = known.filter(|(known, _)| known.is_silent() == mark.is_silent());
        let entry = (known.map_or(mark, |(known, _)| known), severity);
        if self.marks.insert(now, key, until, entry) && known != Some(entry) {
            let state = if mark.is_silent() {
                "silent"
            } else {
                "congested"
            };
            log::debug!(
                "the link from {} to {} is {state}: {severity:?}",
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
            let cost = match self.severity(now, mark) {
                _ if mark.is_silent() => SILENT,
                Severity::Severe => SEVERE,
                Severity::Lossy | Severity::Queueing => BEARABLE,
            };
            penalties.links.insert((mark.from, mark.to), cost);
            let into = penalties.blame.entry(mark.to).or_default();
            into.extend((!mark.is_silent()).then_some(cost));
        }
        penalties.risks = risks(graph, &penalties.blame.keys().copied().collect());
        penalties
    }
}

#[derive(Debug, Default)]
pub(super) struct Penalties {
    links: BTreeMap<(NodeId, NodeId), u64>,
    /// The far end of each marked link, with the penalties of the congested ones that lead into it.
    blame: BTreeMap<NodeId, Vec<u64>>,
    risks: BTreeMap<NodeId, f64>,
}

impl Penalties {
    /// For what has been measured.
    pub fn proven(&self, from: NodeId, to: NodeId) -> u64 {
        let blamed = || self.blame.get(&to).filter(|into| into.len() >= BLAME);
        let link = self.links.get(&(from, to));
        link.or_else(|| blamed()?.iter().min()).map_or(0, |&it| it)
    }

    fn risk(&self, node: NodeId) -> f64 {
        self.risks.get(&node).copied().unwrap_or(0.0)
    }

    pub fn is_suspect(&self, node: NodeId) -> bool {
        self.risk(node) >= SUSPECT
    }

    /// What a link of this `cost` weighs, with what has been measured and what is only presumed.
    pub fn weight(&self, from: NodeId, to: NodeId, cost: u64) -> u64 {
        ((cost + self.proven(from, to)) as f64 * (1.0 + JAMMED * self.risk(to))) as u64
    }
}
