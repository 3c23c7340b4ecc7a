//! Joins the pieces of packets that were too large for a link.

use std::time::Duration;

use crate::base::{DropReason, Drops, ExpiringMap, LinkId, Time};
use crate::wire::{Ecn, Fragment};

/// Streams that may be in the middle of a packet at once.
const MAX_STREAMS: usize = 256;
pub(super) const MAX_PACKET: usize = 9216;
const KEPT: Duration = Duration::from_secs(5);

/// One piece of a packet, as it arrived.
pub(crate) struct Piece<'a> {
    pub link: LinkId,
    /// `None` for a broadcast, and otherwise the DSCP. Only within each are pieces in order.
    pub stream: Option<u8>,
    pub fragment: Fragment,
    pub bytes: &'a [u8],
    /// Of the outer header.
    pub ecn: Ecn,
}

/// A packet that is being joined, or has been.
#[derive(Debug, Default)]
pub(crate) struct Whole {
    pub bytes: Vec<u8>,
    /// A mark on any piece marks the packet (RFC 3168 §5.3).
    pub ecn: Ecn,
}

#[derive(Debug, Default)]
struct Partial {
    /// The piece that must come next. They are sent back to back, so one packet a stream is enough.
    expected: Option<Fragment>,
    whole: Whole,
}

#[derive(Debug)]
pub(crate) struct Reassembly {
    partials: ExpiringMap<(LinkId, Option<u8>), Partial>,
    spare: Whole,
}

impl Reassembly {
    pub(super) fn new() -> Self {
        Self {
            partials: ExpiringMap::new(MAX_STREAMS),
            spare: Whole::default(),
        }
    }

    /// Takes a piece, and gives the packet that it completes. [`recycle`](Self::recycle) that after use.
    pub fn add(
        &mut self,
        now: Time,
        piece: Piece<'_>,
        drops: &mut Drops,
    ) -> Result<Option<Whole>, DropReason> {
        let (key, fragment) = ((piece.link, piece.stream), piece.fragment);
        let partial = self.partials.renew(now, key, now + KEPT, Partial::default);
        let Partial { expected, whole } = partial.ok_or(DropReason::TableFull)?;
        let awaited = expected.take();
        if fragment.index == 0 {
            drops.count(DropReason::Incomplete, awaited.iter().len());
            whole.bytes.clear();
        } else if awaited != Some(fragment) {
            return Err(DropReason::Incomplete);
        }
        if whole.bytes.len() + piece.bytes.len() > MAX_PACKET {
            return Err(DropReason::TooLarge);
        }
        whole.bytes.extend_from_slice(piece.bytes);
        if fragment.index == 0 || piece.ecn == Ecn::Ce {
            whole.ecn = piece.ecn;
        }
        let index = fragment.index.saturating_add(1);
        if index < fragment.count {
            *expected = Some(Fragment { index, ..fragment });
            return Ok(None);
        }
        Ok(Some(std::mem::replace(
            whole,
            std::mem::take(&mut self.spare),
        )))
    }

    pub fn recycle(&mut self, whole: Whole) {
        self.spare = whole;
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.partials.expire(now);
    }

    pub(super) fn len(&self) -> usize {
        self.partials.len()
    }
}
