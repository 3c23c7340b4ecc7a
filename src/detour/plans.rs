//! Paths round the marked links, one for each destination in use.

use std::time::Duration;

use super::marks::{Marks, Penalties};
use crate::base::{Map, NodeId, RateLimit, Time};
use crate::olsr::{Graph, Routes, Tree};
use crate::wire::{Mark, Severity};

/// A flow that is too much for every path congests each one that it tries, and does best on the
/// plain route. Its ways round may fail this often, unless the plain route is severely congested.
const FAILURES: RateLimit = RateLimit::new(Duration::from_secs(10), 5);

/// A new way round also gets the packets that the old way held back, and has this long to pass them.
const CATCHING_UP: Duration = Duration::from_millis(1500);

/// Packets that are on their way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Offered {
    pub packets: usize,
    pub bytes: usize,
    /// Whether their sender adapts its rate to the path, as TCP does.
    pub elastic: bool,
}

#[derive(Debug)]
pub(crate) struct Plan {
    /// From the next hop to the destination. Empty if the plain route is clear.
    pub path: Vec<NodeId>,
    /// The marks that stand in the way of the plain route.
    pub avoids: Vec<Mark>,
    /// What this node has sent along it since the last watch.
    pub(super) load: Offered,
    pub(super) used: bool,
    /// The path holds until then, or until the marks or routes change.
    valid_until: Time,
    moved_at: Time,
    failures: RateLimit,
    /// Whether the path is the plain route, spelt out so that no relay leaves it.
    gave_up: bool,
}

impl Plan {
    fn new() -> Self {
        Self {
            path: Vec::new(),
            avoids: Vec::new(),
            load: Offered::default(),
            used: true,
            valid_until: Time::ZERO,
            moved_at: Time::ZERO,
            failures: FAILURES,
            gave_up: false,
        }
    }

    pub fn goes_round(&self) -> bool {
        !self.path.is_empty() && !self.gave_up
    }

    fn revise(
        &mut self,
        now: Time,
        weights: &Weights<'_>,
        marks: &Marks,
        [plain, best]: [Vec<NodeId>; 2],
    ) {
        let present = std::mem::take(&mut self.path);
        let present = if self.gave_up { Vec::new() } else { present };
        // Relays know their surroundings better, so packets may not be taking the plain route that
        // this node sees. And that route may have moved to an untried link of the same jam.
        let is_alive = |mark: &Mark| marks.get(now, mark.from, mark.to).is_some();
        if present.is_empty() && !self.gave_up {
            self.avoids = Vec::from_iter(marks.just_told(now));
        }
        let suspect = self.avoids.iter().any(is_alive) && weights.is_suspect(&plain);
        let left = if suspect { &self.avoids[..] } else { &[] };
        self.path = weights.choose((&plain, left), &present, best);
        let (moves, troubled) = (self.path != present, weights.trouble(&present) > 0);
        if moves {
            self.moved_at = now;
        }
        if moves && troubled {
            self.failures.allow(now);
        }
        let in_the_way: Vec<_> = marks.iter(now).filter(|m| plain.contains(&m.to)).collect();
        match in_the_way.is_empty() && suspect {
            true => self.avoids.retain(is_alive),
            false => self.avoids = in_the_way,
        }
        let bearable = !self
            .avoids
            .iter()
            .any(|&mark| marks.severity(now, mark) == Severity::Severe);
        let next_try = self.failures.next(now);
        let gives_up = bearable && next_try > now && (moves || troubled);
        self.gave_up = (gives_up || self.path.is_empty()) && !self.avoids.is_empty();
        self.valid_until = if gives_up { next_try } else { Time::NEVER };
        if self.gave_up {
            self.path = plain;
        }
    }
}

/// What all plans share.
#[derive(Debug)]
struct Search {
    /// Of the marks that it was made for.
    version: u64,
    penalties: Penalties,
    tree: Tree,
}

#[derive(Debug, Default)]
pub(super) struct Plans {
    search: Option<Search>,
    /// At most one for each node of the graph.
    pub plans: Map<NodeId, Plan>,
}

