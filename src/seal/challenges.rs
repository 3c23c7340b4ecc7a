//! Senders that hold the key but may be recordings, and the challenges that find out.
//!
//! The first tries go one hop. Later ones are flooded ever further, because a sender that is heard
//! over a one-way link can be reached only round the loop.

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng as _;

use super::window::Window;
use crate::base::{
    DropReason, InterfaceId, LinkId, Map, NodeId, RateLimit, Rng, Time, Timer, jitter,
};
use crate::outbox::{Outbox, To};
use crate::wire::Envelope;
use crate::wire::seal::{Challenge, Label, SessionId};

/// As many as there may be links.
const MAX_PENDING: usize = 1024;
const KEPT: Duration = Duration::from_secs(300);
/// Tries pause while the sender has not been heard for two HELLO intervals.
const PAUSE_AFTER: Duration = Duration::from_secs(4);
/// The wait after the first try. It grows by half each time.
const FIRST_WAIT: Duration = Duration::from_millis(30);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// Keeps those who heard one broadcast from colliding.
const JITTER: Duration = Duration::from_millis(5);
/// The hops that each of the first tries goes. The last is over twice the longest source route.
const REACH: [u8; 11] = [1, 1, 1, 2, 4, 8, 16, 32, 64, 64, 64];
const FURTHEST: u8 = REACH[REACH.len() - 1];
/// Of the tries after those, one in this many is flooded.
const FLOOD_EVERY: u16 = 8;
/// Another node's tries that tell of a new one-way link, which may have closed a loop.
const NEWS: RangeInclusive<u16> = 5..=8;
/// The least time between a try and one that news brings forward.
const NEWS_WAIT: Duration = Duration::from_millis(500);
/// After this many tries, about a second, the sender is reported as heard one way.
const OVERDUE: u16 = 8;
const REPORTED: Duration = Duration::from_secs(20);
const TRIES: RateLimit = RateLimit::new(Duration::from_millis(2), 1024);
const FLOODS: RateLimit = RateLimit::new(Duration::from_millis(50), 128);

/// Who an authentic datagram says that it is from, and how it came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claimant {
    pub node: NodeId,
    pub link: LinkId,
}

impl Claimant {
    /// A peer that calls in gets no broadcasts until it has a link, so it must be named.
    pub(super) fn as_peer(self) -> Option<To> {
        (self.link.interface == InterfaceId::PEERS).then_some(To::Link(self.link, self.node))
    }
}

struct Pending {
    nonce: [u8; 10],
    claimant: Claimant,
    /// Keeps a recording that is played over and over from having an effect each time.
    window: Window,
    heard: Time,
    tries: u16,
    tried: Time,
    next_try: Time,
    flood_next: bool,
}

impl Pending {
    fn deadline(&self) -> Time {
        match self.next_try < self.heard + PAUSE_AFTER {
            true => self.next_try,
            false => Time::NEVER,
        }
    }

    /// Counts a try, and gives the hops that it should go.
    fn try_again(&mut self, now: Time, rng: &mut Rng) -> u8 {
        let floods = std::mem::take(&mut self.flood_next) || self.tries.is_multiple_of(FLOOD_EVERY);
        let reach = match REACH.get(usize::from(self.tries)) {
            Some(&reach) => reach,
            None if floods => FURTHEST,
            None => 1,
        };
        let wait = FIRST_WAIT.mul_f64(1.5f64.powi(self.tries.min(16).into()));
        self.next_try = now + wait.min(LONGEST_WAIT) + jitter(rng, JITTER);
        self.tried = now;
        self.tries = self.tries.checked_add(1).unwrap_or(REACH.len() as u16);
        reach
    }
}

pub(super) struct Challenges {
    me: NodeId,
    pending: Map<SessionId, Pending>,
    timer: Timer,
    tries: RateLimit,
    floods: RateLimit,
    news: RateLimit,
}

impl Challenges {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            pending: Map::default(),
            timer: Timer::default(),
            tries: TRIES,
            floods: FLOODS,
            news: RateLimit::new(FIRST_WAIT, 1),
        }
    }

    /// Notes an authentic datagram, and gives the challenge that its session must answer. In a full
    /// table the session that has been silent longest gives way, so recordings cannot hold it.
    pub fn hear(
        &mut self,
        now: Time,
        label: Label,
        claimant: Claimant,
        rng: &mut Rng,
    ) -> Result<Challenge, DropReason> {
        let session = label.session;
        if self.pending.len() >= MAX_PENDING && !self.pending.contains_key(&session) {
            let stalest = (0..self.pending.len()).min_by_key(|&index| self.pending[index].heard);
            self.pending.swap_remove_index(stalest.unwrap_or(0));
        }
        let pending = self.pending.entry(session).or_insert_with(|| Pending {
            nonce: rng.random(),
            claimant,
            window: Window::default(),
            heard: now,
            tries: 0,
            tried: now,
            next_try: now + jitter(rng, JITTER),
            flood_next: false,
        });
        if !pending.window.is_new(label.count) {
            return Err(DropReason::Replayed);
        }
        pending.window.insert(label.count);
        (pending.claimant, pending.heard) = (claimant, now);
        pending.next_try = pending.next_try.max(now);
        self.timer.no_later_than(pending.deadline());
        let nonce = pending.nonce;
        Ok(Challenge { session, nonce })
    }

    pub fn forget(&mut self, session: SessionId) {
        self.pending.swap_remove(&session);
    }

    pub fn is_own(&self, challenge: &Challenge) -> bool {
        let pending = self.pending.get(&challenge.session);
        pending.is_some_and(|pending| pending.nonce == challenge.nonce)
    }

    /// Another node's challenge has come by, on its try of this number.
    pub fn notice(&mut self, now: Time, number: u16) {
        if NEWS.contains(&number) && self.news.allow(now) {
            for pending in self.pending.values_mut() {
                pending.flood_next = true;
                pending.next_try = pending.next_try.min(now.max(pending.tried + NEWS_WAIT));
                self.timer.no_later_than(pending.deadline());
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Time, outbox: &mut Outbox, rng: &mut Rng) {
        if !self.timer.fire(now) {
            return;
        }
        for (&session, pending) in &mut self.pending {
            if pending.deadline() <= now {
                let (sequence, nonce) = (pending.tries, pending.nonce);
                let reach = pending.try_again(now, rng);
                let floods = reach > 1 && self.floods.allow(now);
                let envelope = Envelope {
                    ttl: if floods { reach } else { 1 },
                    sequence,
                    ..Envelope::direct(self.me)
                };
                let peer = pending.claimant.as_peer();
                let all = (floods || peer.is_none()).then_some(To::All);
                for to in peer
                    .into_iter()
                    .chain(all)
                    .filter(|_| self.tries.allow(now))
                {
                    outbox.send(now, to, envelope, &Challenge { session, nonce });
                }
            }
            self.timer.no_later_than(pending.deadline());
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }

    pub fn expire(&mut self, now: Time) {
        self.pending.retain(|_, pending| now < pending.heard + KEPT);
    }

    pub fn unanswered(&self, now: Time) -> impl Iterator<Item = (Claimant, Time)> {
        let overdue = self.pending.values().filter(|p| p.tries >= OVERDUE);
        let recent = overdue.filter(move |pending| now < pending.heard + REPORTED);
        recent.map(|pending| (pending.claimant, pending.heard))
    }

    pub fn len(&self) -> usize {
        self.pending.len()
    }
}
