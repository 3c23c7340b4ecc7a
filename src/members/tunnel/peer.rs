//! One other member: the sessions with it, the handshake under way, and the packets that wait.

use std::time::Duration;

use super::session::Session;
use crate::base::{RateLimit, Time};
use crate::members::noise::Initiator;
use crate::wire::roster::PublicKey;
use crate::wire::tunnel::{Handshake, Index};

/// Of each kind, confirmed and not: the present one, the last, and one from a handshake that crossed.
const MAX_SESSIONS: usize = 3;
/// Handshakes with one member, in each direction. Two minutes need only one.
const HANDSHAKES: RateLimit = RateLimit::new(Duration::from_millis(500), 4);
/// The wait after the first initiation, which grows by half each time.
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// Longer than a search for a loop, both ways.
const TIMEOUT: Duration = Duration::from_secs(10);

/// A handshake that this node has started. Each try sends the same bytes, which costs no arithmetic.
pub(super) struct Attempt {
    pub initiator: Initiator,
    pub index: Index,
    pub initiation: Handshake,
    pub next_try: Time,
    pub gives_up: Time,
    wait: Duration,
}

impl Attempt {
    pub fn new(now: Time, initiator: Initiator, index: Index, initiation: Handshake) -> Self {
        Self {
            initiator,
            index,
            initiation,
            next_try: now,
            gives_up: now + TIMEOUT,
            wait: FIRST_WAIT,
        }
    }

    pub fn count_try(&mut self, now: Time) {
        self.next_try = now + self.wait;
        self.wait = (self.wait * 3 / 2).min(LONGEST_WAIT);
    }
}

pub(super) struct Peer {
    pub key: PublicKey,
    /// Oldest first.
    pub sessions: Vec<Session>,
    pub attempt: Option<Attempt>,
    pub waiting: Vec<Vec<u8>>,
    pub initiations: RateLimit,
    pub responses: RateLimit,
}

impl Peer {
    pub fn new(key: PublicKey) -> Self {
        Self {
            key,
            sessions: Vec::new(),
            attempt: None,
            waiting: Vec::new(),
            initiations: HANDSHAKES,
            responses: HANDSHAKES,
        }
    }

    /// The newest session that can take so many packets.
    pub fn sending(&mut self, now: Time, packets: usize) -> Option<&mut Session> {
        (self.sessions.iter_mut()).rfind(|session| session.can_send(now, packets))
    }

    /// Only a confirmed session displaces a confirmed one, so recorded initiations cannot.
    pub fn add(&mut self, session: Session) {
        self.sessions.push(session);
        for confirmed in [true, false] {
            let alike = |session: &Session| session.unconfirmed.is_none() == confirmed;
            while self.sessions.iter().filter(|s| alike(s)).count() > MAX_SESSIONS {
                let oldest = self.sessions.iter().position(alike);
                self.sessions.remove(oldest.unwrap_or(0));
            }
        }
    }

    pub fn waiting_bytes(&self) -> usize {
        self.waiting.iter().map(Vec::len).sum()
    }

    pub fn deadline(&self) -> Time {
        let attempt = self.attempt.as_ref().map(|a| a.next_try.min(a.gives_up));
        let ends = self.sessions.iter().map(Session::ends);
        ends.chain(attempt).min().unwrap_or(Time::NEVER)
    }
}
