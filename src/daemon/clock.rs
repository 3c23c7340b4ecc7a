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
/// The wall clock has been set if it gains or loses this much on the monotonic one. A virtual
/// machine that resumes from a snapshot sets it, and then must not go on with the same nonces.
const STEP: Duration = Duration::from_millis(250);

/// All that a router holds has lapsed by then. The cap keeps a clock that was set right from making
/// a node look years old.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

pub(super) struct Clock {
    start: Instant,
    /// Time asleep, which `Instant` leaves out.
    slept: Duration,
    turn: Time,
    turn_on_wall: SystemTime,
    /// How long the two clocks took to read, which is how far they may seem to disagree.
    slack: Duration,
}

impl Clock {
    pub fn new() -> Self {
        Self {
            start: Instant::now(),
            slept: Duration::ZERO,
            turn: Time::ZERO,
            turn_on_wall: SystemTime::now(),
            slack: ABSENCE,
        }
    }

    pub fn now(&self) -> Time {
        Time::ZERO + self.start.elapsed() + self.slept
    }

    /// Starts a turn. Gives the time, and the length of any sleep, freeze or step of the clock.
    ///
    /// The time counts sleep, so that what the router knew before has aged. Only the wall clock runs
    /// during sleep on every system. Setting it thus looks like a wake, which costs one round of
    /// HELLOs.
    pub fn turn(&mut self) -> (Time, Option<Duration>) {
        let (before, wall, after) = (self.now(), SystemTime::now(), self.now());
        let awake = after - self.turn;
        let (ahead, behind) = match wall.duration_since(self.turn_on_wall + awake) {
            Ok(ahead) => (ahead, Duration::ZERO),
            Err(error) => (Duration::ZERO, error.duration()),
        };
        let slack = std::mem::replace(&mut self.slack, after - before) + self.slack;
        let gap = awake + ahead;
        let slept = if gap >= ABSENCE {
            ahead.min(LONGEST_SLEEP)
        } else {
            Duration::ZERO
        };
        self.slept += slept;
        (self.turn, self.turn_on_wall) = (after + slept, wall);
        let step = Some(ahead + behind).filter(|step| *step >= STEP + slack);
        (self.turn, (gap >= ABSENCE).then_some(gap).or(step))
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

    #[test]
    fn a_short_step_of_the_wall_clock_either_way_is_a_wake() {
        let (mut clock, step) = (Clock::new(), Duration::from_secs(3));
        clock.turn();
        clock.turn_on_wall -= step;
        assert!(clock.turn().1.is_some());
        clock.turn_on_wall += step;
        assert!(clock.turn().1.is_some());
    }
}
