//! How much may wait in the kernel.
//!
//! What the kernel has queued can no longer be aged, overtaken or steered elsewhere. So, like
//! Linux's byte queue limits, a socket is allowed a few milliseconds at the rate that it achieves,
//! and more for as long as the interface runs dry while data waits here.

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
/// Wi-Fi may take all that is queued at once and then pause. This covers 12 ms at 500 Mbit/s.
const LARGEST_FLOOR: usize = 768 << 10;
/// The floor falls by an eighth after this long without running dry.
const FLOOR_STEP: Duration = Duration::from_millis(100);

#[derive(Debug)]
pub(super) struct Budget {
    /// What the rate allows, and what the interface has needed to stay busy.
    by_rate: usize,
    floor: usize,
    floor_until: Time,
    since: Time,
    sent: usize,
}

impl Budget {
    pub fn new() -> Self {
        Self {
            by_rate: SMALLEST,
            floor: 0,
            floor_until: Time::ZERO,
            since: Time::ZERO,
            sent: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        self.by_rate.max(self.floor)
    }

    pub fn is_used(&self) -> bool {
        self.since != Time::ZERO || self.sent > 0
    }

    /// The most to send in one call. The kernel takes it whole even past the budget, and as much
    /// again waits ahead of a sparse flow, so a slow link gets a smaller share.
    pub fn burst(&self) -> usize {
        self.by_rate / if self.by_rate < LARGEST / 2 { 4 } else { 2 }
    }

    /// The kernel's queue has emptied while data waited for room in it.
    pub fn handle_starved(&mut self, now: Time) {
        self.floor = (self.bytes() * 3 / 2).min(LARGEST_FLOOR);
        self.floor_until = now + FLOOR_STEP;
    }

    /// Counts bytes that the kernel took, and tells whether the budget has changed.
    pub fn count(&mut self, now: Time, bytes: usize) -> bool {
        let before = self.bytes();
        while self.floor > 0 && now >= self.floor_until {
            self.floor = self.floor * 7 / 8;
            self.floor_until += FLOOR_STEP;
        }
        self.sent += bytes;
        let elapsed = now - self.since;
        if self.sent >= before * WINDOW as usize || elapsed >= TARGET * WINDOW {
            let fits = self.sent as u128 * TARGET.as_micros() / elapsed.as_micros().max(1);
            let fits = fits.clamp(SMALLEST as u128, LARGEST as u128);
            (self.since, self.sent) = (now, 0);
            // Steps of a power of two spare a system call for each small change of rate.
            self.by_rate = 1 << fits.ilog2();
        }
        self.bytes() != before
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

    #[test]
    fn an_interface_that_sends_in_bursts_is_kept_busy_and_no_longer_than_it_needs() {
        const BURST: usize = 75_000;
        let (mut budget, mut now, mut sent) = (Budget::new(), Time::ZERO, 0);
        for _ in 0..500 {
            now += Duration::from_millis(12);
            let taken = budget.bytes().min(BURST);
            if taken == budget.bytes() {
                budget.handle_starved(now);
            }
            budget.count(now, taken);
            sent += taken;
            assert!(budget.bytes() <= 2 * BURST);
        }
        assert!(sent > 500 * BURST * 95 / 100, "{sent}");
        budget.count(now + Duration::from_secs(5), 100);
        assert_eq!(budget.bytes(), SMALLEST);
    }
}
