//! The only place where clocks are read.

#![expect(
    clippy::disallowed_methods,
    reason = "the router's time comes from here"
)]

use std::time::{Duration, Instant, SystemTime};

use crate::base::Time;

/// The loop turns at least this often. That bounds how late a wake is noticed, because a poll's
/// time-out does not run while the machine sleeps.
pub(super) const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A turn that takes this long was not merely slow, and neighbours will have given this node up.
const ABSENCE: Duration = Duration::from_secs(4);

/// All that a router holds has lapsed by then. The cap keeps a clock that was set right from making
/// a node look years old.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub(super) struct Clock {
    start: Instant,
    /// Time asleep, which `Instant` leaves out.
    slept: Duration,
    turn: Time,
    turn_on_wall: SystemTime,
}

impl Clock {
    pub fn new() -> Self {
        Self {
            start: Instant::now(),
            slept: Duration::ZERO,
            turn: Time::ZERO,
            turn_on_wall: SystemTime::now(),
        }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed() + self.slept
    }

    /// Starts a turn. Gives the time, and how long the process was away if it slept or was frozen.
    ///
    /// The time counts sleep, so that what the router knew before has aged. Only the wall clock runs
    /// during sleep on every system. Setting it forward thus looks like a wake, which costs one
    /// round of greetings.
    pub fn turn(&mut self) -> (Time, Option<Duration>) {
        let (awake, wall) = (self.now() - self.turn, SystemTime::now());
        let on_wall = wall.duration_since(self.turn_on_wall).unwrap_or_default();
        let gap = on_wall.max(awake);
        if gap >= ABSENCE {
            self.slept += (gap - awake).min(LONGEST_SLEEP);
        }
        let now = self.now();
        (self.turn, self.turn_on_wall) = (now, wall);
        (now, (gap >= ABSENCE).then_some(gap))
    }
}

pub(super) fn since_epoch() -> Duration {
    let span = SystemTime::now().duration_since(SystemTime::UNIX_EPOCH);
    span.unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_that_passed_on_the_wall_alone_is_one_wake() {
        let mut clock = Clock::new();
        let night = Duration::from_secs(8 * 3600);
        clock.turn_on_wall -= night;
        let (now, absence) = clock.turn();
        assert!(absence >= Some(night) && now >= Time::ZERO + LONGEST_SLEEP);
        assert!(clock.turn().1 < Some(night));
    }
}
