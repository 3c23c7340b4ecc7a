//! The IP and transport headers of a flow, and the few fields that differ between its packets.

use super::{checksum, virtio};

const TCP: u8 = 6;
const UDP: u8 = 17;

pub(super) const FIN: u8 = 0x01;
pub(super) const PSH: u8 = 0x08;
pub(super) const ACK: u8 = 0x10;
pub(super) const CWR: u8 = 0x80;

/// Offsets in the TCP header.
const SEQUENCE: usize = 4;
const FLAGS: usize = 13;

/// Where the headers lie in a packet. Its methods take a packet at least `payload` bytes long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    pub ipv4: bool,
    pub tcp: bool,
    pub transport: usize,
    pub payload: usize,
}

impl Layout {
    pub fn new(packet: &[u8], tcp: bool, transport: usize) -> Option<Self> {
        let ipv4 = packet.first()? >> 4 == 4;
        let length = match tcp {
            true => Some(usize::from(packet.get(transport + 12)? >> 4) * 4).filter(|n| *n >= 20)?,
            false => 8,
        };
        let payload = transport + length;
        let fits = transport >= if ipv4 { 20 } else { 40 } && payload <= packet.len();
        fits.then_some(Self {
            ipv4,
            tcp,
            transport,
            payload,
        })
    }

    /// The layout of TCP or UDP that is no fragment and has no IP options or extension headers.
    pub fn of_plain(packet: &[u8]) -> Option<Self> {
        let (protocol, transport) = match *packet {
            [0x45, _, _, _, _, _, 0x00 | 0x40, 0, _, protocol, ..] => (protocol, 20),
            [0x60..=0x6f, _, _, _, _, _, protocol, ..] => (protocol, 40),
            _ => return None,
        };
        [TCP, UDP]
            .contains(&protocol)
            .then(|| Self::new(packet, protocol == TCP, transport))?
    }

    pub fn checksum_at(self) -> usize {
        self.transport + if self.tcp { 16 } else { 6 }
    }

    pub fn virtio(self, segment_size: usize) -> virtio::Header {
        virtio::Header {
            needs_checksum: true,
            kind: match (self.tcp, self.ipv4) {
                (true, true) => virtio::TCP4,
                (true, false) => virtio::TCP6,
                (false, _) => virtio::UDP,
            },
            header_length: self.payload as u16,
            segment_size: segment_size as u16,
            checksum_start: self.transport as u16,
            checksum_offset: (self.checksum_at() - self.transport) as u16,
        }
    }

    /// TCP's flags. A UDP datagram counts as a plain acknowledgement.
    pub fn flags(self, packet: &[u8]) -> u8 {
        if self.tcp {
            packet[self.transport + FLAGS]
        } else {
            ACK
        }
    }

    pub fn set_flags(self, packet: &mut [u8], flags: u8) {
        if self.tcp {
            packet[self.transport + FLAGS] = flags;
        }
    }

    /// Makes a flow's first headers those of its packet `index`, which has `length` bytes in all
    /// and begins `offset` bytes into the payload. The transport checksum is left as it is.
    pub fn advance(self, headers: &mut [u8], index: usize, offset: usize, length: usize) {
        if self.ipv4 {
            put(headers, 2, length as u16);
            put(headers, 4, get(headers, 4).wrapping_add(index as u16));
            put(headers, 10, 0);
            put(headers, 10, !checksum::sum(&headers[..self.transport]));
        } else {
            put(headers, 4, (length - 40) as u16);
        }
        if !self.tcp {
            put(
                headers,
                self.transport + 4,
                (length - self.transport) as u16,
            );
        } else if let Some(sequence) = headers[self.transport + SEQUENCE..].first_chunk_mut() {
            *sequence = u32::from_be_bytes(*sequence)
                .wrapping_add(offset as u32)
                .to_be_bytes();
        }
    }

    /// The sum of the pseudo-header of a plain packet of `length` bytes.
    pub fn pseudo_sum(self, headers: &[u8], length: usize) -> u16 {
        let addresses = if self.ipv4 {
            &headers[12..20]
        } else {
            &headers[8..40]
        };
        let protocol = if self.tcp { TCP } else { UDP };
        checksum::add([
            checksum::sum(addresses),
            protocol.into(),
            (length - self.transport) as u16,
        ])
    }
}

pub(super) fn get(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

pub(super) fn put(bytes: &mut [u8], at: usize, value: u16) {
    bytes[at..at + 2].copy_from_slice(&value.to_be_bytes());
}
