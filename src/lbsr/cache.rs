//! The loops that have been found, and the checks that tell when one breaks.
//!
//! A sender cannot hear that a one-way link has gone. So while it uses a loop it sends Lchecks
//! round it, and an idle loop costs nothing.

use std::time::Duration;

use super::way;
use crate::airtime::To;
use crate::base::{ExpiringMap, NodeId, Time, Timer};
use crate::context::Context;
use crate::wire::{Envelope, Lcheck, Loop};

const MAX_LOOPS: usize = 1024;
/// A loop is kept this long after it last proved whole.
const KEPT: Duration = Duration::from_secs(30);
/// A packet that is sent this long after the last proof starts a check.
const TRUSTED: Duration = Duration::from_millis(400);
/// An unanswered check is repeated so often, so many times. Ten hops that each lose a tenth then
/// look broken once in 75 checks, which costs a search but no packet.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);
const CHECKS: u32 = 10;

#[derive(Debug)]
struct Entry {
    path: Loop,
    trusted_until: Time,
    /// Checks sent since the last answer.
    unanswered: u32,
    next_check: Timer,
}

#[derive(Debug)]
pub(super) struct Cache {
    me: NodeId,
    /// By their turn.
    loops: ExpiringMap<NodeId, Entry>,
    timer: Timer,
}

impl Cache {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            loops: ExpiringMap::new(MAX_LOOPS),
            timer: Timer::default(),
        }
    }

    /// Keeps a loop that has just proved whole. `false` means that there is no room.
    pub fn insert(&mut self, now: Time, path: Loop) -> bool {
        let turn = path.turn();
        let entry = Entry {
            path,
            trusted_until: now + TRUSTED,
            unanswered: 0,
            next_check: Timer::default(),
        };
        self.loops.insert(now, turn, now + KEPT, entry)
    }

    pub fn remove(&mut self, turn: NodeId) {
        self.loops.remove(&turn);
    }

    pub fn get(&self, now: Time, turn: NodeId) -> Option<&Loop> {
        self.loops.get(now, &turn).map(|entry| &entry.path)
    }

    /// The way out to `turn`, for a packet that is about to take it.
    pub fn take_way(&mut self, now: Time, turn: NodeId) -> Option<&[NodeId]> {
        let entry = self.loops.get_mut(now, &turn)?;
        if now >= entry.trusted_until && entry.next_check.deadline() == Time::NEVER {
            entry.next_check = Timer::at(now);
            self.timer.no_later_than(now);
        }
        Some(&entry.path.out)
    }

    /// Sends the checks that are due, and gives the turns of the loops that seem broken.
    pub fn handle_timeout(
        &mut self,
        cx: &mut Context<'_>,
        is_curious: impl Fn(NodeId) -> bool,
    ) -> Vec<NodeId> {
        let mut broken = Vec::new();
        if !self.timer.fire(cx.now) {
            return broken;
        }
        for (&turn, entry) in self.loops.iter_mut(cx.now) {
            if entry.next_check.fire(cx.now) {
                if entry.unanswered < CHECKS {
                    entry.unanswered += 1;
                    entry.next_check = Timer::at(cx.now + CHECK_INTERVAL);
                    let check = Lcheck {
                        answer: false,
                        curious: is_curious(turn),
                        path: entry.path.clone(),
                    };
                    send_check(cx, self.me, &check);
                } else {
                    entry.unanswered = 0;
                    broken.push(turn);
                }
            }
            self.timer.no_later_than(entry.next_check.deadline());
        }
        broken
    }

    pub fn ways(&self, now: Time) -> impl Iterator<Item = (NodeId, &[NodeId])> {
        let loops = self.loops.iter(now);
        loops.map(|(&turn, entry)| (turn, &entry.path.out[..]))
    }

    pub fn expire(&mut self, now: Time) {
        self.loops.expire(now);
    }

    pub fn len(&self) -> usize {
        self.loops.len()
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}

/// Sends a check along its loop's way out, or an answer along its way back.
pub(super) fn send_check(cx: &mut Context<'_>, me: NodeId, check: &Lcheck) {
    let Loop { out, back } = &check.path;
    if let Some((node, relays)) = way::source_route(if check.answer { back } else { out }) {
        let to = To::Route(relays, node);
        cx.outbox.send(cx.now, to, Envelope::direct(me), check);
    }
}
