//! The packets that wait for one lane, after FQ-CoDel (RFC 8290): flows take turns, a sparse one
//! goes first, and each has its own CoDel.

use std::collections::VecDeque;
use std::time::Duration;

use super::codel::Codel;
use super::packet::Packet;
use crate::base::{Map, Time};

const BUCKETS: u16 = 1024;
/// No packet waits longer. CoDel takes seconds to control a flow that ignores its signals, and
/// does nothing while the socket takes nothing.
const MAX_WAIT: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
struct Bucket {
    packets: VecDeque<Packet>,
    /// The memory that their buffers take.
    footprint: usize,
    /// The bytes left of its turn.
    deficit: isize,
    /// Whether it is in `sparse` or `bulk`.
    scheduled: bool,
    /// Whether it has had a packet since the last [`FairQueue::shrink`].
    used: bool,
    codel: Codel,
}

impl Bucket {
    fn pop(&mut self) -> Option<Packet> {
        let packet = self.packets.pop_front()?;
        self.footprint -= packet.footprint();
        Some(packet)
    }
}

/// What leaves a [`FairQueue`].
#[derive(Debug)]
pub(super) enum Dequeued {
    Send(Packet),
    /// It has been marked with ECN, and is to be sent.
    Marked(Packet),
    Drop(Packet),
}

#[derive(Debug, Default)]
pub(super) struct FairQueue {
    buckets: Map<u16, Bucket>,
    /// The RFC's new and old flows, as indexes into `buckets`.
    sparse: VecDeque<usize>,
    bulk: VecDeque<usize>,
    footprint: usize,
    /// No packet's wait counts from before this.
    waits_from: Time,
}

impl FairQueue {
    pub fn footprint(&self) -> usize {
        self.footprint
    }

    pub fn is_empty(&self) -> bool {
        self.footprint == 0
    }

    pub fn push(&mut self, packet: Packet, quantum: usize) {
        let entry = self.buckets.entry(packet.flow.label % BUCKETS);
        let index = entry.index();
        let bucket = entry.or_default();
        if !std::mem::replace(&mut bucket.scheduled, true) {
            bucket.deficit = quantum as isize;
            self.sparse.push_back(index);
        }
        bucket.used = true;
        bucket.footprint += packet.footprint();
        self.footprint += packet.footprint();
        bucket.packets.push_back(packet);
    }

    /// `quantum` is the bytes that a flow may send in one turn.
    pub fn pop(&mut self, now: Time, quantum: usize) -> Option<Dequeued> {
        while !self.is_empty() {
            let is_sparse = !self.sparse.is_empty();
            let turns = match is_sparse {
                true => &mut self.sparse,
                false => &mut self.bulk,
            };
            let index = *turns.front()?;
            let bucket = &mut self.buckets[index];
            if bucket.deficit <= 0 {
                bucket.deficit += quantum as isize;
                turns.pop_front();
                self.bulk.push_back(index);
                continue;
            }
            let Some(mut packet) = bucket.pop() else {
                // A sparse flow passes through `bulk`, so that it cannot stay first for ever.
                turns.pop_front();
                bucket.scheduled = is_sparse;
                self.bulk.extend(is_sparse.then_some(index));
                continue;
            };
            self.footprint -= packet.footprint();
            let backlog = !bucket.packets.is_empty();
            let signals =
                bucket
                    .codel
                    .signals(now, now - packet.queued.max(self.waits_from), backlog);
            if signals && !packet.mark() {
                return Some(Dequeued::Drop(packet));
            }
            bucket.deficit -= packet.bytes.len() as isize;
            if self.is_empty() {
                self.reset_schedule();
            }
            return Some(match signals {
                true => Dequeued::Marked(packet),
                false => Dequeued::Send(packet),
            });
        }
        None
    }

    /// Lets the wait of every packet begin anew, after a delay that congestion did not cause.
    pub fn restart_waits(&mut self, now: Time) {
        self.waits_from = now;
    }

    /// How long a packet of this queue has waited for want of capacity.
    pub fn waited(&self, now: Time, packet: &Packet) -> Duration {
        now - packet.queued.max(self.waits_from)
    }

    /// With nothing waiting, every flow counts as sparse again.
    fn reset_schedule(&mut self) {
        for index in self.sparse.drain(..).chain(self.bulk.drain(..)) {
            self.buckets[index].scheduled = false;
        }
    }

    /// Takes the oldest packet of the flow that holds most.
    pub fn pop_fattest(&mut self) -> Option<Packet> {
        let scheduled = self.sparse.iter().chain(&self.bulk);
        let index = *scheduled.max_by_key(|&&index| self.buckets[index].footprint)?;
        let packet = self.buckets[index].pop()?;
        self.footprint -= packet.footprint();
        Some(packet)
    }

    /// Hands `on_expired` the packets that have waited too long.
    pub fn shed(&mut self, now: Time, mut on_expired: impl FnMut(Packet)) {
        for &index in self.sparse.iter().chain(&self.bulk) {
            let bucket = &mut self.buckets[index];
            let is_stale = |packet: &Packet| now - packet.queued.max(self.waits_from) > MAX_WAIT;
            while bucket.packets.front().is_some_and(is_stale)
                && let Some(packet) = bucket.pop()
            {
                self.footprint -= packet.footprint();
                on_expired(packet);
            }
        }
    }

    /// Frees the room of flows that have sent nothing since the last call.
    pub fn shrink(&mut self) {
        for bucket in self.buckets.values_mut() {
            if !std::mem::take(&mut bucket.used) {
                bucket.packets.shrink_to_fit();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &Packet> {
        self.buckets.values().flat_map(|bucket| &bucket.packets)
    }

    /// Moves the packets that `picks` chooses to `out`, each flow's in order.
    pub fn extract(&mut self, picks: impl Fn(&Packet) -> bool, out: &mut Vec<Packet>) {
        for bucket in self.buckets.values_mut() {
            for packet in std::mem::take(&mut bucket.packets) {
                if picks(&packet) {
                    bucket.footprint -= packet.footprint();
                    self.footprint -= packet.footprint();
                    out.push(packet);
                } else {
                    bucket.packets.push_back(packet);
                }
            }
        }
    }
}
