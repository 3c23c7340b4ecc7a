//! Chooses a unicast packet's next hop, going round links that are congested or silent.

mod marks;
mod mode;
mod notices;
mod plans;
mod suspicion;
mod tables;
mod trial;
mod upstream;

use marks::Marks;
pub(crate) use mode::DetourMode;
use notices::NoticeBackoff;
use plans::Plans;
pub(crate) use plans::{Offered, Plan};
pub(crate) use tables::Entry;
use trial::CongestedLink;
use upstream::Upstream;

use crate::base::{DropReason, ExpiringMap, Map, NodeId, Time, Timer};
use crate::context::Context;
use crate::olsr::Routes;
use crate::wire::{Header, Hop, MAX_MARKS, Mark, Path, Severity};

const MAX_TOLD: usize = 1024;
/// Entries of the paper's tables that are kept at once.
const MAX_ENTRIES: usize = 4096;
/// Control retraces no more than the first 32 of its 128 hops, in case the ways back form a circle.
const RETRACED_UNTIL: u8 = 96;
/// The 16-bit distance in a packet counts 16ths of a clean link's cost.
const DISTANCE_SHIFT: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Choice {
    pub next_hop: NodeId,
    /// Whether this node has sent the packet off the plain route.
    pub detoured: bool,
}

#[derive(Debug)]
pub(crate) struct Detours {
    me: NodeId,
    mode: DetourMode,
    marks: Marks,
    plans: Plans,
    /// The paper's tables, by next hop and centre, as far as they have been needed.
    entries: Map<(NodeId, NodeId), Entry>,
    /// By neighbour.
    congested: Map<NodeId, CongestedLink>,
    /// By origin, neighbour, and whether the link is silent, and how bad it is.
    told: ExpiringMap<(NodeId, NodeId, bool, Severity), NoticeBackoff>,
    upstream: Upstream,
    watch_timer: Timer,
}

impl Detours {
    pub fn new(me: NodeId, mode: DetourMode) -> Self {
        Self {
            me,
            mode,
            marks: Marks::new(),
            plans: Plans::default(),
            entries: Map::default(),
            congested: Map::default(),
            told: ExpiringMap::new(MAX_TOLD),
            upstream: Upstream::new(),
            watch_timer: Timer::default(),
        }
    }

    pub fn handle_new_routes(&mut self) {
        self.plans.handle_new_routes();
        self.entries.clear();
    }

    /// Chooses the next hop, and writes into `header` what the nodes ahead need to know.
    /// `hop` is as it arrived, and `load` is what this node's own host is sending.
    pub fn steer(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        (hop, header): (&mut Hop, &mut Header),
        load: Offered,
    ) -> Result<Choice, DropReason> {
        let tells_origin = hop.origin != self.me && !header.control;
        if tells_origin && hop.from != self.me {
            self.upstream.record(cx.now, hop);
        }
        if let Some(next_hop) = self.retrace(cx, hop, header) {
            hop.distance = u16::MAX;
            let detoured = false;
            return Ok(Choice { next_hop, detoured });
        }
        if let Some(route) = &header.route {
            let mut ahead = route.iter().copied().chain([hop.destination]);
            let next_hop = ahead.next().unwrap_or(hop.destination);
            // A route that was too long for its option ends short of the destination.
            let is_link = !route.is_empty() || routes.graph.touches(self.me, next_hop);
            let mark = is_link.then(|| self.inspect(cx, next_hop, || ahead.next()));
            if let Some(mark) = mark.flatten().filter(|_| tells_origin) {
                self.notify(cx, hop.origin, mark);
            }
            if mark.is_some_and(|mark| mark.is_none_or(|mark| !mark.is_silent())) {
                let detoured = false;
                return Ok(Choice { next_hop, detoured });
            }
            header.route = None;
            let me = self.me;
            for mark in header.marks.take().into_iter().filter(|m| m.from != me) {
                self.learn(cx.now, mark, Severity::Severe);
            }
        }

        let route = routes.get(hop.destination).ok_or(DropReason::NoRoute)?;
        let next_hop = route.next_hop;
        let mark = self.inspect(cx, next_hop, || routes.centre(hop.destination));
        let unheeded = mark.is_some_and(|mark| tells_origin && self.notify(cx, hop.origin, mark));
        let stuck = mark.is_some_and(|mark| mark.is_silent());
        // A relay cannot tell where the packet has been, so its way round is the last resort.
        let plans = hop.origin == self.me || stuck || unheeded;
        let planned = plans.then(|| self.by_plan(cx, routes, (hop, header), stuck, load));
        let round = match planned.flatten() {
            None => self.by_tables(cx, routes, (hop, header), next_hop)?,
            planned => planned,
        };
        if let Some(choice) = round {
            hop.distance = u16::MAX;
            return Ok(choice);
        }

        // If the packet has come no nearer, this node and the last disagree about the topology and
        // might pass it to and fro. It is then bound to this node's path.
        let distance = u16::try_from(route.cost >> DISTANCE_SHIFT).unwrap_or(u16::MAX);
        if std::mem::replace(&mut hop.distance, distance) <= distance && hop.from != self.me {
            header.route = Some(relays(&routes.path(hop.destination), 0));
        }
        let detoured = false;
        Ok(Choice { next_hop, detoured })
    }

