//! The queues of all lanes: whose turn it is, and what must go when they are too full.

use std::collections::VecDeque;
use std::time::Duration;

use super::Lane;
use super::fair_queue::{Dequeued, FairQueue};
use super::packet::Packet;
use crate::base::{InterfaceId, Map, Time};

/// The memory of one lane's packets, and of all lanes'.
const LANE_BYTES: usize = 1 << 20;
const TOTAL_BYTES: usize = 3 << 20;
/// The most that one call of UDP segmentation offload takes.
const MAX_BURST: usize = 65_000;
/// One full frame.
const MIN_BURST: usize = 1500;
/// An interface that was blocked this lately is the bottleneck.
const BLOCKED_LATELY: Duration = Duration::from_millis(250);

/// What the driver has said of an interface.
#[derive(Debug, Default)]
struct Port {
    blocked: bool,
    bottleneck_until: Time,
    burst: Option<usize>,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    pub flows: FairQueue,
    /// Packets that have had their turn: pieces, and one that did not fit the last batch.
    pub ready: VecDeque<Packet>,
    /// Whether the lane is in `turns`.
    scheduled: bool,
    /// Whether it keeps its packets, because the neighbour's answer is overdue.
    stalled: bool,
    used: Time,
}

impl Queue {
    pub fn is_empty(&self) -> bool {
        self.flows.is_empty() && self.ready.is_empty()
    }
}

#[derive(Debug, Default)]
pub(super) struct Scheduler {
    queues: Map<Lane, Queue>,
    /// The lanes that may have packets, as indexes into `queues`.
    turns: VecDeque<usize>,
    /// The memory of the packets in all fair queues.
    footprint: usize,
    ports: Map<InterfaceId, Port>,
}

impl Scheduler {
    pub fn set_blocked(&mut self, interface: InterfaceId, blocked: bool) {
        self.ports.entry(interface).or_default().blocked = blocked;
    }

    pub fn set_burst(&mut self, interface: InterfaceId, bytes: usize) {
        self.ports.entry(interface).or_default().burst = Some(bytes);
    }

    pub fn remove_interface(&mut self, interface: InterfaceId) {
        self.ports.swap_remove(&interface);
    }

    pub fn is_blocked(&self, interface: InterfaceId) -> bool {
        self.ports.get(&interface).is_some_and(|port| port.blocked)
    }

    /// Whether the queue for the interface builds here, and not further on.
    pub fn is_bottleneck(&self, now: Time, interface: InterfaceId) -> bool {
        (self.ports.get(&interface)).is_some_and(|port| now < port.bottleneck_until)
    }

    /// The bytes of a batch and of a flow's turn. Nothing overtakes a batch that the driver has
    /// been given, so a slow interface gets small ones.
    pub fn burst(&self, now: Time, interface: InterfaceId) -> usize {
        let burst = self.ports.get(&interface).and_then(|port| {
            let slow = (now < port.bottleneck_until).then_some(MIN_BURST);
            port.burst.or(slow)
        });
        burst.unwrap_or(MAX_BURST).clamp(MIN_BURST, MAX_BURST)
    }

    /// Queues a packet, and hands `overflow` those that must make room for it.
    pub fn push(&mut self, lane: Lane, packet: Packet, mut overflow: impl FnMut(Lane, Packet)) {
        let quantum = self.burst(packet.queued, lane.interface);
        // Packets come in runs for one lane, whose turn is then the last.
        let last = self.turns.back().copied();
        let last = last.filter(|&index| self.queues.get_index(index).map(|q| q.0) == Some(&lane));
        let own = last.unwrap_or_else(|| {
            let entry = self.queues.entry(lane);
            let index = entry.index();
            entry.or_default();
            index
        });
        let queue = &mut self.queues[own];
        if !std::mem::replace(&mut queue.scheduled, true) {
            self.turns.push_back(own);
        }
        queue.used = packet.queued;
        self.footprint += packet.footprint();
        queue.flows.push(packet, quantum);

        while let Some(index) = self.overfull(own)
            && let Some((&lane, queue)) = self.queues.get_index_mut(index)
            && let Some(packet) = queue.flows.pop_fattest()
        {
            self.footprint -= packet.footprint();
            overflow(lane, packet);
        }
    }

