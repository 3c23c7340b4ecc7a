//! What each link is like now: who is heard, how well, and whether it answers and keeps up.

mod arrivals;
mod capacity;
mod congestion;
mod cost;
mod crowd;
mod delivery_rate;
mod head_of_line;
mod liveness;
mod lmr;
mod path_mtu;
mod probing;
mod reception;
mod rtt;
mod sensing;
mod state;
mod traffic;

use std::time::Duration;

use head_of_line::HeadOfLine;
pub(crate) use sensing::{MAX_VALIDITY, Sensed};
pub(crate) use state::Link;
pub(crate) use traffic::Departure;

use crate::airtime::{Cast, Outbox, Priority};
use crate::base::{InterfaceId, LinkId, Map, NodeId, Time, Timer};
use crate::wire::Metric;

/// The densest node of the Freifunk maps has 142.
const MAX_LINKS: usize = 1024;
/// The unit of time in which a quality may move by the LMR factor.
const STEP: Duration = Duration::from_secs(1);
/// Another path to a neighbour must be cheaper by this factor to take over.
const SWITCH_MARGIN: f64 = 1.1;
/// A peer is reached across networks that nothing here measures, so a local link wins a tie.
const TUNNEL_HANDICAP: f64 = 1.15;

/// How a control packet came from a neighbour.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Arrival {
    pub link: LinkId,
    pub from: NodeId,
    pub cast: Cast,
}

/// What has happened to the links since the last look.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    /// A two-way link has ended.
    pub lost: bool,
    /// A HELLO has changed the state of a link, or has come over one that is not yet taken up.
    pub met: bool,
    /// A neighbour's estimate of a link is on the move, and needs more broadcasts to settle.
    pub unsettled: bool,
    /// The number of nodes that share an interface's air may have changed.
    pub crowd: bool,
    /// Links or their advertised costs have changed.
    pub topology: bool,
    /// A link has fallen silent, answers again, or has shown its rate.
    pub health: bool,
}

#[derive(Debug)]
pub(crate) struct Links {
    me: NodeId,
    lmr: Option<f64>,
    /// The bytes that a probe's datagram has besides its padding.
    probe_overhead: usize,
    links: Map<LinkId, Link>,
    /// The link that data for each neighbour takes.
    best: Map<NodeId, LinkId>,
    head_of_line: HeadOfLine,
    changes: Changes,
    timer: Timer,
    cost_timer: Timer,
    /// When the qualities of young links, and when those of the others, may move again.
    next_step: Time,
    next_clamped_step: Time,
    /// Times that a two-way link has ended.
    pub lost: u64,
    /// Gaps seen in neighbours' broadcasts.
    pub missed: u64,
}

impl Links {
    pub fn new(me: NodeId, lmr: Option<f64>, probe_overhead: usize) -> Self {
        Self {
            me,
            lmr,
            probe_overhead,
            links: Map::default(),
            best: Map::default(),
            head_of_line: HeadOfLine::default(),
            changes: Changes::default(),
            timer: Timer::default(),
            cost_timer: Timer::default(),
            next_step: Time::ZERO,
            next_clamped_step: Time::ZERO,
            lost: 0,
            missed: 0,
        }
    }

    /// The link, if it is heard.
    pub fn get(&self, id: &LinkId) -> Option<&Link> {
        self.links.get(id).filter(|link| link.heard)
    }

    /// Every link that is heard, one-way ones too.
    pub fn iter(&self) -> impl Iterator<Item = (LinkId, &Link)> {
        let heard = self.links.iter().filter(|(_, link)| link.heard);
        heard.map(|(&id, link)| (id, link))
    }

    /// The usable link that data for `neighbor` takes.
    pub fn best(&self, neighbor: NodeId) -> Option<(LinkId, &Link)> {
        let id = *self.best.get(&neighbor)?;
        Some((id, self.links.get(&id)?))
    }

    /// Each neighbour that data can be sent to, with the metric advertised for it.
    pub fn usable(&self) -> impl Iterator<Item = (NodeId, Metric)> {
        let metric = |(&node, id): (&NodeId, &LinkId)| Some((node, self.get(id)?.metric()?));
        self.best.iter().filter_map(metric)
    }

