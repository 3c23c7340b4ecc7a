//! What macOS and Windows share: they do without things that only Linux offers.

use std::io::{self, ErrorKind};

use crate::base::Time;
use crate::daemon::radio::Totals;
use crate::router::Router;

/// The largest IP packet. The device's MTU keeps them far smaller, unless someone raises it.
pub(super) const MAX_PACKET: usize = u16::MAX as usize;

/// One packet from a device that has no offloads.
pub(in crate::daemon) struct Frame<'a>(pub(super) &'a [u8]);

impl Frame<'_> {
    pub fn bytes(&self) -> &[u8] {
        self.0
    }

    pub fn hand_to(&self, router: &mut Router, now: Time) {
        router.handle_packet(now, self.0);
    }
}

/// Neither system counts retries for each neighbour, so congestion is judged by loss and delay.
pub(in crate::daemon) fn retry_totals(_: &[u32]) -> io::Result<Totals> {
    Err(ErrorKind::Unsupported.into())
}

/// Neither system tells how much of a UDP socket's data it still holds.
pub(in crate::daemon) fn queued_bytes(_: &socket2::Socket) -> Option<usize> {
    None
}

/// Changing routes takes root or an administrator, and there is no narrower right to keep.
pub(in crate::daemon) fn drop_privileges(_: u16) -> io::Result<()> {
    Ok(())
}
