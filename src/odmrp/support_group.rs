//! A supporter's part (Suzuki and Sato §3.2, §3.3): it holds what the upper node sends until it
//! hears that the lower node has it, and otherwise resends it.

use std::collections::VecDeque;
use std::time::Duration;

use super::window::is_after;
use crate::base::{NodeId, Time};
use crate::olsr::Neighborhood;
use crate::wire::odmrp::Receipt;

/// Supporters of one link. Each waits a turn longer than the one before, whose resend it hears.
pub(super) const MAX_RANK: u32 = 4;
const TURN: Duration = Duration::from_millis(25);
/// How long a forwarder has to be heard. With one packet's spacing, this is the interruption.
const PATIENCE: Duration = Duration::from_millis(30);
/// How long a member collects packets for one ack.
pub(super) const ACK_DELAY: Duration = Duration::from_millis(20);
/// Each needless resend adds to the patience, since the lower node's queue is long or it is poorly
/// heard. Each round halves what has been added.
const SLACK_STEP: Duration = Duration::from_millis(10);
const MAX_SLACK: Duration = Duration::from_millis(250);
/// What is held for one link. Of a faster stream, the oldest packets are enough to show a cut.
const MAX_PACKETS: usize = 64;
const MAX_BYTES: usize = 64 << 10;
/// A supporter leaves after this many signs in a row that one of the two nodes is out of range.
const STRIKES: u32 = 4;

#[derive(Debug)]
struct Held {
    sequence: u32,
    hop_limit: u8,
    len: usize,
    /// `None` once it is confirmed.
    due: Option<Time>,
}

#[derive(Debug)]
pub(super) struct Support {
    pub upper: NodeId,
    pub lower: NodeId,
    /// Nothing more is taken in from then on.
    until: Time,
    patience: Duration,
    slack: Duration,
    held: VecDeque<Held>,
    bytes: VecDeque<u8>,
    /// The last that was heard from each.
    from_upper: Option<u32>,
    from_lower: Option<Receipt>,
    /// Receipts in a row for packets that the upper node was not heard to send.
    lower_alone: u32,
    /// When the first resend since the lower node was last heard went out, and how many have.
    unanswered: Option<(Time, u32)>,
}

impl Support {
    pub fn new(upper: NodeId, lower: NodeId) -> Self {
        Self {
            upper,
            lower,
            until: Time::ZERO,
            patience: PATIENCE,
            slack: Duration::ZERO,
            held: VecDeque::new(),
            bytes: VecDeque::new(),
            from_upper: None,
            from_lower: None,
            lower_alone: 0,
            unanswered: None,
        }
    }

    /// A lower node that `forwards` sends no acks.
    pub fn renew(&mut self, until: Time, rank: u32, forwards: bool) {
        self.until = until;
        self.patience = PATIENCE + ACK_DELAY * u32::from(!forwards) + TURN * rank;
        self.slack /= 2;
    }

    pub fn is_serving(&self, now: Time) -> bool {
        now < self.until
    }

    pub fn is_over(&self, now: Time) -> bool {
        !self.is_serving(now) && self.held.is_empty()
    }

    pub fn leave(&mut self) {
        self.until = Time::ZERO;
        self.held.clear();
        self.bytes.clear();
    }

    /// This node has become the lower one's forwarder, and owes it all that is held.
    pub fn hand_over(&mut self, now: Time) {
        self.until = Time::ZERO;
        for held in &mut self.held {
            held.due = held.due.and(Some(now));
        }
    }

    /// The upper node has sent a packet, which keeps this node in the group until `until`.
    pub fn handle_upper(&mut self, sequence: u32, until: Time) {
        (self.from_upper, self.lower_alone) = (Some(sequence), 0);
        self.until = until;
    }

    pub fn hold(&mut self, now: Time, (sequence, hop_limit): (u32, u8), packet: &[u8]) {
        let confirmed = self.from_lower.is_some_and(|last| last.covers(sequence));
        if confirmed
            || self.held.len() >= MAX_PACKETS
            || self.bytes.len() + packet.len() > MAX_BYTES
        {
            return;
        }
        self.bytes.extend(packet);
        self.held.push_back(Held {
            sequence,
            hop_limit,
            len: packet.len(),
            due: Some(now + self.patience + self.slack),
        });
    }

    /// The lower node has forwarded a packet, or sent an ack.
    pub fn handle_lower(&mut self, receipt: Receipt, needless: bool) {
        (self.from_lower, self.unanswered) = (Some(receipt), None);
        if needless {
            self.slack = MAX_SLACK.min(self.slack + SLACK_STEP);
        }
        for held in &mut self.held {
            held.due = held.due.filter(|_| !receipt.covers(held.sequence));
        }
        self.drop_confirmed();
        let is_behind = |last| is_after(receipt.sequence, last);
        self.lower_alone += u32::from(self.from_upper.is_none_or(is_behind));
        if self.lower_alone >= STRIKES {
            self.leave();
        }
    }

    /// Another supporter has resent a packet. This one steps in only if that goes unanswered.
    pub fn stand_back(&mut self, now: Time, sequence: u32) {
        if let Some(held) = self.held.iter_mut().find(|held| held.sequence == sequence) {
            held.due = held.due.and(Some(now + self.patience + self.slack));
        }
    }

    /// Appends a packet whose time has come to `out`, and gives its sequence number and hop limit.
    pub fn pop_due(&mut self, now: Time, out: &mut Vec<u8>) -> Option<(u32, u8)> {
        let held = self.held.pop_front_if(|held| held.due <= Some(now))?;
        let (since, count) = self.unanswered.get_or_insert((now, 0));
        if *count >= STRIKES && now - *since > 2 * (self.patience + self.slack) {
            self.leave();
            return None;
        }
        *count += 1;
        out.extend(self.bytes.drain(..held.len));
        self.drop_confirmed();
        Some((held.sequence, held.hop_limit))
    }

    fn drop_confirmed(&mut self) {
        while let Some(held) = self.held.pop_front_if(|held| held.due.is_none()) {
            self.bytes.drain(..held.len);
        }
    }

    pub fn held(&self) -> usize {
        self.held.len()
    }

    pub fn deadline(&self) -> Time {
        let first = self.held.front();
        first.and_then(|held| held.due).unwrap_or(Time::NEVER)
    }
}

/// The cost of the way from `upper` to `lower` through each node that both list in their HELLOs.
fn bridges(
    neighborhood: &Neighborhood,
    upper: NodeId,
    lower: NodeId,
) -> impl Iterator<Item = (u32, NodeId)> {
    let links = |node| neighborhood.get(node).map_or(&[][..], |n| &n.links);
    let (above, below) = (links(upper), links(lower));
    above.iter().filter_map(move |&(node, first)| {
        let second = below[below.binary_search_by_key(&node, |link| link.0).ok()?].1;
        let willing = neighborhood.get(node).is_none_or(|n| n.willingness > 0);
        let [first, second] = [first, second].map(|link| link.quality.scaled_etx());
        willing.then(|| (first.saturating_add(second), node))
    })
}

/// How many nodes are better placed than `me` to support a link. All of them hear the same two
/// HELLOs, so they agree on their order without a word.
pub(super) fn rank(neighborhood: &Neighborhood, me: NodeId, upper: NodeId, lower: NodeId) -> u32 {
    let all = || bridges(neighborhood, upper, lower);
    let own = all().find(|&(_, node)| node == me);
    let ahead = all().filter(|&other| own.is_none_or(|own| other < own));
    ahead.count() as u32
}
