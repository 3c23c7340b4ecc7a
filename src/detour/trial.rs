//! Finds out when a congested link of this node is clear.
//!
//! Once all flows go round it nothing measures it, and a small probe would pass any jam. So when
//! its hold time is over it is loaded for a moment with padding, at the rate that wants to return.

use std::time::Duration;

use crate::base::{ExpiringMap, NodeId, Time};
use crate::link::Link;
use crate::wire::{SAFE_DATAGRAM, Watch};

const MAX_WATCHERS: usize = 64;
/// Three watches in a row may be lost.
const WATCH_KEPT: Duration = Duration::from_secs(2);
/// Long enough to use up a shaper's burst.
const SHORTEST: Duration = Duration::from_millis(300);
/// More than the window in which congestion is judged. A slow flow's trial takes a second for them.
const FRAMES: f64 = 32.0;
/// About 20 Mbit/s.
const MAX_PER_SECOND: f64 = 2000.0;
/// Feedback is asked for this often.
const LAST_FEEDBACK: Duration = Duration::from_millis(100);
/// The pause after a trial that could not begin, or that went unanswered.
const RETRY: Duration = Duration::from_millis(600);
const TICK: Duration = Duration::from_millis(2);
/// The most probes at once, should the timer be late.
const MAX_BURST: usize = 16;

#[derive(Debug)]
struct Trial {
    start: Time,
    end: Time,
    per_second: f64,
    len: usize,
    sent: usize,
}

pub(super) enum Step {
    Wait,
    /// This many probes of this length.
    Send(usize, usize),
    Clear,
    /// Nobody wants to return, so there is no rate to try.
    Unwatched,
}

/// A congested link, and who is waiting for it.
#[derive(Debug)]
pub(super) struct CongestedLink {
    watchers: ExpiringMap<NodeId, Watch>,
    trial: Option<Trial>,
    pub due: Time,
}

impl CongestedLink {
    pub fn new(due: Time) -> Self {
        Self {
            watchers: ExpiringMap::new(MAX_WATCHERS),
            trial: None,
            due,
        }
    }

    pub fn handle_watch(&mut self, now: Time, from: NodeId, watch: Watch) {
        self.watchers.insert(now, from, now + WATCH_KEPT, watch);
    }

    /// Advances the trial of `link`. A new one begins only if there is air for it.
    pub fn step(&mut self, now: Time, link: &Link, has_air: bool) -> Step {
        let held_until = match link.is_silent() {
            true => Some(now + RETRY),
            false => link.congested_until(now),
        };
        let waits = self.trial.is_none() && !has_air;
        if let Some(until) = held_until.or(waits.then_some(now + RETRY)) {
            (self.trial, self.due) = (None, until);
            return Step::Wait;
        }
        if self.trial.is_none() {
            self.trial = self.design(now);
        }
        let Some(trial) = &mut self.trial else {
            return Step::Unwatched;
        };
        let verdict_at = trial.end + LAST_FEEDBACK + link.rtt().least().unwrap_or_default();
        if now >= verdict_at {
            // A link so slow that nothing has come back shows no sign of congestion either.
            if link.answered_at() + LAST_FEEDBACK * 2 > trial.end {
                return Step::Clear;
            }
            (self.trial, self.due) = (None, now + RETRY);
            return Step::Wait;
        }
        if now >= trial.end {
            self.due = verdict_at;
            return Step::Wait;
        }
        self.due = now + TICK.max(Duration::from_secs_f64(trial.per_second.recip()));
        let owed = ((now - trial.start).as_secs_f64() * trial.per_second) as usize + 1;
        let count = owed.saturating_sub(trial.sent).min(MAX_BURST);
        trial.sent = owed;
        Step::Send(count, trial.len)
    }

    fn design(&self, now: Time) -> Option<Trial> {
        let sum = |field: fn(&Watch) -> u32| -> f64 {
            let watches = self.watchers.iter(now);
            watches.map(|(_, watch)| f64::from(field(watch))).sum()
        };
        let (packets, bytes) = (sum(|w| w.packets_per_second), sum(|w| w.bytes_per_second));
        if packets == 0.0 {
            return None;
        }
        let len = (bytes / packets).clamp(100.0, SAFE_DATAGRAM as f64);
        let per_second = (bytes / len).clamp(FRAMES, MAX_PER_SECOND);
        Some(Trial {
            start: now,
            end: now + SHORTEST.max(Duration::from_secs_f64(FRAMES / per_second)),
            per_second,
            len: len as usize,
            sent: 0,
        })
    }
}
