//! Staying awake between the batches of a very fast flow.
//!
//! At gigabits a second the next batch is tens of microseconds away, and to fall asleep and be woken
//! costs more than that. Slower traffic never keeps the loop awake, which spares a laptop's battery.

use std::time::Duration;

use crate::base::Time;

/// Over two open hops on two cores, spans from 50 to 200 µs gave a tenth or more extra throughput.
/// Keyed hops gained nothing, and longer spans only burnt time.
const SPAN: Duration = Duration::from_micros(50);
/// Traffic is fast if this many bytes pass within `WINDOW`, which is about a gigabit a second.
const FAST_BYTES: usize = 512 << 10;
const WINDOW: Duration = Duration::from_millis(4);

#[derive(Debug, Default)]
pub(super) struct BusyPoll {
    since: Time,
    bytes: usize,
    fast_until: Time,
    until: Time,
}

impl BusyPoll {
    /// Counts bytes that have just been forwarded.
    pub fn count(&mut self, now: Time, bytes: usize) {
        if now - self.since > WINDOW {
            (self.since, self.bytes) = (now, 0);
        }
        self.bytes += bytes;
        if self.bytes >= FAST_BYTES {
            (self.since, self.bytes, self.fast_until) = (now, 0, now + WINDOW);
        }
        if bytes > 0 && now < self.fast_until {
            self.until = now + SPAN;
        }
    }

    /// Until when the loop should look for packets without sleeping.
    pub fn until(&self) -> Time {
        self.until
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_fast_flow_keeps_the_loop_awake() {
        let (mut busy_poll, mut now) = (BusyPoll::default(), Time::ZERO);
        let mut polls_after = |megabits: u64, batches| {
            let batch = |_: &usize| {
                now += Duration::from_micros(64_000 * 8 / megabits);
                busy_poll.count(now, 64_000);
                now < busy_poll.until()
            };
            (0..batches).filter(batch).count()
        };
        assert_eq!(polls_after(600, 1000), 0);
        assert!(polls_after(2000, 1000) >= 980);
        assert_eq!(polls_after(100, 1000), 0);
    }
}
