//! A radio has one queue, so frames for a neighbour that does not answer hold up those for all others.

use std::time::Duration;

use super::Link;
use crate::base::{InterfaceId, LinkId, Time};

/// A dozen frames that are each tried seven times on a busy channel take this long to leave.
const DRAINS_IN: Duration = Duration::from_millis(400);
/// A link that has had no data for this long has no frames in the queue.
const LOADED: Duration = Duration::from_millis(100);

/// The link that last held up its interface, and until when that may show.
#[derive(Debug, Default)]
pub(super) struct HeadOfLine(Option<(LinkId, Time)>);

impl HeadOfLine {
    pub fn observe(&mut self, now: Time, id: LinkId, link: &Link) {
        let is_slow =
            || link.congestion.has_standing_queue(now) && link.congested_until(now).is_some();
        if id.interface != InterfaceId::PEERS
            && link.liveness.was_used_within(now, LOADED)
            && (link.is_stalled() || link.is_silent() || is_slow())
        {
            self.0 = Some((id, now + DRAINS_IN));
        }
    }

    /// How long the answer to what is sent on a link now may take.
    pub fn timeout(&self, now: Time, id: &LinkId, link: &Link) -> Duration {
        let ahead = (self.0).filter(|(other, _)| other != id && other.interface == id.interface);
        let held = ahead.map_or(Duration::ZERO, |(_, until)| until - now);
        link.rtt.timeout().max(held)
    }
}
