//! The Trickle timer (RFC 6206): speak soon after a change, ever more seldom while all agree, and
//! not at all where neighbours have just said the same.

use std::time::Duration;

use crate::base::{Rng, Time, Timer, jitter};

const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(64);
/// Neighbours that agree within an interval, and so make this node's word needless.
const REDUNDANCY: u32 = 2;

#[derive(Debug)]
pub(super) struct Trickle {
    interval: Duration,
    ends: Timer,
    speaks: Timer,
    agreed: u32,
}

impl Default for Trickle {
    /// Its first interval, the shortest, begins at once.
    fn default() -> Self {
        Self {
            interval: SHORTEST / 2,
            ends: Timer::at(Time::ZERO),
            speaks: Timer::default(),
            agreed: 0,
        }
    }
}

impl Trickle {
    /// Goes back to the shortest interval, unless it is there.
    pub fn reset(&mut self, now: Time, rng: &mut Rng) {
        if self.interval != SHORTEST {
            self.begin(now, SHORTEST, rng);
        }
    }

    pub fn hear_agreement(&mut self) {
        self.agreed = self.agreed.saturating_add(1);
    }

    /// Tells whether to speak now.
    pub fn fire(&mut self, now: Time, rng: &mut Rng) -> bool {
        let speaks = self.speaks.fire(now) && self.agreed < REDUNDANCY;
        if self.ends.fire(now) {
            self.begin(now, (self.interval * 2).min(LONGEST), rng);
        }
        speaks
    }

    pub fn deadline(&self) -> Time {
        self.speaks.deadline().min(self.ends.deadline())
    }

    fn begin(&mut self, now: Time, interval: Duration, rng: &mut Rng) {
        *self = Self {
            interval,
            ends: Timer::at(now + interval),
            speaks: Timer::at(now + interval / 2 + jitter(rng, interval / 2)),
            agreed: 0,
        };
    }
}
