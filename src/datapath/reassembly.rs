//! Joins the pieces of packets that were too large for a link.

use std::time::Duration;

use crate::base::{DropReason, Drops, ExpiringMap, LinkId, Time};
use crate::wire::Fragment;

/// Links that may be in the middle of a packet at once.
const MAX_LINKS: usize = 256;
pub(crate) const MAX_PACKET: usize = 9216;
const KEPT: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
struct Partial {
    /// The piece that must come next. They are sent back to back, so one packet per link is enough.
    expected: Option<Fragment>,
    bytes: Vec<u8>,
}

#[derive(Debug)]
pub(crate) struct Reassembly(ExpiringMap<(LinkId, bool), Partial>);

impl Reassembly {
    pub fn new() -> Self {
        Self(ExpiringMap::new(MAX_LINKS))
    }

    /// Takes a piece, and tells whether that completes a packet, which is then in `whole`.
    /// Broadcast and unicast wait in different rings, so each is a stream of its own.
    pub fn add(
        &mut self,
        now: Time,
        stream: (LinkId, bool),
        (fragment, piece): (Fragment, &[u8]),
        whole: &mut Vec<u8>,
        drops: &mut Drops,
    ) -> Result<bool, DropReason> {
        let partial = self.0.renew(now, stream, now + KEPT, Partial::default);
        let partial = partial.ok_or(DropReason::TableFull)?;
        let expected = partial.expected.take();
        if fragment.index == 0 {
            drops.count(DropReason::Incomplete, expected.iter().len());
            partial.bytes.clear();
        } else if expected != Some(fragment) {
            return Err(DropReason::Incomplete);
        }
        if partial.bytes.len() + piece.len() > MAX_PACKET {
            return Err(DropReason::TooLarge);
        }
        partial.bytes.extend_from_slice(piece);
        let index = fragment.index.saturating_add(1);
        if index < fragment.count {
            partial.expected = Some(Fragment { index, ..fragment });
            return Ok(false);
        }
        std::mem::swap(whole, &mut partial.bytes);
        Ok(true)
    }

    pub fn expire(&mut self, now: Time) {
        self.0.expire(now);
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }
}
