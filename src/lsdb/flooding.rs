//! The messages that wait to be broadcast on each interface (RFC 3626 §3.4).
//!
//! A queue names stored messages and holds no copies, so one that a newer edition has replaced is
//! never sent.

use std::time::Duration;

use super::database::{Database, FLOOD_TIME, Key};
use crate::airtime::{Priority, To};
use crate::base::{InterfaceId, Map, NodeId, Time, Timer, jitter};
use crate::context::Context;
use crate::wire::Message;

/// Keeps the relays of one flood from colliding. It is per node of the crowd, since their number
/// tells how many relays there may be.
const JITTER_PER_NODE: Duration = Duration::from_millis(3);
const MAX_JITTER: Duration = Duration::from_millis(100);
/// A frame costs as much as two or three TCs. So as air gets short, a relay waits up to this long
/// for more to share the frame.
const MAX_HOLD: Duration = Duration::from_millis(600);
/// By then the HELLO that a first link triggers has left, and has taken the messages along.
const FIRST_LINK_DELAY: Duration = Duration::from_millis(100);
/// On one interface. What is refused is left to pulls.
const MAX_QUEUED: usize = 1024;

#[derive(Debug, Default)]
struct Queue {
    /// This node's own messages go first, and are never given up.
    own: Vec<Key>,
    /// Whether the interface has a two-way link.
    is_heard: bool,
    /// Each with the time at which it is given up.
    relayed: Map<Key, Time>,
    timer: Timer,
}

#[derive(Debug, Default)]
pub(super) struct Flooding {
    queues: Map<InterfaceId, Queue>,
}

impl Flooding {
    pub fn push_own(&mut self, cx: &Context<'_>, key: Key, database: &Database) {
        for (id, _) in cx.outbox.accounts() {
            let queue = self.queues.entry(id).or_default();
            queue.own.retain(|&key| database.part(key).is_some());
            queue.own.push(key);
            queue.timer.no_later_than(cx.now);
        }
    }

    /// Passes a message on wherever someone would hear it besides `from`, which brought it.
    pub fn push_relayed(&mut self, cx: &mut Context<'_>, key: Key, from: NodeId) {
        for (id, account) in cx.outbox.accounts() {
            let mut here = cx.links.iter().filter(|(link, _)| link.interface == id);
            let queue = self.queues.entry(id).or_default();
            if queue.relayed.len() < MAX_QUEUED && here.any(|(_, link)| link.node() != from) {
                if queue.relayed.is_empty() {
                    let spread = MAX_JITTER.min(JITTER_PER_NODE.mul_f64(account.divisor()));
                    let hold = MAX_HOLD.mul_f64(account.strain(cx.now).powi(2));
                    (queue.timer).no_later_than(cx.now + jitter(cx.rng, spread + hold));
                }
                queue.relayed.insert(key, cx.now + FLOOD_TIME);
            }
        }
    }

    /// Repeats this node's own messages on each interface that has just got its first link.
    pub fn handle_link_changes(&mut self, cx: &Context<'_>, own: impl Fn() -> Vec<Key>) {
        for (id, _) in cx.outbox.accounts() {
            let is_heard =
                (cx.links.iter()).any(|(at, link)| at.interface == id && link.is_two_way());
            let queue = self.queues.entry(id).or_default();
            if !std::mem::replace(&mut queue.is_heard, is_heard) && is_heard {
                queue.own = own();
                queue.timer.no_later_than(cx.now + FIRST_LINK_DELAY);
            }
        }
    }

    /// A broadcast is leaving by this interface, and what waits can share its frame.
    pub fn handle_broadcast_sent(&mut self, now: Time, id: InterfaceId) {
        if let Some(queue) = self.queues.get_mut(&id) {
            queue.timer.no_later_than(now);
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, database: &Database) {
        self.queues.retain(|&id, _| cx.outbox.account(id).is_some());
        for (&id, queue) in &mut self.queues {
            if queue.timer.fire(cx.now) {
                queue.send(cx, id, database);
            }
        }
    }

    pub fn deadline(&self) -> Time {
        let deadlines = self.queues.values().map(|queue| queue.timer.deadline());
        deadlines.min().unwrap_or(Time::NEVER)
    }
}

impl Queue {
    fn send(&mut self, cx: &mut Context<'_>, id: InterfaceId, database: &Database) {
        let (now, to) = (cx.now, To::Interface(id));
        // Tells whether the message is done with.
        let mut send = |message: Option<Message<'_>>| {
            let Some(message) = message else { return true };
            let next = cx.outbox.next_air(now, &to, Priority::Topology);
            match next <= now {
                true => (cx.outbox).pass_on_as(Priority::Topology, now, to.clone(), &message),
                false => self.timer.no_later_than(next),
            }
            next <= now
        };
        let stored = |key: Key| database.part(key).map(|part| part.message());
        self.own.retain(|&key| !send(stored(key)));
        self.relayed.retain(|&key, until| {
            let relayed = stored(key).and_then(|message| {
                let envelope = message.envelope.relayed()?;
                Some(Message {
                    envelope,
                    ..message
                })
            });
            now < *until && !send(relayed)
        });
        self.relayed.shrink_to(2 * self.relayed.len() + 8);
    }
}
