//! Rate limits.

use std::time::Duration;

use super::Time;

/// A token bucket: one event per `period` on average, and `burst` of them at once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RateLimit {
    period: Duration,
    burst: u32,
    /// When the bucket will be full again.
    full_at: Time,
}

impl RateLimit {
    pub const fn new(period: Duration, burst: u32) -> Self {
        Self {
            period,
            burst,
            full_at: Time::ZERO,
        }
    }

    /// Takes a token if there is one.
    pub fn allow(&mut self, now: Time) -> bool {
        let allowed = self.next(now) <= now;
        if allowed {
            self.full_at = self.full_at.max(now) + self.period;
        }
        allowed
    }

    /// The first moment from `now` on at which there is a token.
    pub fn next(&self, now: Time) -> Time {
        let slack = self.period * self.burst.saturating_sub(1);
        now + (self.full_at - now).saturating_sub(slack)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_burst_passes_and_then_one_per_period() {
        let period = Duration::from_millis(100);
        let mut limit = RateLimit::new(period, 3);
        let passed = |limit: &mut RateLimit, now| (0..10).filter(|_| limit.allow(now)).count();
        assert_eq!(passed(&mut limit, Time::ZERO), 3);
        assert_eq!(limit.next(Time::ZERO), Time::ZERO + period);
        assert_eq!(passed(&mut limit, Time::ZERO + period), 1);
        assert_eq!(passed(&mut limit, Time::ZERO + period * 50), 3);
    }
}
