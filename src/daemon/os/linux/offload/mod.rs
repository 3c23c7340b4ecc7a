//! Segmentation and checksum offload on the TUN.
//!
//! The kernel hands over, and takes, up to 64 kB of one flow under a single header, so that its
//! stack runs once instead of fifty times. [`Frame`] cuts such frames and [`coalesce`] makes them.

mod checksum;
mod coalesce;
mod headers;
mod segment;
#[cfg(test)]
mod tests;
mod virtio;

pub(super) use coalesce::coalesce;
pub(super) use segment::Frame;

/// The virtio header and the largest IPv6 packet.
pub(super) const MAX_FRAME: usize = virtio::LENGTH + 40 + u16::MAX as usize;

/// The protocols whose packets may be joined.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Offloads {
    pub tcp: bool,
    pub udp: bool,
}
