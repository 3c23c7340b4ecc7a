//! Where the protocols leave control messages for the router to pack and send.

use std::ops::Range;

use crate::base::{InterfaceId, LinkId, NodeId, Time, Timer};
use crate::wire::{Body, Envelope, Message, Path};

/// The bytes that may wait. The whole topology of 4,000 nodes is about as much.
const CAP: usize = 512 * 1024;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum To {
    /// Whoever hears this node, on every interface and at every peer.
    All,
    /// The same on one interface.
    Interface(InterfaceId),
    /// The neighbour at the end of one link, by unicast.
    Link(LinkId, NodeId),
    /// Any node, the way that data would go.
    Node(NodeId),
    /// A node, strictly by way of these relays.
    Route(Path, NodeId),
}

/// Messages leave together when the first of them is due, so that they share datagrams.
#[derive(Debug, Default)]
pub(crate) struct Outbox {
    letters: Vec<(To, Range<usize>)>,
    bytes: Vec<u8>,
    due: Timer,
    refused: usize,
}

impl Outbox {
    /// Sends a message no later than `by`.
    pub fn send<B: Body>(&mut self, by: Time, to: To, envelope: Envelope, body: &B) {
        self.post(by, to, |out| {
            envelope.write(B::KIND as u8, out, |out| body.write(out));
        });
    }

    /// The same for a message that is already bytes.
    pub fn pass_on(&mut self, by: Time, to: To, message: &Message<'_>) {
        self.post(by, to, |out| message.write(out));
    }

    fn post(&mut self, by: Time, to: To, write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len();
        if start >= CAP {
            self.refused += 1;
            return;
        }
        write(&mut self.bytes);
        self.letters.push((to, start..self.bytes.len()));
        self.due.no_later_than(by);
    }

    pub fn deadline(&self) -> Time {
        self.due.deadline()
    }

    /// Each message with its addressee, in the order of posting.
    pub fn letters(&self) -> impl Iterator<Item = (&To, &[u8])> {
        let letters = self.letters.iter();
        letters.map(|(to, range)| (to, &self.bytes[range.clone()]))
    }

    /// Empties the outbox, and tells how many messages it had no room for.
    pub fn clear(&mut self) -> usize {
        self.letters.clear();
        self.letters.shrink_to(64);
        self.bytes.clear();
        self.bytes.shrink_to(16 * 1024);
        self.due = Timer::default();
        std::mem::take(&mut self.refused)
    }
}
