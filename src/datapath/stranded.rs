//! Packets whose link has failed them, for the router to send another way.

use super::packet::Packet;
use super::{Datapath, Lane};
use crate::base::{LinkId, Time};
use crate::wire::{FlowTag, Header};

impl Packet {
    /// Whether it has a serial, and is not a piece that a later one stands for.
    pub(super) fn can_reroute(&self) -> bool {
        self.tag.is_some() && self.is_whole_or_last()
    }

    fn is_whole_or_last(&self) -> bool {
        (self.fragment).is_none_or(|piece| piece.index + 1 == piece.count)
    }

    fn into_rerouted(mut self) -> Self {
        self.tag = self.tag.map(|tag| FlowTag {
            rerouted: true,
            ..tag
        });
        self
    }
}

impl Datapath {
    /// The lanes that have packets queued or unacknowledged. One may be given more than once.
    pub fn busy_lanes(&self) -> impl Iterator<Item = Lane> {
        let queued = self.scheduler.iter().filter(|(_, queue)| !queue.is_empty());
        let senders = self.arq.senders.iter();
        let sent = senders.filter(|(_, sender)| !sender.is_empty());
        (queued.map(|(lane, _)| lane)).chain(sent.map(|(&(id, _), _)| id.into()))
    }

    /// The headers of the packets that are queued or unacknowledged on a lane.
    pub fn headers(&mut self, lane: Lane) -> impl Iterator<Item = Header> {
        let queues = self.scheduler.iter().filter(move |(l, _)| *l == lane);
        let queued = queues.flat_map(|(_, queue)| queue.ready.iter().chain(queue.flows.iter()));
        let senders = self.arq.senders.iter_mut();
        let senders = senders.filter(move |((id, _), _)| Some(*id) == lane.link());
        let sent = senders.flat_map(|(_, sender)| sender.packets());
        sent.chain(queued).filter_map(Packet::header)
    }

    /// Takes the packets of a lane whose headers `picks` chooses: the unacknowledged ones that a
    /// destination can tell from their originals, then the queued ones. [`recycle`](Self::recycle)
    /// each after use.
    pub fn withdraw(
        &mut self,
        now: Time,
        lane: Lane,
        picks: impl Fn(&Header) -> bool,
    ) -> Vec<Packet> {
        let picks = |packet: &Packet| packet.header().is_some_and(|header| picks(&header));
        let (mut sent, mut queued, mut withdrawn) = (Vec::new(), Vec::new(), Vec::new());
        for (&(id, _), sender) in &mut self.arq.senders {
            if Some(id) == lane.link() {
                sender.extract(picks, &mut sent);
                self.counters.given_up += sender.trim(now, &mut self.pool) as u64;
            }
        }
        self.scheduler.extract(lane, picks, &mut queued);
        for packet in sent {
            if packet.can_reroute() {
                withdrawn.push(packet.into_rerouted());
            } else {
                self.counters.given_up += u64::from(packet.is_whole_or_last());
                self.pool.give(packet);
            }
        }
        for packet in queued {
            match packet.is_whole_or_last() {
                true => withdrawn.push(packet),
                false => self.pool.give(packet),
            }
        }
        withdrawn
    }

    /// Packets that a congested link has lost, and that are not resent on it.
    /// [`recycle`](Self::recycle) each after use.
    pub fn poll_undeliverable(&mut self) -> Option<(LinkId, Packet)> {
        let (link, packet) = self.undeliverable.pop_front()?;
        Some((link, packet.into_rerouted()))
    }
}
