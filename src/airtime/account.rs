//! One interface's part of the air: a leaky bucket whose size and leak shrink as the crowd grows.

use std::time::Duration;

use super::{Priority, SHARE};
use crate::base::Time;

/// The meters forget with this time constant.
const METER_PERIOD: f64 = 10.0;
/// In the units of [`Account::burst`]. A crowd of twenty gets a full frame each.
const JOIN_BONUS: f64 = 0.2;

#[derive(Debug)]
pub(crate) struct Account {
    /// Seconds of air that were spent and not yet earned, as of `at`. Counting air and not waiting
    /// time makes a node that learns of a crowd slow down at once (RFC 3550 §6.3.6).
    debt: f64,
    at: Time,
    /// The nodes that divide the neighbourhood's share.
    divisor: f64,
    sent: Meter,
    heard: Meter,
}

impl Default for Account {
    fn default() -> Self {
        Self {
            debt: 0.0,
            at: Time::ZERO,
            divisor: Self::LEAST_DIVISOR,
            sent: Meter::default(),
            heard: Meter::default(),
        }
    }
}

impl Account {
    /// A node that hears nobody may still be heard.
    const LEAST_DIVISOR: f64 = 2.0;

    /// The seconds of air by which a whole neighbourhood may run ahead of its share. That for
    /// repairs lets a hundred nodes that start together prove themselves to each other.
    pub const fn burst(priority: Priority) -> f64 {
        match priority {
            Priority::Routine => 0.9,
            Priority::Topology => 1.2,
            Priority::Repair => 3.0,
            Priority::Traffic => 4.5,
            Priority::Essential => f64::INFINITY,
        }
    }

    pub(super) fn set_divisor(&mut self, now: Time, divisor: f64) {
        (self.debt, self.at) = (self.debt(now), now);
        self.divisor = divisor.max(Self::LEAST_DIVISOR);
    }

    pub fn divisor(&self) -> f64 {
        self.divisor
    }

    /// This node's share of the channel's time.
    pub fn share(&self) -> f64 {
        SHARE / self.divisor
    }

    fn debt(&self, now: Time) -> f64 {
        (self.debt - self.share() * (now - self.at).as_secs_f64()).max(0.0)
    }

    /// The seconds of air that control of this priority may still take.
    pub fn credit(&self, now: Time, priority: Priority) -> f64 {
        Self::burst(priority) / self.divisor - self.debt(now)
    }

    /// How much of the burst for news of links is spent, from 0 to 1.
    pub fn strain(&self, now: Time) -> f64 {
        (self.debt(now) * self.divisor / Self::burst(Priority::Topology)).min(1.0)
    }

    /// The first moment from `now` on at which there is credit. A message that `joins` a frame costs
    /// far less than one that needs its own, and so gets a little more.
    pub(super) fn next(&self, now: Time, priority: Priority, joins: bool) -> Time {
        let bonus = if joins {
            JOIN_BONUS / self.divisor
        } else {
            0.0
        };
        match -(self.credit(now, priority) + bonus) / self.share() {
            ..0.0 => now,
            wait => now + Duration::from_secs_f64(wait) + Duration::from_micros(1),
        }
    }

    pub(super) fn charge(&mut self, now: Time, air: Duration) {
        (self.debt, self.at) = (self.debt(now) + air.as_secs_f64(), now);
        self.sent.add(now, air);
    }

    pub(super) fn hear(&mut self, now: Time, air: Duration) {
        self.heard.add(now, air);
    }

    /// The share of the channel that this node's control has lately taken.
    pub fn sent_share(&self, now: Time) -> f64 {
        self.sent.share(now)
    }

    /// The same for the control that it has received from others.
    pub fn heard_share(&self, now: Time) -> f64 {
        self.heard.share(now)
    }

    /// Whether news of links must wait for air, or others take twice the neighbourhood's share.
    pub fn is_crowded(&self, now: Time) -> bool {
        self.credit(now, Priority::Topology) <= 0.0 || self.heard_share(now) > 2.0 * SHARE
    }
}

/// A moving average of the share of time that frames take.
#[derive(Debug, Default)]
struct Meter {
    share: f64,
    at: Time,
}

impl Meter {
    fn add(&mut self, now: Time, air: Duration) {
        (self.share, self.at) = (self.share(now) + air.as_secs_f64() / METER_PERIOD, now);
    }

    fn share(&self, now: Time) -> f64 {
        self.share * (-(now - self.at).as_secs_f64() / METER_PERIOD).exp()
    }
}
