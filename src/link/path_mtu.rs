//! Whether large datagrams get across a link.
//!
//! A switch or tunnel with a small MTU drops them without a word. They are presumed to pass; when
//! feedback keeps coming but never mentions one, the link is narrow and they go in pieces.

use std::time::Duration;

use crate::base::Time;
use crate::wire::SAFE_DATAGRAM;

/// How long data has to prove a size before probes try it, besides the round trip.
const PATIENCE: Duration = Duration::from_millis(150);
const ROUND: Duration = Duration::from_millis(30);
/// Answered rounds without the large probe. A wrong verdict costs only speed.
const ROUNDS: u32 = 8;
/// Rounds after which a link that answers nothing is left to the liveness check.
const MAX_ROUNDS: u32 = 100;
const PROOF_KEPT: Duration = Duration::from_secs(3);
/// After this a narrow link is probed again, while its data still goes in pieces.
const NARROW_KEPT: Duration = Duration::from_secs(60);

#[derive(Debug)]
struct Search {
    size: usize,
    next_round: Time,
    rounds: u32,
    answered: u32,
}

#[derive(Debug, Default)]
pub(super) struct PathMtu {
    proven: usize,
    proven_until: Time,
    search: Option<Search>,
    /// The size that failed, and when to try it again.
    narrow: Option<(usize, Time)>,
}

impl PathMtu {
    pub fn is_narrow(&self) -> bool {
        self.narrow.is_some()
    }

    /// `timeout` is how long feedback may take.
    pub fn handle_sent(&mut self, now: Time, len: usize, timeout: Duration) {
        let size = match self.narrow {
            Some((size, retry)) if now >= retry => size,
            Some(_) => return,
            None => len,
        };
        let proven = size <= self.proven && now < self.proven_until;
        if size > SAFE_DATAGRAM && !proven {
            let search = self.search.get_or_insert(Search {
                size,
                next_round: now + PATIENCE + timeout,
                rounds: 0,
                answered: 0,
            });
            search.size = search.size.max(size);
        }
    }

    pub fn handle_feedback(&mut self, now: Time, largest: usize) {
        if largest >= self.proven || now >= self.proven_until {
            (self.proven, self.proven_until) = (largest, now + PROOF_KEPT);
        }
        let Some(search) = &mut self.search else {
            return;
        };
        search.answered = search.rounds.min(search.answered + 1);
        if largest >= search.size {
            (self.search, self.narrow) = (None, None);
        } else if search.answered >= ROUNDS {
            self.narrow = Some((search.size, now + NARROW_KEPT));
            self.search = None;
        }
    }

    /// Gives the size to probe with, if a round is due.
    pub fn handle_timeout(&mut self, now: Time) -> Option<usize> {
        self.search.take_if(|search| search.rounds >= MAX_ROUNDS);
        let search = self.search.as_mut().filter(|d| d.next_round <= now)?;
        search.rounds += 1;
        search.next_round = now + ROUND;
        Some(search.size)
    }

    pub fn deadline(&self) -> Time {
        self.search.as_ref().map_or(Time::NEVER, |d| d.next_round)
    }
}
