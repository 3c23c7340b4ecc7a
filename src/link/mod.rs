//! What each link is like now: who is heard, how well, and whether it answers and keeps up.

mod arrivals;
mod congestion;
mod liveness;
mod lmr;
mod pace;
mod path_mtu;
mod reception;
mod sensing;
mod state;
mod traffic;

use pace::Pace;
pub(crate) use sensing::Greeting;
pub(crate) use state::Link;

use crate::base::{InterfaceId, LinkId, Map, NodeId, Time, Timer};
use crate::outbox::Outbox;
use crate::wire::Quality;

/// The densest node of the Freifunk maps has 142.
const MAX_LINKS: usize = 1024;

/// What has happened to the links since the last look.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Changes {
    /// A neighbour should be sent a HELLO at once.
    pub greet: bool,
    /// A neighbour's estimate of a link is on the move, and needs HELLOs to settle.
    pub hurry: bool,
    /// Links or their advertised costs have changed.
    pub topology: bool,
    /// A link has fallen silent or answers again.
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
    changes: Changes,
    timer: Timer,
    cost_timer: Timer,
    pace: Pace,
    /// Until when some link counts as congested.
    strained_until: Time,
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
            changes: Changes::default(),
            timer: Timer::default(),
            cost_timer: Timer::default(),
            pace: Pace::default(),
            strained_until: Time::ZERO,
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

    /// Each neighbour that data can be sent to, with the quality advertised for it.
    pub fn usable(&self) -> impl Iterator<Item = (NodeId, Quality)> {
        let quality = |(&node, id): (&NodeId, &LinkId)| Some((node, self.get(id)?.advertised()?));
        self.best.iter().filter_map(quality)
    }

    /// Entries in the table, remembered ones too.
    pub fn len(&self) -> usize {
        self.links.len()
    }

    pub fn take_changes(&mut self) -> Changes {
        let changes = std::mem::take(&mut self.changes);
        if changes.topology || changes.health {
            self.choose_best();
        }
        changes
    }

    fn choose_best(&mut self) {
        let rank = |link: &Link| Some((link.is_silent(), link.advertised()?.cost()));
        let before = std::mem::take(&mut self.best);
        for (&id, link) in self.links.iter().filter(|(_, link)| rank(link).is_some()) {
            let best = self.best.entry(link.node).or_insert(id);
            let stays = before.get(&link.node) == Some(&id);
            let order = rank(link).cmp(&rank(&self.links[&*best]));
            if order.is_lt() || (order.is_eq() && stays) {
                *best = id;
            }
        }
    }

    pub fn set_mesh_size(&mut self, nodes: usize) {
        self.pace.set_mesh_size(nodes);
    }

    /// Forgets the links of the interfaces that `gone` picks.
    pub fn forget(&mut self, gone: impl Fn(InterfaceId) -> bool) {
        self.links.retain(|id, _| !gone(id.interface));
        self.changes.topology = true;
        self.changes.greet = true;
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
            self.step_costs(now);
        }
    }

    /// Costs move only here, at their own pace, so no advertisement buys extra movement.
    fn step_costs(&mut self, now: Time) {
        let slack = self.pace.slack();
        let is_stale = |link: &Link| link.cost_is_stale(now, slack);
        let stale = self.links.values().filter(|link| is_stale(link));
        if let Some(all_young) = stale.map(|link| link.is_young(now)).min() {
            self.pace.handle_move(now, all_young);
            self.cost_timer.no_later_than(self.pace.next());
        }
        for link in self.links.values_mut().filter(|link| is_stale(link)) {
            let ratio = self.lmr.filter(|_| !link.is_young(now));
            let (measured, before) = (link.measured(), link.advertised());
            if let Some(advertised) = &mut link.advertised {
                advertised.step(measured, ratio);
            }
            self.changes.topology |= link.advertised() != before;
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline().min(self.cost_timer.deadline())
    }
}
