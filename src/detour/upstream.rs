//! The way by which each origin's packets have just come.
//!
//! The plain route back to an origin may cross the very jam that its packets go round, so notices
//! retrace the packets' own steps, as replies do in AODV.

use std::time::Duration;

use crate::base::{ExpiringMap, NodeId, Time};
use crate::wire::Hop;

const MAX_ORIGINS: usize = 1024;
/// Long enough for a notice to leave a jammed radio.
const KEPT: Duration = Duration::from_secs(2);
/// A way that has brought nothing for this long yields to a longer one.
const PREFERRED: Duration = Duration::from_millis(600);

#[derive(Clone, Copy, Debug)]
struct LastHop {
    neighbor: NodeId,
    /// The hop limit with which its packet came.
    limit: u8,
    at: Time,
}

#[derive(Debug)]
pub(super) struct Upstream {
    by_origin: ExpiringMap<NodeId, LastHop>,
}

impl Upstream {
    pub fn new() -> Self {
        Self {
            by_origin: ExpiringMap::new(MAX_ORIGINS),
        }
    }

    /// Keeps the shortest of recent ways, so that a packet that was sent back makes no circle of them.
    pub fn record(&mut self, now: Time, hop: &Hop) {
        let known = self.by_origin.get(now, &hop.origin);
        if known.is_none_or(|last| hop.limit >= last.limit || now >= last.at + PREFERRED) {
            let (neighbor, limit, at) = (hop.from, hop.limit, now);
            let last = LastHop {
                neighbor,
                limit,
                at,
            };
            self.by_origin.insert(now, hop.origin, now + KEPT, last);
        }
    }

    pub fn towards(&self, now: Time, origin: NodeId) -> Option<NodeId> {
        Some(self.by_origin.get(now, &origin)?.neighbor)
    }

    pub fn expire(&mut self, now: Time) {
        self.by_origin.expire(now);
    }

    pub fn len(&self) -> usize {
        self.by_origin.len()
    }
}
