//! When HELLOs are sent, and what they say.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Neighborhood;
use crate::base::{InterfaceId, NodeId, RateLimit, Rng, Time, Timer, jitter};
use crate::link::Links;
use crate::wire::{Hello, HelloLink, LinkType, NeighborType, TimeByte};

/// Two seconds, as in RFC 3626, which is the pace of a quiet network.
const INTERVAL: TimeByte = TimeByte(0x05);
/// Twenty seconds. A link in use is probed long before that, so it may be generous.
pub(super) const VALIDITY: TimeByte = TimeByte(0x48);
/// After a change the interval starts here, and grows by half each time.
const FIRST_INTERVAL: Duration = Duration::from_millis(125);
/// A neighbour whose estimate is moving gets 48 samples in twelve seconds.
const HURRIED_INTERVAL: Duration = Duration::from_millis(250);
const HURRY: Duration = Duration::from_secs(12);
/// Where many estimates keep moving, more HELLOs would only collide and move them further.
const HURRIES: RateLimit = RateLimit::new(Duration::from_secs(60), 2);
/// Long enough for neighbours that saw the same event not to collide.
const TRIGGER_JITTER: Duration = Duration::from_millis(15);

#[derive(Debug)]
pub(super) struct Schedule {
    timer: Timer,
    interval: Duration,
    hurry_until: Time,
    hurries: RateLimit,
    limit: RateLimit,
}

impl Schedule {
    pub fn new(now: Time) -> Self {
        Self {
            timer: Timer::at(now),
            interval: FIRST_INTERVAL,
            hurry_until: now,
            hurries: HURRIES,
            limit: RateLimit::new(FIRST_INTERVAL, 6),
        }
    }

    /// Sends a HELLO at once, and a few more soon after in case it is lost.
    pub fn trigger(&mut self, now: Time, rng: &mut Rng) {
        self.interval = FIRST_INTERVAL;
        self.advance(now, rng);
    }

    /// Sends the next HELLO at once.
    pub fn advance(&mut self, now: Time, rng: &mut Rng) {
        let soon = self.limit.next(now) + jitter(rng, TRIGGER_JITTER);
        self.timer.no_later_than(soon);
    }

    pub fn hurry(&mut self, now: Time) {
        if now >= self.hurry_until && self.hurries.allow(now) {
            self.hurry_until = now + HURRY;
            self.timer.no_later_than(now + HURRIED_INTERVAL);
        }
    }

    /// Whether a HELLO is due. If so, the next is scheduled.
    pub fn fire(&mut self, now: Time, rng: &mut Rng) -> bool {
        if !self.timer.fire(now) {
            return false;
        }
        self.limit.allow(now);
        let mut interval = self.interval;
        if now < self.hurry_until {
            interval = interval.min(HURRIED_INTERVAL);
        }
        self.timer = Timer::at(now + (interval - jitter(rng, interval / 8)));
        self.interval = (self.interval * 3 / 2).min(INTERVAL.duration());
        true
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}

/// The HELLO for one interface, in as many messages as it needs.
pub(super) fn compose(
    interface: InterfaceId,
    willingness: u8,
    links: &Links,
    neighborhood: &Neighborhood,
) -> Vec<Hello> {
    let mut entries = BTreeMap::<NodeId, HelloLink>::new();
    for (id, link) in links.iter() {
        let node = link.node();
        let link_type = match (id.interface == interface, link.is_two_way()) {
            (true, true) => LinkType::Symmetric,
            (true, false) => LinkType::Asymmetric,
            (false, true) => LinkType::Unspecified,
            (false, false) => continue,
        };
        let neighbor_type = if neighborhood.is_mpr(node) {
            NeighborType::Mpr
        } else if link.is_two_way() || links.best(node).is_some() {
            NeighborType::Symmetric
        } else {
            NeighborType::NotNeighbor
        };
        let entry = HelloLink {
            node,
            link_type,
            neighbor_type,
            quality: link.measured(),
        };
        let kept = entries.entry(node).or_insert(entry);
        if (entry.link_type, entry.quality.lq) > (kept.link_type, kept.quality.lq) {
            *kept = entry;
        }
    }
    split(willingness, &Vec::from_iter(entries.into_values()))
}

/// Each part repeats the last entry of the one before, so that their scopes leave no gap.
pub(super) fn split(willingness: u8, mut sorted: &[HelloLink]) -> Vec<Hello> {
    let mut parts = Vec::new();
    loop {
        let mut links = sorted[..sorted.len().min(Hello::MAX_LINKS)].to_vec();
        links.sort_by_key(HelloLink::code);
        let more_after = links.len() < sorted.len();
        parts.push(Hello {
            interval: INTERVAL,
            willingness,
            more_before: !parts.is_empty(),
            more_after,
            links,
        });
        if !more_after {
            return parts;
        }
        sorted = &sorted[Hello::MAX_LINKS - 1..];
    }
}
