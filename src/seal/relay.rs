//! Other nodes' challenges: each try is passed on or answered once, and only so many a second.

use std::time::Duration;

use super::Trust;
use crate::base::{ExpiringMap, RateLimit, Time, jitter};
use crate::context::Context;
use crate::outbox::To;
use crate::wire::Message;
use crate::wire::seal::Challenge;

/// More than the rates below let in while an entry is kept.
const MAX_SEEN: usize = 8192;
/// A flood has passed by this time.
const SEEN_KEPT: Duration = Duration::from_secs(5);
const JITTER: Duration = Duration::from_millis(5);
const ANSWERS: RateLimit = RateLimit::new(Duration::from_millis(2), 1024);
const FOR_PROVEN: RateLimit = RateLimit::new(Duration::from_millis(5), 1024);
/// On a loop of one-way links nobody is proven at first. Recordings can use up only this share.
const FOR_UNPROVEN: RateLimit = RateLimit::new(Duration::from_millis(20), 512);

pub(super) struct Relay {
    seen: ExpiringMap<(Challenge, u16), ()>,
    answers: RateLimit,
    for_proven: RateLimit,
    for_unproven: RateLimit,
}

impl Relay {
    pub fn new() -> Self {
        Self {
            seen: ExpiringMap::new(MAX_SEEN),
            answers: ANSWERS,
            for_proven: FOR_PROVEN,
            for_unproven: FOR_UNPROVEN,
        }
    }

    pub fn may_answer(&mut self, now: Time, challenge: Challenge, number: u16) -> bool {
        self.admit(now, (challenge, number), |relay| &mut relay.answers)
    }

    /// `trust` is that in the neighbour that carried it here.
    pub fn pass_on(
        &mut self,
        cx: &mut Context<'_>,
        trust: Trust,
        challenge: Challenge,
        message: &Message<'_>,
    ) {
        let Some(envelope) = message.envelope.relayed() else {
            return;
        };
        let admitted = self.admit(
            cx.now,
            (challenge, envelope.sequence),
            |relay| match trust {
                Trust::Proven => &mut relay.for_proven,
                Trust::Unproven(_) => &mut relay.for_unproven,
            },
        );
        if admitted {
            let by = cx.now + jitter(cx.rng, JITTER);
            cx.outbox.send(by, To::All, envelope, &challenge);
        }
    }

    fn admit(
        &mut self,
        now: Time,
        attempt: (Challenge, u16),
        limit: impl FnOnce(&mut Self) -> &mut RateLimit,
    ) -> bool {
        self.seen.get(now, &attempt).is_none()
            && limit(self).allow(now)
            && self.seen.insert(now, attempt, now + SEEN_KEPT, ())
    }

    pub fn expire(&mut self, now: Time) {
        self.seen.expire(now);
    }

    pub fn len(&self) -> usize {
        self.seen.len()
    }
}