    /// The queue that must give up a packet now that `grown` has had one.
    fn overfull(&self, grown: usize) -> Option<usize> {
        let footprint = |index: &usize| self.queues[*index].flows.footprint();
        if footprint(&grown) > LANE_BYTES {
            return Some(grown);
        }
        let lanes = (self.footprint > TOTAL_BYTES).then_some(&self.turns)?;
        lanes.iter().copied().max_by_key(footprint)
    }

    /// Stops the lanes that `is_stalled` picks, and lets the others go on.
    pub fn stall(&mut self, now: Time, is_stalled: impl Fn(Lane) -> bool) {
        for &index in &self.turns {
            if let Some((&lane, queue)) = self.queues.get_index_mut(index)
                && (std::mem::replace(&mut queue.stalled, is_stalled(lane)) || queue.stalled)
            {
                queue.flows.restart_waits(now);
            }
        }
    }

    /// The lane whose turn it is, and its index, which holds until a queue is removed.
    pub fn next_turn(&mut self, now: Time) -> Option<(Lane, usize)> {
        for port in self.ports.values_mut().filter(|port| port.blocked) {
            port.bottleneck_until = now + BLOCKED_LATELY;
        }
        for _ in 0..self.turns.len() {
            let index = self.turns.pop_front()?;
            let (&lane, queue) = self.queues.get_index_mut(index)?;
            queue.scheduled = !queue.is_empty();
            if queue.scheduled {
                self.turns.push_back(index);
                if !queue.stalled && !self.is_blocked(lane.interface) {
                    return Some((lane, index));
                }
            }
        }
        None
    }

    pub fn pop(&mut self, now: Time, index: usize, quantum: usize) -> Option<Dequeued> {
        let queue = &mut self.queues[index];
        if let Some(packet) = queue.ready.pop_front() {
            return Some(Dequeued::Send(packet));
        }
        let before = queue.flows.footprint();
        let dequeued = queue.flows.pop(now, quantum);
        self.footprint -= before - queue.flows.footprint();
        dequeued
    }

    pub fn waited(&self, now: Time, index: usize, packet: &Packet) -> Duration {
        self.queues[index].flows.waited(now, packet)
    }

    /// Makes a packet the next that [`pop`](Self::pop) gives.
    pub fn put_back(&mut self, index: usize, packet: Packet) {
        self.queues[index].ready.push_front(packet);
    }

    /// Hands `stale` the packets that have waited too long.
    pub fn shed(&mut self, now: Time, mut stale: impl FnMut(Lane, Packet)) {
        for &index in &self.turns {
            if let Some((&lane, queue)) = self.queues.get_index_mut(index) {
                queue.flows.shed(now, |packet| {
                    self.footprint -= packet.footprint();
                    stale(lane, packet);
                });
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Lane, &Queue)> {
        self.queues.iter().map(|(&lane, queue)| (lane, queue))
    }

    /// Moves the packets of a lane that `picks` chooses to `out`, each flow's in order.
    pub fn extract(&mut self, lane: Lane, picks: impl Fn(&Packet) -> bool, out: &mut Vec<Packet>) {
        let Some(queue) = self.queues.get_mut(&lane) else {
            return;
        };
        let (picked, left) = queue.ready.drain(..).partition::<VecDeque<_>, _>(&picks);
        queue.ready = left;
        out.extend(picked);
        let before = queue.flows.footprint();
        queue.flows.extract(picks, out);
        self.footprint -= before - queue.flows.footprint();
    }

    /// Frees the queues that have been empty for `idle`.
    pub fn expire(&mut self, now: Time, idle: Duration) {
        (self.queues).retain(|_, queue| !queue.is_empty() || now - queue.used < idle);
        self.queues
            .values_mut()
            .for_each(|queue| queue.flows.shrink());
        self.turns.clear();
        let scheduled = self
            .queues
            .values()
            .enumerate()
            .filter(|(_, q)| q.scheduled);
        self.turns.extend(scheduled.map(|(index, _)| index));
    }
}