    /// The links, remembered ones too, and the senders that were never taken up as neighbours.
    pub fn table_sizes(&self) -> [(&'static str, usize); 2] {
        let strangers = self.links.values().filter(|l| l.is_stranger()).count();
        [
            ("links", self.links.len() - strangers),
            ("senders", strangers),
        ]
    }

    pub fn take_changes(&mut self) -> Changes {
        let changes = std::mem::take(&mut self.changes);
        if changes.topology || changes.health {
            self.choose_best();
        }
        changes
    }

    /// Chooses each neighbour's path: the cheapest that answers, unless the present one is nearly
    /// as good.
    fn choose_best(&mut self) {
        let before = std::mem::take(&mut self.best);
        let rank = |id: LinkId, link: &Link| {
            let mut speed = link.speed;
            // A tunnel is not tried merely because it has never been.
            let local = || {
                before
                    .get(&link.node)
                    .and_then(|id| self.links.get(id)?.presumed_rate)
            };
            speed.rate = (link.presumed_rate)
                .or_else(|| local().filter(|_| id.interface == InterfaceId::PEERS));
            let mut cost = speed.metric(link.advertised()?).cost.units();
            if id.interface == InterfaceId::PEERS {
                cost *= TUNNEL_HANDICAP;
            }
            if before.get(&link.node) != Some(&id) {
                cost *= SWITCH_MARGIN;
            }
            Some((link.is_silent(), cost))
        };
        let mut paths = Map::<NodeId, usize>::default();
        for (&id, link) in self.links.iter().filter(|l| rank(*l.0, l.1).is_some()) {
            *paths.entry(link.node).or_default() += 1;
            let best = self.best.entry(link.node).or_insert(id);
            if rank(id, link) < rank(*best, &self.links[&*best]) {
                *best = id;
            }
        }
        for link in self.links.values_mut() {
            link.congestion.capacity.has_parallel_link = paths.get(&link.node) > Some(&1);
        }
        for (node, id) in &self.best {
            if before.get(node).is_some_and(|before| before != id) {
                log::debug!("data for {node} now goes to {}", id.remote);
            }
        }
    }

    /// Forgets the links of the interfaces that `gone` picks.
    pub fn forget(&mut self, gone: impl Fn(InterfaceId) -> bool) {
        self.links.retain(|id, _| !gone(id.interface));
        self.changes.topology = true;
        self.changes.lost = true;
    }

    /// Forgets the links to the nodes that `gone` picks.
    pub fn forget_nodes(&mut self, gone: impl Fn(NodeId) -> bool) {
        self.links.retain(|_, link| !gone(link.node()));
        self.forget(|_| false);
    }

    pub fn handle_timeout(&mut self, now: Time, outbox: &mut Outbox) {
        if self.timer.fire(now) {
            self.links.retain(|_, link| now < link.forget_at());
            for index in 0..self.links.len() {
                if self.links[index].deadline() <= now {
                    self.probe(now, index, outbox);
                    self.update(now, index, |link| link.heard &= now < link.heard_until);
                }
                self.timer.no_later_than(self.links[index].deadline());
            }
        }
        if self.cost_timer.fire(now) {
            self.step_qualities(now, outbox);
        }
    }

    /// Qualities move only here. Clamped ones move no oftener than this node may flood them, or
    /// the steps would add up to a jump in the eyes of the mesh.
    fn step_qualities(&mut self, now: Time, outbox: &Outbox) {
        let clamped_are_due = now >= self.next_clamped_step;
        self.next_step = now + STEP;
        for link in self.links.values_mut() {
            if !link.quality_is_stale(now) {
                continue;
            }
            self.cost_timer.no_later_than(self.next_step);
            let young = link.is_young(now);
            let (measured, before) = (link.measured(), link.advertised());
            if let Some(advertised) = link
                .advertised
                .as_mut()
                .filter(|_| young || clamped_are_due)
            {
                advertised.step(measured, self.lmr.filter(|_| !young));
                if !young {
                    self.next_clamped_step = now + outbox.flood_gap(Priority::Routine);
                }
            }
            self.changes.topology |= link.advertised() != before;
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline().min(self.cost_timer.deadline())
    }
}
