//! The queues of all that is to be sent: control first, then each neighbour's ring in turn.

use std::collections::VecDeque;
use std::net::SocketAddr;

use super::ring::{Batch, Pool, Ring};
use crate::base::{DropReason, InterfaceId, LinkId, Map, Time};

/// Control datagrams that may wait: the whole outbox, on two interfaces.
const MAX_CONTROL: usize = 1024;
/// Bytes in all rings together.
const MAX_BYTES: usize = 8 << 20;

/// Where datagrams leave: towards one underlay address, or to all on an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lane {
    pub interface: InterfaceId,
    pub to: Option<SocketAddr>,
}

impl Lane {
    pub fn link(self) -> Option<LinkId> {
        let interface = self.interface;
        self.to.map(|remote| LinkId { interface, remote })
    }
}

impl From<LinkId> for Lane {
    fn from(id: LinkId) -> Self {
        Self {
            interface: id.interface,
            to: Some(id.remote),
        }
    }
}

#[derive(Default)]
pub(crate) struct Egress {
    control: VecDeque<(Lane, Batch)>,
    rings: Map<Lane, Ring>,
    /// The lanes whose rings are not empty.
    turns: VecDeque<Lane>,
    bytes: usize,
    blocked: Vec<InterfaceId>,
    pool: Pool,
    /// The batch that was last given out.
    pub lent: Batch,
}

impl Egress {
    pub fn set_blocked(&mut self, interface: InterfaceId, blocked: bool) {
        self.blocked.retain(|&other| other != interface);
        self.blocked.extend(blocked.then_some(interface));
    }

    pub fn push_control(
        &mut self,
        now: Time,
        lane: Lane,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), DropReason> {
        if self.control.len() >= MAX_CONTROL {
            return Err(DropReason::QueueFull);
        }
        let mut batch = Batch::new(now, self.pool.take(), 0);
        write(&mut batch.bytes);
        (batch.segment_size, batch.count) = (batch.bytes.len(), 1);
        self.control.push_back((lane, batch));
        Ok(())
    }

    /// `write` must append exactly `len` bytes.
    pub fn push_data(
        &mut self,
        now: Time,
        (lane, elastic): (Lane, bool),
        len: usize,
        write: impl FnOnce(&mut Vec<u8>),
    ) -> Result<(), DropReason> {
        if self.bytes + len > MAX_BYTES {
            return Err(DropReason::QueueFull);
        }
        let ring = self.rings.entry(lane).or_insert_with(Ring::new);
        if ring.is_empty() {
            self.turns.push_back(lane);
        }
        let batch = ring.reserve(now, len, &mut self.pool);
        let batch = batch.ok_or(DropReason::QueueFull)?;
        write(&mut batch.bytes);
        batch.elastic = elastic;
        self.bytes += len;
        Ok(())
    }

    /// Drops what has waited too long, and tells `dropped` where and how many.
    pub fn shed(&mut self, now: Time, mut dropped: impl FnMut(Lane, usize)) {
        self.turns.retain(|lane| {
            let Some(ring) = self.rings.get_mut(lane) else {
                return false;
            };
            while let Some(batch) = ring.pop_stale(now) {
                dropped(*lane, batch.count);
                self.bytes -= batch.bytes.len();
                self.pool.give(batch.bytes);
            }
            !ring.is_empty()
        });
    }

    /// Moves the next batch to [`lent`](Self::lent), and gives its lane and whether it is control.
    pub fn advance(&mut self) -> Option<(Lane, bool)> {
        self.pool.give(std::mem::take(&mut self.lent.bytes));
        if let Some((lane, batch)) = self.control.pop_front() {
            self.lent = batch;
            return Some((lane, true));
        }
        let is_free = |lane: &Lane| !self.blocked.contains(&lane.interface);
        let lane = self.turns.remove(self.turns.iter().position(is_free)?)?;
        let ring = self.rings.get_mut(&lane)?;
        self.lent = ring.pop()?;
        self.bytes -= self.lent.bytes.len();
        if !ring.is_empty() {
            self.turns.push_back(lane);
        }
        Some((lane, false))
    }

    /// Frees the rings of lanes that are gone, and gives the number of packets that were in them.
    pub fn retain(&mut self, exists: impl Fn(&Lane) -> bool) -> usize {
        let mut dropped = 0;
        self.turns.retain(&exists);
        self.rings.retain(|lane, ring| {
            let keep = exists(lane);
            while let Some(batch) = (!keep).then(|| ring.pop()).flatten() {
                dropped += batch.count;
                self.bytes -= batch.bytes.len();
            }
            keep
        });
        dropped
    }

    pub fn rings(&self) -> usize {
        self.rings.len()
    }
}
