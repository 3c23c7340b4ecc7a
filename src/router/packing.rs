//! Packs the outbox's messages into control datagrams.

use super::Router;
use crate::airtime::{Batch, To};
use crate::base::{DropReason, InterfaceId, NodeId, Time};
use crate::datapath::Payload;
use crate::detour::Offered;
use crate::wire::Header;
use crate::wire::control::{MAX_MESSAGES, Packet};

/// Buffers that packing reuses.
#[derive(Debug, Default)]
pub(super) struct Packer {
    batch: Batch,
    messages: Vec<u8>,
    interfaces: Vec<InterfaceId>,
}

impl Router {
    pub(super) fn flush_outbox(&mut self, now: Time) {
        if self.shared.outbox.deadline() > now {
            return;
        }
        let mut packer = std::mem::take(&mut self.packer);
        let outbox = &mut self.shared.outbox;
        let unsent = outbox.take(now, &mut packer.batch);
        self.drops.count(DropReason::NoAir, unsent);

        (packer.interfaces).extend(outbox.accounts().map(|(id, _)| id));
        for interface in packer.interfaces.drain(..) {
            let here = To::Interface(interface);
            let broadcasts = packer.batch.iter().filter(|&(to, _)| *to == here);
            self.pack(now, broadcasts, &mut packer.messages);
        }
        let unicast = (packer.batch.iter()).filter(|(to, _)| !matches!(to, To::Interface(_)));
        self.pack(now, unicast, &mut packer.messages);
        self.packer = packer;
    }

    /// Messages that follow each other to one addressee share a datagram while they fit.
    fn pack<'a>(
        &mut self,
        now: Time,
        posted: impl Iterator<Item = (&'a To, &'a [u8])>,
        messages: &mut Vec<u8>,
    ) {
        let mut posted = posted.peekable();
        while let Some((to, message)) = posted.next() {
            messages.extend_from_slice(message);
            let fits = |&(next, more): &(&To, &[u8])| {
                next == to && messages.len() + more.len() <= MAX_MESSAGES
            };
            if !posted.peek().is_some_and(fits) {
                let sent = self.send_control(now, to, messages);
                sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
                messages.clear();
            }
        }
    }

    fn send_control(&mut self, now: Time, to: &To, messages: &[u8]) -> Result<(), DropReason> {
        let (node, sequence) = match *to {
            To::All => (NodeId::ALL, 0),
            To::Interface(id) => (NodeId::ALL, self.interfaces.next_sequence(id)),
            To::Link(_, node) | To::Node(node) | To::Route(_, node) => (node, 0),
        };
        let packet = Packet {
            from: self.me,
            to: node,
            sequence,
            messages,
        };
        let payload = Payload {
            len: packet.len(),
            write: |out: &mut Vec<u8>| packet.write(out),
        };
        let mut header = Header {
            control: true,
            ..self.header_to(node)
        };
        match to {
            To::Node(_) => {}
            To::Route(relays, _) => (header.route, header.strict) = (Some(relays.clone()), true),
            _ => header.hop = None,
        }
        match *to {
            To::All => self.broadcast(now, None, &mut header, &payload),
            To::Interface(id) => self.broadcast(now, Some(id), &mut header, &payload),
            To::Link(id, _) => self.frame(now, id.into(), &mut header, &payload),
            To::Node(_) | To::Route(..) => {
                let mut dispatch = self.steer(now, header, Offered::default())?;
                self.dispatch(now, &mut dispatch, &payload)
            }
        }
    }
}
