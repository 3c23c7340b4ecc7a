//! The slots of quiet air that a station lets pass before it sends.

use std::time::Duration;

use super::receiver::DETECTION;
use crate::base::Time;

/// It is drawn after every transmission and counts down with or without a frame to send, so a
/// frame that comes to a long-quiet station leaves after one DIFS.
#[derive(Default)]
pub(super) struct Backoff {
    pub slots: u32,
    /// Since when it counts down, if it does.
    pub counting_from: Option<Time>,
}

impl Backoff {
    /// When the count ends, if it runs.
    pub fn ends(&self, slot: Duration) -> Option<Time> {
        self.counting_from.map(|from| from + slot * self.slots)
    }

    /// Whether the count ends too soon to be stopped by a signal that begins now.
    pub fn is_unstoppable(&self, now: Time, slot: Duration) -> bool {
        self.ends(slot).is_some_and(|end| end - now < DETECTION)
    }

    /// Stops the count, and keeps the slots that are left.
    pub fn pause(&mut self, now: Time, slot: Duration) {
        if let Some(from) = self.counting_from.take() {
            let passed = (now - from).as_nanos() / slot.as_nanos();
            self.slots -= passed.min(self.slots.into()) as u32;
        }
    }
}
