//! Cutting what the kernel hands over into the packets that it would have sent.

use super::headers::{self, CWR, FIN, Layout, PSH};
use super::{checksum, virtio};
use crate::base::{DropReason, Time};
use crate::router::{Router, Train};

/// One read from the device.
pub(in crate::daemon) enum Frame<'a> {
    Packet(&'a [u8]),
    Segments(Segments<'a>),
    /// It does not agree with its own virtio header.
    Malformed,
}

impl<'a> Frame<'a> {
    pub(in crate::daemon::os) fn new(bytes: &'a mut [u8]) -> Self {
        Self::parse(bytes).unwrap_or(Self::Malformed)
    }

    fn parse(bytes: &'a mut [u8]) -> Option<Self> {
        let (header, packet) = bytes.split_first_chunk_mut()?;
        let header = virtio::Header::parse(header);
        let start = usize::from(header.checksum_start);
        if header.kind != virtio::WHOLE {
            let layout = Layout::new(packet, header.kind != virtio::UDP, start)?;
            let size = usize::from(header.segment_size);
            let sound = header.needs_checksum && size > 0 && packet.len() > layout.payload;
            return sound.then_some(Self::Segments(Segments {
                packet,
                layout,
                size,
            }));
        }
        if header.needs_checksum {
            let offset = usize::from(header.checksum_offset);
            let covered = packet
                .get_mut(start..)
                .filter(|rest| rest.len() >= offset + 2)?;
            // Only TCP has its checksum 16 bytes in; the rest go by UDP's rule.
            headers::put(
                covered,
                offset,
                checksum::finish(checksum::sum(covered), offset != 16),
            );
        }
        Some(Self::Packet(packet))
    }

    /// Bytes that begin with the IP header.
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Packet(packet) | Self::Segments(Segments { packet, .. }) => packet,
            Self::Malformed => &[],
        }
    }

    pub fn hand_to(&self, router: &mut Router, now: Time) {
        match self {
            Self::Packet(packet) => router.handle_packet(now, packet),
            Self::Segments(segments) => router.handle_train(now, segments),
            Self::Malformed => router.handle_drop(DropReason::Malformed, 1),
        }
    }
}

/// One set of headers before the payloads of many packets.
pub(in crate::daemon) struct Segments<'a> {
    packet: &'a [u8],
    layout: Layout,
    size: usize,
}

impl Segments<'_> {
    fn payload(&self, index: usize) -> &[u8] {
        let rest = &self.packet[self.layout.payload + index * self.size..];
        &rest[..rest.len().min(self.size)]
    }
}

impl Train for Segments<'_> {
    fn header(&self) -> &[u8] {
        self.packet
    }

    fn count(&self) -> usize {
        (self.packet.len() - self.layout.payload).div_ceil(self.size)
    }

    fn packet_len(&self, index: usize) -> usize {
        self.layout.payload + self.payload(index).len()
    }

    fn write(&self, index: usize, out: &mut Vec<u8>) {
        let (layout, payload, start) = (self.layout, self.payload(index), out.len());
        let length = layout.payload + payload.len();
        out.extend_from_slice(&self.packet[..layout.payload]);
        let headers = &mut out[start..];
        layout.advance(headers, index, index * self.size, length);
        let only_first = if index == 0 { 0 } else { CWR };
        let only_last = if index + 1 == self.count() {
            0
        } else {
            FIN | PSH
        };
        layout.set_flags(headers, layout.flags(headers) & !(only_first | only_last));
        // The field holds the pseudo-header's sum for the whole frame. Trading one length for the
        // other (RFC 1624) is right even where a routing header hides the true destination.
        let sum = checksum::add([
            checksum::sum(&headers[layout.transport..]),
            !((self.packet.len() - layout.transport) as u16),
            (length - layout.transport) as u16,
            checksum::sum(payload),
        ]);
        headers::put(
            headers,
            layout.checksum_at(),
            checksum::finish(sum, !layout.tcp),
        );
        out.extend_from_slice(payload);
    }
}
