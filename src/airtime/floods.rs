//! How often this node may start a flood.
//!
//! A flood takes air at every relay of the mesh, which no single neighbourhood's account sees. So
//! the mesh has a rate of floods, which the nodes that have lately started one divide.

use std::time::Duration;

use super::Priority;
use crate::base::Time;

/// For the whole mesh. A relay of them all spends about what a neighbourhood of twenty gives it.
const FLOODS_PER_SECOND: f64 = 6.0;
/// Where many nodes flood, one that only makes routes a little better counts as up to this many.
const ROUTINE_PRICE: f64 = 3.0;
const LEAST_ORIGINS: usize = 3;

#[derive(Debug)]
pub(super) struct Floods {
    /// Floods started and not yet earned, as of `last`.
    debt: f64,
    last: Time,
    origins: usize,
}

impl Default for Floods {
    fn default() -> Self {
        Self {
            debt: 0.0,
            last: Time::ZERO,
            origins: LEAST_ORIGINS,
        }
    }
}

impl Floods {
    pub fn set_origins(&mut self, origins: usize) {
        self.origins = origins.max(LEAST_ORIGINS);
    }

    /// The seconds in which this node earns one flood.
    fn period(&self) -> f64 {
        self.origins as f64 / FLOODS_PER_SECOND
    }

    /// The time to leave after the last flood. It grows with the square of the debt and reaches the
    /// period at the priority's burst, so the first floods of an event are quick and the burst is
    /// never spent all at once.
    pub fn gap(&self, priority: Priority) -> Duration {
        let burst = match priority {
            Priority::Routine => 2.5,
            Priority::Topology | Priority::Repair => 6.0,
            Priority::Traffic => 12.0,
            Priority::Essential => f64::INFINITY,
        };
        Duration::from_secs_f64(self.period() * (self.debt / burst).powi(2).min(self.debt))
    }

    pub fn next(&self, now: Time, priority: Priority) -> Time {
        now.max(self.last + self.gap(priority))
    }

    pub fn charge(&mut self, now: Time, priority: Priority) {
        let price = match priority {
            Priority::Routine => {
                (self.origins as f64 / FLOODS_PER_SECOND).clamp(1.0, ROUTINE_PRICE)
            }
            _ => 1.0,
        };
        let earned = (now - self.last).as_secs_f64() / self.period();
        (self.debt, self.last) = ((self.debt - earned).max(0.0) + price, now);
    }
}
