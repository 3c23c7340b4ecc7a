//! Packets become datagrams as they leave: cut to size, numbered, stamped and batched.

use std::time::Duration;

use super::arq::resend_share;
use super::fair_queue::Dequeued;
use super::packet::Packet;
use super::{Datapath, Lane};
use crate::base::{DropReason, Drops, InterfaceId, Time};
use crate::link::{Departure, Link, Links};
use crate::wire::{
    Ecn, Fragment, Header, LateOptions, SAFE_DATAGRAM, Sequence, Stamp, TrafficClass, seal,
};

/// What one call of UDP segmentation offload takes.
const MAX_SEGMENTS: usize = 64;
/// How often the queues are searched for packets that have waited too long.
const SHED_INTERVAL: Duration = Duration::from_millis(2);

/// Datagrams back to back, all of one length but perhaps the last, with room for a seal if the
/// network is keyed.
#[derive(Debug)]
pub(crate) struct Batch {
    pub lane: Lane,
    pub control: bool,
    /// For the outer header.
    pub class: TrafficClass,
    pub bytes: Vec<u8>,
    pub segment_size: usize,
    pub count: usize,
    keyed: bool,
}

impl Batch {
    pub(super) fn new(keyed: bool) -> Self {
        Self {
            lane: Lane {
                interface: InterfaceId::PEERS,
                to: None,
            },
            control: false,
            class: TrafficClass::default(),
            bytes: Vec::new(),
            segment_size: 0,
            count: 0,
            keyed,
        }
    }

    /// Each datagram without the room for its seal.
    pub fn datagrams(&mut self) -> impl Iterator<Item = &mut [u8]> {
        let keyed = self.keyed;
        (self.bytes.chunks_mut(self.segment_size)).map(move |bytes| open(keyed, bytes))
    }

    /// The length that `packet` has on the wire.
    fn len_of(&self, packet: &Packet, sequenced: bool) -> usize {
        packet.len(sequenced) + if self.keyed { seal::OVERHEAD } else { 0 }
    }

    fn start(&mut self, lane: Lane, control: bool, class: TrafficClass) {
        self.bytes.clear();
        (self.lane, self.control, self.class, self.count) = (lane, control, class, 0);
    }

    fn push(&mut self, packet: &Packet, sequence: Option<Sequence>, stamp: Option<Stamp>) {
        let start = self.bytes.len();
        match self.keyed {
            true => seal::write_with_room(&mut self.bytes, |out| packet.write(sequence, out)),
            false => packet.write(sequence, &mut self.bytes),
        }
        if let Some(stamp) = stamp {
            Header::restamp(open(self.keyed, &mut self.bytes[start..]), stamp);
        }
        if self.count == 0 {
            self.segment_size = self.bytes.len();
        }
        self.count += 1;
    }
}

fn open(keyed: bool, bytes: &mut [u8]) -> &mut [u8] {
    match keyed {
        true => seal::within_room(bytes),
        false => bytes,
    }
}

/// The outer header copies the inner one, but shows no ECN to a receiver that may ignore a mark
/// (RFC 6040 §4.1, compatibility mode).
fn outer_class(packet: &Packet, link: Option<&Link>) -> TrafficClass {
    match link.and_then(Link::acknowledges) {
        Some(true) => packet.flow.class,
        _ => packet.flow.class.with_ecn(Ecn::NotEct),
    }
}

impl Datapath {
    /// Fills [`batch`](Self::batch) with what leaves next: control, then resends, then each lane in
    /// turn. `false` means that nothing can leave. `max_datagram` gives the most that a lane takes.
    pub fn next_batch(
        &mut self,
        now: Time,
        links: &mut Links,
        drops: &mut Drops,
        max_datagram: impl Fn(Lane, &Links) -> usize,
    ) -> bool {
        if let Some((lane, packet)) = self.control.pop_front() {
            self.batch.start(lane, true, TrafficClass::default());
            self.batch.push(&packet, None, None);
            self.pool.give(packet);
            return true;
        }
        let link = |lane: Lane| links.get(&lane.link()?);
        (self.scheduler).stall(now, |lane| link(lane).is_some_and(Link::is_stalled));
        if now >= self.next_shed {
            self.next_shed = now + SHED_INTERVAL;
            self.scheduler.shed(now, |lane, packet| {
                lane.count_drop(now, DropReason::QueueStale, links, drops);
                self.pool.give(packet);
            });
        }
        if self.next_resend(now, links) {
            return true;
        }
        while let Some(turn) = self.scheduler.next_turn(now) {
            self.select(now, turn, links, drops, &max_datagram);
            if !self.selected.is_empty() {
                self.write_selected(now, turn, links);
                return true;
            }
        }
        false
    }