impl Plans {
    /// Whether a queue on the link is no reason to leave it, because it lies on a way round that is
    /// new or that avoids a severe failure.
    pub fn bears_queue(&self, now: Time, mark: Mark, marks: &Marks) -> bool {
        let is_severe = |&other: &Mark| marks.severity(now, other) == Severity::Severe;
        let ways_round = self.plans.values().filter(|plan| plan.goes_round());
        let mut bearing = ways_round
            .filter(|plan| now < plan.moved_at + CATCHING_UP || plan.avoids.iter().any(is_severe));
        bearing.any(|plan| (plan.path.windows(2)).any(|link| link == [mark.from, mark.to]))
    }

    /// Whether some plan goes round the link.
    pub fn avoid(&self, mark: Mark) -> bool {
        let is_same = |other: &Mark| (other.from, other.to) == (mark.from, mark.to);
        (self.plans.values()).any(|plan| plan.avoids.iter().any(is_same))
    }

    pub fn handle_new_routes(&mut self) {
        self.search = None;
    }

    pub fn get(
        &mut self,
        now: Time,
        (me, to): (NodeId, NodeId),
        routes: &Routes,
        marks: &Marks,
    ) -> &mut Plan {
        self.search
            .take_if(|search| search.version != marks.version);
        let search = self.search.get_or_insert_with(|| {
            self.plans
                .values_mut()
                .for_each(|plan| plan.valid_until = Time::ZERO);
            let penalties = marks.penalties(now, &routes.graph);
            Search {
                version: marks.version,
                tree: (routes.graph).shortest_paths(|a, b, cost| penalties.weight(a, b, cost)),
                penalties,
            }
        });
        let plan = self.plans.entry(to).or_insert_with(Plan::new);
        plan.used = true;
        if now >= plan.valid_until {
            let weights = Weights {
                me,
                graph: &routes.graph,
                penalties: &search.penalties,
            };
            let plain = routes.path(to);
            let best = search.tree.path(&routes.graph, to);
            let before = plan.path.clone();
            plan.revise(now, &weights, marks, [plain, best]);
            if plan.path != before {
                log::debug!(
                    "from {me} to {to}, packets now go by {:?} to avoid {} links",
                    plan.path,
                    plan.avoids.len()
                );
            }
        }
        plan
    }
}

/// Weighs paths that start at `me`.
struct Weights<'a> {
    me: NodeId,
    graph: &'a Graph,
    penalties: &'a Penalties,
}

impl Weights<'_> {
    /// A way round is taken only if it has less measured trouble than the plain route, never on a
    /// presumed area alone. That route is taken to be as bad as the links in `left`.
    /// The present one stays while it is nearly as good as the best, since a move reorders packets.
    fn choose(
        &self,
        (plain, left): (&[NodeId], &[Mark]),
        present: &[NodeId],
        best: Vec<NodeId>,
    ) -> Vec<NodeId> {
        let stays = !present.is_empty()
            && (self.cost(present).zip(self.cost(&best)))
                .is_some_and(|(now, best)| now <= best + best / 3);
        let path = if stays { present.to_vec() } else { best };
        let left = left.iter().map(|m| self.penalties.proven(m.from, m.to));
        match self.trouble(&path) < left.fold(self.trouble(plain), u64::max) && path != plain {
            true => path,
            false => Vec::new(),
        }
    }

    /// Whether a path enters an area that is presumed to be jammed.
    fn is_suspect(&self, path: &[NodeId]) -> bool {
        path.iter().any(|&node| self.penalties.is_suspect(node))
    }

    fn links(&self, path: &[NodeId]) -> impl Iterator<Item = (NodeId, NodeId)> {
        let from = std::iter::once(self.me).chain(path.iter().copied());
        from.zip(path.iter().copied())
    }

    fn trouble(&self, path: &[NodeId]) -> u64 {
        self.links(path)
            .map(|(a, b)| self.penalties.proven(a, b))
            .sum()
    }

    /// `None` if one of its links is gone.
    fn cost(&self, path: &[NodeId]) -> Option<u64> {
        let cost = |(a, b)| Some(self.penalties.weight(a, b, self.graph.cost(a, b)?));
        self.links(path).map(cost).sum()
    }
}
