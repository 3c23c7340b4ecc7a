//! CoDel (RFC 8289): when a queue that stands must signal congestion.

use std::time::Duration;

use crate::base::Time;

/// Twice the RFC's value: Wi-Fi and the socket take packets in bursts of about this length.
const TARGET: Duration = Duration::from_millis(10);
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Codel {
    /// When the delay will have been above the target for an interval.
    stands_at: Option<Time>,
    signalling: bool,
    next_signal: Time,
    /// Signals in this episode, and the count that it began with.
    count: u32,
    first_count: u32,
}

impl Codel {
    /// Whether to drop or mark a packet that has `waited`. A queue with no `backlog` behind it is
    /// as short as it can be.
    pub fn signals(&mut self, now: Time, waited: Duration, backlog: bool) -> bool {
        if waited < TARGET || !backlog {
            (self.stands_at, self.signalling) = (None, false);
            return false;
        }
        if now < *self.stands_at.get_or_insert(now + INTERVAL) {
            return false;
        }
        if !self.signalling {
            // An episode soon after the last resumes at the rate that controlled the queue then.
            let recent = now - self.next_signal < 16 * INTERVAL;
            let last = self.count - self.first_count;
            self.count = if recent { last.max(1) } else { 1 };
            (self.signalling, self.first_count, self.next_signal) = (true, self.count, now);
        } else if now >= self.next_signal {
            self.count = self.count.saturating_add(1);
        } else {
            return false;
        }
        self.next_signal += INTERVAL.div_f64(f64::from(self.count).sqrt());
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn signals_begin_after_an_interval_quicken_and_end_with_the_queue() {
        let mut codel = Codel::default();
        let mut signals = |span: std::ops::Range<u64>, waited| {
            let at = |ms| Time::ZERO + Duration::from_millis(ms);
            let waited = Duration::from_millis(waited);
            Vec::from_iter(span.filter(|&ms| codel.signals(at(ms), waited, true)))
        };
        assert_eq!(signals(0..400, 30), [100, 200, 271, 329, 379]);
        assert!(signals(400..500, 9).is_empty());
        assert_eq!(signals(500..660, 30), [600, 650]);
    }
}
