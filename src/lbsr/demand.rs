//! Which nodes are sought, when a search for each may start, and when to give up.
//!
//! A scan asks for thousands of addresses that nobody has. So *acquaintances*, nodes that have
//! shown that they exist, have room of their own and go first. When floods get scarce for
//! strangers, one roll call makes acquaintances of all nodes that a search could find.

use std::time::Duration;

use crate::airtime::{Outbox, Priority};
use crate::base::{DropReason, ExpiringMap, Map, NodeId, RateLimit, Time, Timer};

/// How often each message of a search is sent, and the wait for its result. The first is cheap,
/// and its wait outlasts nearly all searches among 100 nodes. The last two get across a link that
/// loses a tenth 999 times in 1000.
const ATTEMPTS: [(u8, Duration); 4] = [
    (1, Duration::from_millis(600)),
    (2, Duration::from_millis(700)),
    (3, Duration::from_millis(1000)),
    (3, PATIENCE),
];
/// From the first packet to the ICMP error: a little more than ARP takes to give up.
const PATIENCE: Duration = Duration::from_millis(3500);
/// After a failure a node is refused at once for this long, which doubles with each failure.
const FIRST_HOLD: Duration = Duration::from_secs(1);
const LONGEST_HOLD: Duration = Duration::from_secs(8);
const FAILURE_KEPT: Duration = Duration::from_secs(30);
const MAX_FAILURES: usize = 1024;

/// Nodes that are sought at once. Strangers may fill only half.
const MAX_WANTED: usize = 128;
/// Strangers are called all at once when more than this many wait this long for each search.
const FEW_STRANGERS: usize = 3;
const SCARCE: Duration = Duration::from_millis(400);
const ROLL_CALLS: RateLimit = RateLimit::new(Duration::from_secs(15), 1);
pub(super) const ROLL_CALL_SENDINGS: u8 = 2;
const ACQUAINTANCE_KEPT: Duration = Duration::from_secs(600);
const MAX_ACQUAINTANCES: usize = 4096;

/// What the demand calls for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    /// A search for a node, or for [`NodeId::ALL`], that sends each message so many times.
    Search(NodeId, u8),
    GiveUp(NodeId, DropReason),
}

#[derive(Debug)]
struct Wanted {
    attempts: usize,
    next_attempt: Time,
    until: Time,
    /// Why the node would be refused if time ran out now.
    reason: DropReason,
}

#[derive(Clone, Copy, Debug)]
struct Failure {
    at: Time,
    hold: Duration,
    reason: DropReason,
}

#[derive(Debug)]
pub(super) struct Demand {
    wanted: Map<NodeId, Wanted>,
    failures: ExpiringMap<NodeId, Failure>,
    acquaintances: ExpiringMap<NodeId, ()>,
    roll_calls: RateLimit,
    timer: Timer,
}

impl Demand {
    pub fn new() -> Self {
        Self {
            wanted: Map::default(),
            failures: ExpiringMap::new(MAX_FAILURES),
            acquaintances: ExpiringMap::new(MAX_ACQUAINTANCES),
            roll_calls: ROLL_CALLS,
            timer: Timer::default(),
        }
    }

    pub fn note_existing(&mut self, now: Time, node: NodeId) {
        self.acquaintances
            .renew(now, node, now + ACQUAINTANCE_KEPT, || ());
    }

    /// Seeks `node`, unless there is a reason to refuse it.
    pub fn want(&mut self, now: Time, node: NodeId) -> Result<(), DropReason> {
        if self.wanted.contains_key(&node) {
            return Ok(());
        }
        if let Some(failure) = self
            .failures
            .get(now, &node)
            .filter(|f| now < f.at + f.hold)
        {
            return Err(failure.reason);
        }
        let room = match self.acquaintances.get(now, &node) {
            Some(()) => MAX_WANTED,
            None => MAX_WANTED / 2,
        };
        if self.wanted.len() >= room {
            return Err(DropReason::SearchLimit);
        }
        let wanted = Wanted {
            attempts: 0,
            next_attempt: now,
            until: now + PATIENCE,
            reason: DropReason::SearchLimit,
        };
        self.wanted.insert(node, wanted);
        self.timer.no_later_than(now);
        Ok(())
    }

    pub fn wanted(&self) -> impl Iterator<Item = NodeId> {
        self.wanted.keys().copied()
    }

    /// There is a way to `node`. Tells whether it was sought.
    pub fn satisfy(&mut self, node: NodeId) -> bool {
        self.failures.remove(&node);
        self.wanted.shift_remove(&node).is_some()
    }

    pub fn handle_overlong_loop(&mut self, node: NodeId) {
        if let Some(wanted) = self.wanted.get_mut(&node) {
            wanted.reason = DropReason::LoopTooLong;
        }
    }

    pub fn handle_timeout(&mut self, now: Time, outbox: &mut Outbox) -> Vec<Due> {
        let mut due = Vec::new();
        if !self.timer.fire(now) {
            return due;
        }
        for (node, wanted) in self.wanted.extract_if(.., |_, wanted| wanted.until <= now) {
            let reason = wanted.reason;
            due.push(Due::GiveUp(node, reason));
            if reason != DropReason::SearchLimit {
                let last = self.failures.get(now, &node);
                let hold = last.map_or(FIRST_HOLD, |last| LONGEST_HOLD.min(last.hold * 2));
                let failure = Failure {
                    at: now,
                    hold,
                    reason,
                };
                self.failures.insert(now, node, now + FAILURE_KEPT, failure);
            }
        }
        let is_stranger = |node: &NodeId| self.acquaintances.get(now, node).is_none();
        let is_scan = self.wanted.keys().filter(|node| is_stranger(node)).count() > FEW_STRANGERS;
        for (&node, wanted) in &mut self.wanted {
            let priority = match is_stranger(&node) {
                true => Priority::Topology,
                false => Priority::Traffic,
            };
            if wanted.next_attempt <= now {
                if outbox.start_flood(now, priority) {
                    let sendings = wanted.attempt(now);
                    due.extend(sendings.map(|sendings| Due::Search(node, sendings)));
                } else if is_scan
                    && outbox.flood_gap(priority) >= SCARCE
                    && self.roll_calls.allow(now)
                {
                    outbox.start_flood(now, Priority::Essential);
                    due.push(Due::Search(NodeId::ALL, ROLL_CALL_SENDINGS));
                }
            }
            let next = wanted.next_attempt.max(outbox.next_flood(now, priority));
            self.timer.no_later_than(next.min(wanted.until));
        }
        due
    }

    pub fn expire(&mut self, now: Time) {
        self.failures.expire(now);
        self.acquaintances.expire(now);
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 3] {
        [
            ("sought", self.wanted.len()),
            ("not_found", self.failures.len()),
            ("acquaintances", self.acquaintances.len()),
        ]
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}

impl Wanted {
    /// Counts an attempt, and gives its sendings.
    fn attempt(&mut self, now: Time) -> Option<u8> {
        let &(sendings, wait) = ATTEMPTS.get(self.attempts)?;
        self.attempts += 1;
        self.next_attempt = now + wait;
        // One attempt, made late because the budget was short, is no proof that nobody is there.
        if self.attempts == 2 && self.reason == DropReason::SearchLimit {
            self.reason = DropReason::NoRoute;
        }
        Some(sendings)
    }
}
