//! Time as a value, a one-shot timer, and jitter.

use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

use rand::Rng as _;

use super::Rng;

/// A moment, counted from any start that the driver likes. It must never run backwards.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(u64);

impl Time {
    /// The start.
    pub const ZERO: Self = Self(0);
    pub(crate) const NEVER: Self = Self(u64::MAX);

    pub(crate) fn as_micros(self) -> u64 {
        self.0 / 1000
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        let nanos = u64::try_from(span.as_nanos()).unwrap_or(u64::MAX);
        Self(self.0.saturating_add(nanos))
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, span: Duration) {
        *self = *self + span;
    }
}

/// The span from `earlier` to `self`, or zero if `earlier` is later.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_nanos(self.0.saturating_sub(earlier.0))
    }
}

/// A deadline that fires once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timer(Time);

impl Default for Timer {
    fn default() -> Self {
        Self(Time::NEVER)
    }
}

impl Timer {
    pub fn at(deadline: Time) -> Self {
        Self(deadline)
    }

    /// Brings the deadline forward to `deadline`; never puts it off.
    pub fn no_later_than(&mut self, deadline: Time) {
        self.0 = self.0.min(deadline);
    }

    /// Whether the deadline has come. If so, the timer stops.
    pub fn fire(&mut self, now: Time) -> bool {
        let due = self.0 <= now;
        if due {
            self.0 = Time::NEVER;
        }
        due
    }

    /// [`Time::NEVER`] while stopped.
    pub fn deadline(self) -> Time {
        self.0
    }
}

/// A random span of at most `limit`, which keeps neighbours from sending in step (RFC 5148).
pub(crate) fn jitter(rng: &mut Rng, limit: Duration) -> Duration {
    limit.mul_f64(rng.random())
}
