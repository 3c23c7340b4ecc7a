//! When a node that announces prefixes looks for the nodes that only loops join it to.
//!
//! A host sends nothing into the mesh for a prefix that it has never heard of, so no search would
//! start. The gateway must make itself known, by a roll call. That is worth making only if a
//! one-way link leads into its part of the mesh, which the node at the end of that link tells it.

use std::time::Duration;

use crate::base::{NodeId, Time, Timer};
use crate::context::Context;
use crate::olsr::Routes;

/// By then OLSR has joined the neighbours that were one-way only for their first HELLOs.
const FIRST_HINT: Duration = Duration::from_secs(2);
/// A hint goes to one gateway, each in its turn.
const HINT_INTERVAL: Duration = Duration::from_secs(5);
/// Two HELLOs. A neighbour that is not heard for longer may have left.
const LATELY: Duration = Duration::from_secs(5);
/// The least time between one gateway's roll calls, for each gateway that OLSR joins it to. However
/// many they are, they thus make one in this time.
const ROUND: Duration = Duration::from_secs(15);
/// An introduction outlasts two lost rounds, each of which may have waited for a hint.
const VALIDITY: Duration = Duration::from_secs(65);

#[derive(Debug)]
pub(super) struct Gateways {
    me: NodeId,
    announces: bool,
    /// Those that OLSR reaches, and this node if it is one.
    known: Vec<NodeId>,
    hints: usize,
    timer: Timer,
    next_round: Time,
}

impl Gateways {
    pub fn new(now: Time, me: NodeId, announces: bool) -> Self {
        Self {
            me,
            announces,
            known: Vec::new(),
            hints: 0,
            timer: Timer::default(),
            next_round: now,
        }
    }

    pub fn announces(&self) -> bool {
        self.announces
    }

    pub fn handle_new_routes(&mut self, now: Time, others: impl Iterator<Item = NodeId>) {
        self.known = others.chain(self.announces.then_some(self.me)).collect();
        self.known.sort_unstable();
        if !self.known.is_empty() && self.timer.deadline() == Time::NEVER {
            self.timer = Timer::at(now + FIRST_HINT);
        }
    }

    /// The gateway to be told now that this node hears one which OLSR does not reach.
    pub fn poll_hint(&mut self, cx: &Context<'_>, routes: &Routes) -> Option<NodeId> {
        if !self.timer.fire(cx.now) || self.known.is_empty() {
            return None;
        }
        let links = cx.links.iter().map(|(_, link)| link);
        let strangers = links.filter(|link| !routes.graph.contains(link.node()));
        let last_heard = strangers.map(|link| link.last_heard()).max()?;
        self.timer = Timer::at(cx.now + HINT_INTERVAL);
        self.hints = (self.hints + 1) % self.known.len();
        (cx.now < last_heard + LATELY).then_some(self.known[self.hints])
    }

    /// Takes a hint, and tells whether to make a roll call.
    pub fn handle_hint(&mut self, now: Time) -> bool {
        let is_due = self.announces && self.next_round <= now;
        if is_due {
            self.next_round = now + ROUND * self.count();
        }
        is_due
    }

    /// How long this node's introductions must hold.
    pub fn validity(&self) -> Duration {
        VALIDITY * if self.announces { self.count() } else { 1 }
    }

    fn count(&self) -> u32 {
        self.known.len().max(1) as u32
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}
