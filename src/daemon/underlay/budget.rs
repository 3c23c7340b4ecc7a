//! How much may wait in the kernel.
//!
//! What the kernel has queued can no longer be aged, overtaken or steered elsewhere. So, like
//! Linux's byte queue limits, a socket is allowed a few milliseconds at the rate that it achieves.

use std::time::Duration;

use crate::base::Time;

/// What Wi-Fi needs to fill its aggregates, which is the longest of any common link.
const TARGET: Duration = Duration::from_millis(8);
/// The rate is measured over this many budgets or targets, whichever ends first. Filling the
/// queue then overstates it by an eighth at most.
const WINDOW: u32 = 8;
const SMALLEST: usize = 4 << 10;
/// Enough for whole offloaded batches, and under Linux's default ceiling with room to raise it.
const LARGEST: usize = 128 << 10;

#[derive(Debug)]
pub(super) struct Budget {
    bytes: usize,
    since: Time,
    sent: usize,
}

impl Budget {
    pub fn new() -> Self {
        Self {
            bytes: SMALLEST,
            since: Time::ZERO,
            sent: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn is_used(&self) -> bool {
        self.since != Time::ZERO || self.sent > 0
    }

    /// The most to send in one call, which the kernel takes whole even past the budget.
    pub fn burst(&self) -> usize {
        self.bytes / 2
    }

    /// Counts bytes that the kernel took, and tells whether the budget has changed.
    pub fn count(&mut self, now: Time, bytes: usize) -> bool {
        self.sent += bytes;
        let elapsed = now - self.since;
        if self.sent < self.bytes * WINDOW as usize && elapsed < TARGET * WINDOW {
            return false;
        }
        let fits = self.sent as u128 * TARGET.as_micros() / elapsed.as_micros().max(1);
        let fits = fits.clamp(SMALLEST as u128, LARGEST as u128);
        (self.since, self.sent) = (now, 0);
        // Steps of a power of two spare a system call for each small change of rate.
        let bytes = 1 << fits.ilog2();
        std::mem::replace(&mut self.bytes, bytes) != bytes
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_budget_follows_the_link_up_and_down() {
        let (mut budget, mut now) = (Budget::new(), Time::ZERO);
        let mut run = |megabits: u64, millis| {
            let end = now + Duration::from_millis(millis);
            while now < end {
                now += Duration::from_nanos(budget.burst() as u64 * 8000 / megabits);
                budget.count(now, budget.burst());
            }
            budget.bytes()
        };
        assert_eq!(run(1000, 2), LARGEST);
        assert_eq!(run(10, 200), 8 << 10);
        assert_eq!(run(1, 200), SMALLEST);
        assert_eq!(run(100, 50), 64 << 10);
    }
}
