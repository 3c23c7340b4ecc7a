//! Other nodes' challenges: each try is passed on or answered once.

use std::time::Duration;

use super::Trust;
use crate::airtime::{Priority, To};
use crate::base::{ExpiringMap, Time, Timer, jitter};
use crate::context::Context;
use crate::wire::Envelope;
use crate::wire::seal::Challenge;

const MAX_SEEN: usize = 8192;
/// A flood has passed by this time.
const SEEN_KEPT: Duration = Duration::from_secs(5);
/// Keeps the relays of one flood from colliding.
const JITTER: Duration = Duration::from_millis(5);

pub(super) struct Relay {
    seen: ExpiringMap<(Challenge, u16), ()>,
    /// Those that wait out the jitter. Each is in `seen` too, which bounds them.
    held: Vec<(Priority, Envelope, Challenge)>,
    timer: Timer,
}

impl Relay {
    pub fn new() -> Self {
        Self {
            seen: ExpiringMap::new(MAX_SEEN),
            held: Vec::new(),
            timer: Timer::default(),
        }
    }

    /// Whether the try of this number has not been answered yet. A full table stops no answer.
    pub fn is_unanswered(&mut self, now: Time, challenge: Challenge, number: u16) -> bool {
        let is_new = self.seen.get(now, &(challenge, number)).is_none();
        (self.seen).insert(now, (challenge, number), now + SEEN_KEPT, ());
        is_new
    }

    /// `trust` is that in the neighbour that carried it here. On a loop of one-way links nobody is
    /// proven at first, but recordings must not take the air that routing needs.
    pub fn pass_on(
        &mut self,
        cx: &mut Context<'_>,
        trust: Trust,
        challenge: Challenge,
        envelope: Envelope,
    ) {
        let (now, attempt) = (cx.now, (challenge, envelope.sequence));
        if let Some(envelope) = envelope.relayed()
            && self.seen.get(now, &attempt).is_none()
            && self.seen.insert(now, attempt, now + SEEN_KEPT, ())
        {
            let priority = match trust {
                Trust::Proven => Priority::Topology,
                Trust::Unproven(_) => Priority::Routine,
            };
            self.held.push((priority, envelope, challenge));
            self.timer.no_later_than(now + jitter(cx.rng, JITTER));
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.timer.fire(cx.now) {
            for (priority, envelope, challenge) in std::mem::take(&mut self.held) {
                (cx.outbox).send_as(priority, cx.now, To::All, envelope, &challenge);
            }
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }

    pub fn expire(&mut self, now: Time) {
        self.seen.expire(now);
    }

    pub fn len(&self) -> usize {
        self.seen.len()
    }
}