    fn next_resend(&mut self, now: Time, links: &mut Links) -> bool {
        let is_free = |(id, _): &super::arq::StreamId| !self.scheduler.is_blocked(id.interface);
        while let Some(position) = self.arq.resending.iter().position(is_free) {
            let stream @ (id, _) = self.arq.resending[position];
            let mut stamp = None;
            let take_stamp = |packet: &Packet| {
                let departure = Departure {
                    count: 1,
                    len: self.batch.len_of(packet, true),
                    elastic: packet.flow.elastic,
                    waited: Duration::ZERO,
                };
                stamp = links.stamp(now, &id, departure).next();
                stamp.map_or(0, |stamp| stamp.sequence)
            };
            if let Some(sender) = self.arq.senders.get_mut(&stream)
                && let Some((packet, sequence)) = sender.resend(now, take_stamp)
            {
                (self.batch).start(id.into(), false, outer_class(packet, links.get(&id)));
                self.batch.push(packet, Some(sequence), stamp);
                self.arq.timer.no_later_than(sender.deadline(now));
                self.counters.resent += 1;
                return true;
            }
            self.arq.resending.remove(position);
        }
        false
    }

    /// Moves a lane's next packets to `selected`, for as long as they fit one batch.
    fn select(
        &mut self,
        now: Time,
        (lane, queue): (Lane, usize),
        links: &mut Links,
        drops: &mut Drops,
        max_datagram: impl Fn(Lane, &Links) -> usize,
    ) {
        let burst = self.scheduler.burst(now, lane.interface);
        let (mut limit, mut segment_size, mut bytes) = (None, 0, 0);
        // Lengths allow for the Sequence option. Where it is left out, all shrink alike.
        let sequenced = lane.to.is_some();
        while let Some(dequeued) = self.scheduler.pop(now, queue, burst) {
            let packet = match dequeued {
                Dequeued::Send(packet) => packet,
                Dequeued::Marked(packet) => {
                    self.counters.marked += 1;
                    packet
                }
                Dequeued::Drop(packet) => {
                    lane.count_drop(now, DropReason::QueueStale, links, drops);
                    self.pool.give(packet);
                    continue;
                }
            };
            let len = self.batch.len_of(&packet, sequenced);
            if len > SAFE_DATAGRAM && packet.fragment.is_none() {
                let limit = *limit.get_or_insert_with(|| max_datagram(lane, links));
                if len > limit {
                    self.cut(queue, packet, len, limit);
                    continue;
                }
            }
            match self.selected.first() {
                None => segment_size = len,
                Some(first) if len <= segment_size && first.flow.class == packet.flow.class => {}
                Some(_) => return self.scheduler.put_back(queue, packet),
            }
            self.selected.push(packet);
            bytes += len;
            let is_full = self.selected.len() == MAX_SEGMENTS || bytes + segment_size > burst;
            if is_full || len < segment_size {
                return;
            }
        }
    }

    /// Replaces a packet whose datagram has `len` bytes by pieces that leave next, back to back.
    /// Each holds the whole packet, so that the last can stand for it if it must go another way.
    fn cut(&mut self, queue: usize, mut packet: Packet, len: usize, limit: usize) {
        let payload = packet.payload().len();
        let overhead = len - payload + LateOptions::len(false, true, false);
        let count = payload.div_ceil(limit - overhead) as u8;
        self.fragment_id = self.fragment_id.wrapping_add(1);
        let id = self.fragment_id;
        for index in (0..count).rev() {
            packet.fragment = Some(Fragment { id, index, count });
            self.scheduler.put_back(queue, self.pool.copy(&packet));
        }
        self.pool.give(packet);
    }

    /// Stamps are given only now, so that what a queue dropped is not taken for the link's loss.
    fn write_selected(&mut self, now: Time, (lane, queue): (Lane, usize), links: &mut Links) {
        let (first, count) = (&self.selected[0], self.selected.len());
        let link = lane.link().and_then(|id| Some((id, links.get(&id)?)));
        (self.batch).start(lane, false, outer_class(first, link.map(|(_, link)| link)));
        let mut sender = link.filter(|_| self.resends).and_then(|(id, link)| {
            let sender = self.arq.sender(now, (id, first.flow.class.dscp()), link)?;
            sender.begin_batch(now, count, resend_share(now, link));
            Some(sender)
        });
        let departure = Departure {
            count,
            len: self.batch.len_of(first, sender.is_some()),
            elastic: first.flow.elastic,
            waited: self.scheduler.waited(now, queue, first),
        };
        let mut stamps = lane.link().map(|id| links.stamp(now, &id, departure));
        for packet in self.selected.drain(..) {
            let stamp = stamps.as_mut().and_then(Iterator::next);
            let sequence = (sender.as_mut()).map(|sender| sender.reserve(&mut self.pool));
            self.batch.push(&packet, sequence, stamp);
            match sender.as_mut().zip(stamp) {
                Some((sender, stamp)) => sender.push(now, packet, stamp.sequence),
                None => self.pool.give(packet),
            }
        }
        if let Some(deadline) = sender.map(|sender| sender.deadline(now)) {
            self.arq.timer.no_later_than(deadline);
        }
    }
}