    /// The next hop of control for a node whose own packets have just passed here.
    fn retrace(&self, cx: &Context<'_>, hop: &Hop, header: &Header) -> Option<NodeId> {
        // After a plain hop, as by a released node, it could come round to here again.
        let is_free = header.control
            && hop.distance == u16::MAX
            && header.route.is_none()
            && hop.limit > RETRACED_UNTIL;
        let neighbor = is_free.then(|| self.upstream.towards(cx.now, hop.destination))??;
        let (_, link) = cx.links.best(neighbor)?;
        (neighbor != hop.from && !link.is_silent()).then_some(neighbor)
    }

    /// Source-routes the packet round the known marks, if that is better than going on.
    fn by_plan(
        &mut self,
        cx: &Context<'_>,
        routes: &Routes,
        (hop, header): (&Hop, &mut Header),
        stuck: bool,
        load: Offered,
    ) -> Option<Choice> {
        if self.marks.len() == 0 {
            return None;
        }
        // A way round may begin with a link that has turned bad too. Each turn marks another one.
        let ends = (self.me, hop.destination);
        let mut inspected = None;
        while inspected.replace(self.marks.version) != Some(self.marks.version) {
            let path = &self.plans.get(cx.now, ends, routes, &self.marks).path;
            let (first, second) = (*path.first()?, path.get(1).copied());
            self.inspect(cx, first, || second);
        }
        let plan = self.plans.get(cx.now, ends, routes, &self.marks);
        // TCP offers only what the path takes, so the link it left must prove that it takes more.
        let factor = if load.elastic { 2 } else { 1 };
        plan.load.packets += factor * load.packets;
        plan.load.bytes += factor * load.bytes;

        let next_hop = *plan.path.first()?;
        // Only a link that has broken is worth going back for. A congested one will answer again.
        let link = cx.links.best(routes.get(hop.destination)?.next_hop);
        let is_broken = stuck && link.is_none_or(|(_, l)| l.congested_until(cx.now).is_none());
        let mut behind = routes.path_back(hop.origin).chain([hop.from]);
        if !is_broken && behind.any(|node| plan.path.contains(&node)) {
            return None;
        }
        let detoured = plan.goes_round();
        let avoided = plan.avoids.iter().filter(|_| detoured);
        header.marks = avoided.copied().take(MAX_MARKS).collect();
        header.route = Some(relays(&plan.path, header.marks.len()));
        Some(Choice { next_hop, detoured })
    }

    /// The paper's steps 1 to 4. `None` means the plain route.
    fn by_tables(
        &mut self,
        cx: &Context<'_>,
        routes: &Routes,
        (hop, header): (&Hop, &mut Header),
        next_hop: NodeId,
    ) -> Result<Option<Choice>, DropReason> {
        let carried = header.marks.take().first().copied();
        let two_tables = self.mode == DetourMode::TwoTables;
        if !(two_tables || self.mode == DetourMode::OneTable) || next_hop == hop.destination {
            return Ok(None);
        }
        let open = |node: NodeId| {
            let link = cx.links.best(node);
            link.is_some_and(|(_, link)| link.congested_until(cx.now).is_none())
        };
        let carried = carried.filter(|mark| tables::in_area(&routes.graph, mark.centre, next_hop));
        let mark = match carried {
            Some(mark) => mark,
            None if open(next_hop) => return Ok(None),
            None => Mark {
                from: self.me,
                to: next_hop,
                centre: routes.centre(hop.destination).unwrap_or(next_hop),
            },
        };
        if self.entries.len() >= MAX_ENTRIES {
            self.entries.clear();
        }
        let compute = || Entry::compute(&routes.graph, self.me, next_hop, mark.centre);
        let mut entry = *self
            .entries
            .entry((next_hop, mark.centre))
            .or_insert_with(compute);
        // The second table and the test of the previous hop are what the paper adds to the first.
        entry.second.take_if(|_| !two_tables);
        let previous = (two_tables && carried.is_some()).then_some(hop.from);
        header.marks.push(mark);
        let round = entry.choose(&routes.graph, previous, open);
        let (next_hop, detoured) = (round.ok_or(DropReason::NoDetour)?, true);
        Ok(Some(Choice { next_hop, detoured }))
    }

    pub fn marks(&self, now: Time) -> impl Iterator<Item = Mark> {
        self.marks.iter(now)
    }

    /// The ways round that are in use, by destination.
    pub fn plans(&self) -> impl Iterator<Item = (NodeId, &Plan)> {
        let plans = self.plans.plans.iter().filter(|_| self.marks.len() > 0);
        plans
            .map(|(&to, plan)| (to, plan))
            .filter(|(_, plan)| plan.goes_round())
    }

    /// Entries in all its tables.
    pub fn len(&self) -> usize {
        self.marks.len()
            + self.plans.plans.len()
            + self.entries.len()
            + self.congested.len()
            + self.told.len()
            + self.upstream.len()
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        self.upstream.expire(now);
    }

    pub fn deadline(&self) -> Time {
        let trials = self.congested.values().map(|link| link.due);
        trials.fold(self.watch_timer.deadline(), Time::min)
    }
}

/// The relays of `path`, as many as fit the header beside `marks` marks.
fn relays(path: &[NodeId], marks: usize) -> Path {
    let taken = if marks == 0 { 0 } else { 1 + 3 * marks };
    let room = Path::new().capacity() - taken;
    path.iter()
        .copied()
        .take(room.min(path.len().saturating_sub(1)))
        .collect()
}

#[cfg(test)]
mod tests;
