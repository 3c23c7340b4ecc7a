//! A packet that waits, and the pool of buffers that packets live in.

use crate::base::Time;
use crate::wire::{Ecn, Flow, FlowTag, Fragment, Header, LateOptions, Sequence, ip};

/// Buffer sizes: for TCP's acknowledgments and voice, and for a full frame.
const SMALL: usize = 320;
const LARGE: usize = 1536;
/// Free buffers are kept while they and those in use take no more than this.
pub(super) const POOL_BYTES: usize = 6 << 20;

/// An open datagram. Its buffer must go back to the [`Pool`].
#[derive(Debug)]
pub(crate) struct Packet {
    /// The header without its [`LateOptions`], then the payload.
    pub(super) bytes: Vec<u8>,
    pub(super) header_len: usize,
    pub(super) flow: Flow,
    pub(super) tag: Option<FlowTag>,
    /// The part of the payload that this datagram carries, if not all.
    pub(super) fragment: Option<Fragment>,
    pub(super) queued: Time,
}

impl Packet {
    /// The memory that it takes.
    pub(super) fn footprint(&self) -> usize {
        self.bytes.capacity()
    }

    /// The header as it was queued.
    pub fn header(&self) -> Option<Header> {
        let (header, _) = Header::parse(&self.bytes).ok()?;
        let tag = self.tag;
        Some(Header { tag, ..header })
    }

    pub fn payload(&self) -> &[u8] {
        &self.bytes[self.header_len..]
    }

    /// Pieces are of equal size but for the last, so that they form batches.
    fn piece(&self) -> &[u8] {
        let payload = self.payload();
        let Some(Fragment { index, count, .. }) = self.fragment else {
            return payload;
        };
        let mut pieces = payload.chunks(payload.len().div_ceil(count.into()));
        pieces.nth(index.into()).unwrap_or_default()
    }

    fn late_options(&self, sequence: Option<Sequence>) -> LateOptions {
        LateOptions {
            tag: self.tag,
            fragment: self.fragment,
            sequence,
        }
    }

    /// The length of what [`write`](Self::write) appends.
    pub(super) fn len(&self, sequenced: bool) -> usize {
        let options = LateOptions::len(self.tag.is_some(), self.fragment.is_some(), sequenced);
        self.header_len + options + self.piece().len()
    }

    pub(super) fn write(&self, sequence: Option<Sequence>, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend_from_slice(&self.bytes[..self.header_len]);
        self.late_options(sequence).append(start, out);
        out.extend_from_slice(self.piece());
    }

    /// Sets "congestion experienced". `false` means that the flow does not use ECN.
    pub(super) fn mark(&mut self) -> bool {
        if self.flow.class.ecn() == Ecn::NotEct {
            return false;
        }
        self.flow.class = self.flow.class.with_ecn(Ecn::Ce);
        if let Some(tag) = &mut self.tag {
            tag.flow = self.flow;
        }
        // A released relay strips the tag, so the mark goes into the packet too where it is readable.
        ip::merge_ecn(&mut self.bytes[self.header_len..], Ecn::Ce);
        true
    }
}

#[derive(Debug, Default)]
pub(super) struct Pool {
    small: Vec<Vec<u8>>,
    large: Vec<Vec<u8>>,
    free: usize,
    in_use: usize,
}

impl Pool {
    /// The memory of the packets that have been taken and not given back.
    pub fn in_use(&self) -> usize {
        self.in_use
    }

    /// An empty packet, to which at most `len` bytes may be written.
    pub fn take(&mut self, now: Time, len: usize) -> Packet {
        let (free, capacity) = match len <= SMALL {
            true => (&mut self.small, SMALL),
            false => (&mut self.large, len.max(LARGE)),
        };
        let mut bytes = free.pop().unwrap_or_default();
        self.free -= bytes.capacity();
        bytes.reserve_exact(capacity);
        self.in_use += bytes.capacity();
        Packet {
            bytes,
            header_len: 0,
            flow: Flow::default(),
            tag: None,
            fragment: None,
            queued: now,
        }
    }

    pub fn copy(&mut self, packet: &Packet) -> Packet {
        let mut bytes = self.take(packet.queued, packet.bytes.len()).bytes;
        bytes.extend_from_slice(&packet.bytes);
        Packet { bytes, ..*packet }
    }

    pub fn give(&mut self, packet: Packet) {
        let mut bytes = packet.bytes;
        debug_assert!(self.in_use >= bytes.capacity());
        self.in_use = self.in_use.saturating_sub(bytes.capacity());
        if self.free + self.in_use + bytes.capacity() <= POOL_BYTES {
            bytes.clear();
            self.free += bytes.capacity();
            match bytes.capacity() < LARGE {
                true => self.small.push(bytes),
                false => self.large.push(bytes),
            }
        }
    }
}
