//! The packets that wait for one neighbour, in batches that are ready to send.

use std::time::Duration;

use ringbuf::LocalRb;
use ringbuf::storage::Heap;
use ringbuf::traits::Observer;

use crate::base::Time;

/// What one call of UDP segmentation offload takes.
const BATCH_SEGMENTS: usize = 64;
const BATCH_BYTES: usize = 65_000;
/// A batch takes no more packets after this, so that its age is theirs.
const BATCH_OPEN: Duration = Duration::from_millis(2);
const RING_BATCHES: usize = 256;
const RING_BYTES: usize = 1 << 20;
/// A burst may wait long, so that a large datagram crosses a slow link whole. A ring that has not
/// been empty for `BURST` is a standing queue, and holds packets only for `STANDING_AGE`.
const BURST: Duration = Duration::from_millis(100);
const STANDING_AGE: Duration = Duration::from_millis(15);
/// The capacity of the buffers that are kept for reuse.
const POOL_BYTES: usize = 2 << 20;

/// Datagrams back to back, all of one length but perhaps the last.
#[derive(Debug, Default)]
pub(crate) struct Batch {
    pub bytes: Vec<u8>,
    pub segment_size: usize,
    pub count: usize,
    /// Whether its packets are of a flow that adapts its rate.
    pub elastic: bool,
    queued: Time,
}

impl Batch {
    pub fn new(now: Time, bytes: Vec<u8>, segment_size: usize) -> Self {
        Self {
            bytes,
            segment_size,
            count: 0,
            elastic: false,
            queued: now,
        }
    }

    fn takes(&self, now: Time, len: usize) -> bool {
        len <= self.segment_size
            && self.bytes.len() == self.count * self.segment_size
            && self.count < BATCH_SEGMENTS
            && self.bytes.len() + len <= BATCH_BYTES
            && now - self.queued <= BATCH_OPEN
    }
}

#[derive(Debug, Default)]
pub(crate) struct Pool {
    buffers: Vec<Vec<u8>>,
    bytes: usize,
}

impl Pool {
    pub fn take(&mut self) -> Vec<u8> {
        let buffer = self.buffers.pop().unwrap_or_default();
        self.bytes -= buffer.capacity();
        buffer
    }

    pub fn give(&mut self, mut buffer: Vec<u8>) {
        if buffer.capacity() > 0 && self.bytes + buffer.capacity() <= POOL_BYTES {
            buffer.clear();
            self.bytes += buffer.capacity();
            self.buffers.push(buffer);
        }
    }
}

pub(crate) struct Ring {
    batches: LocalRb<Heap<Batch>>,
    bytes: usize,
    busy_since: Time,
}

impl Ring {
    pub fn new() -> Self {
        Self {
            batches: LocalRb::new(RING_BATCHES),
            bytes: 0,
            busy_since: Time::ZERO,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.batches.is_empty()
    }

    /// The batch that the caller must append a datagram of `len` bytes to. `None` if it is full.
    pub fn reserve(&mut self, now: Time, len: usize, pool: &mut Pool) -> Option<&mut Batch> {
        if self.is_empty() {
            self.busy_since = now;
        }
        if self.bytes + len > RING_BYTES {
            return None;
        }
        if !self.batches.last().is_some_and(|last| last.takes(now, len)) {
            if self.batches.is_full() {
                return None;
            }
            self.batches
                .try_push(Batch::new(now, pool.take(), len))
                .ok()?;
        }
        self.bytes += len;
        let batch = self.batches.last_mut()?;
        batch.count += 1;
        Some(batch)
    }

    pub fn pop(&mut self) -> Option<Batch> {
        let batch = self.batches.try_pop()?;
        self.bytes -= batch.bytes.len();
        Some(batch)
    }

    /// The oldest batch, if it has waited too long.
    pub fn pop_stale(&mut self, now: Time) -> Option<Batch> {
        let standing = now - self.busy_since > BURST;
        let oldest = self.batches.first()?;
        (standing && now - oldest.queued > STANDING_AGE).then(|| self.pop())?
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn push(ring: &mut Ring, now: Time, len: usize) -> bool {
        let batch = ring.reserve(now, len, &mut Pool::default());
        batch
            .map(|b| b.bytes.resize(b.bytes.len() + len, 0))
            .is_some()
    }

    #[test]
    fn only_a_batchs_last_datagram_may_be_shorter() {
        let mut ring = Ring::new();
        for len in [100, 100, 60, 60, 200] {
            assert!(push(&mut ring, Time::ZERO, len));
        }
        let shapes = std::iter::from_fn(|| ring.pop()).map(|b| (b.segment_size, b.count));
        assert_eq!(Vec::from_iter(shapes), [(100, 3), (60, 1), (200, 1)]);
    }

    #[test]
    fn a_ring_is_bounded_by_bytes_and_by_age() {
        let at = |ms| Time::ZERO + Duration::from_millis(ms);
        let mut ring = Ring::new();
        let taken = (0..2000).filter(|_| push(&mut ring, at(0), 1000)).count();
        assert_eq!(taken, RING_BYTES / 1000);
        assert!(ring.pop_stale(at(90)).is_none());
        assert!(push(&mut ring, at(100), 500));
        while ring.pop_stale(at(110)).is_some() {}
        assert_eq!(ring.pop().unwrap().bytes.len(), 500);
    }
}
