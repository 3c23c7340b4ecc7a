//! `struct virtio_net_hdr` (Virtio 1.2 §5.1.6), in the host's byte order.

pub(super) const LENGTH: usize = 10;

const NEEDS_CHECKSUM: u8 = 1;
pub(super) const WHOLE: u8 = 0;
pub(super) const TCP4: u8 = 1;
pub(super) const TCP6: u8 = 4;
pub(super) const UDP: u8 = 5;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Header {
    /// Whether the checksum field holds only the sum of the pseudo-header.
    pub needs_checksum: bool,
    /// How the frame is to be cut.
    pub kind: u8,
    pub header_length: u16,
    /// The payload of each piece but the last.
    pub segment_size: u16,
    /// Where the transport header begins, and where its checksum is from there.
    pub checksum_start: u16,
    pub checksum_offset: u16,
}

impl Header {
    pub fn parse(bytes: &[u8; LENGTH]) -> Self {
        let field = |at: usize| u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
        Self {
            needs_checksum: bytes[0] & NEEDS_CHECKSUM != 0,
            kind: bytes[1],
            header_length: field(2),
            segment_size: field(4),
            checksum_start: field(6),
            checksum_offset: field(8),
        }
    }

    pub fn to_bytes(self) -> [u8; LENGTH] {
        let fields = [
            self.header_length,
            self.segment_size,
            self.checksum_start,
            self.checksum_offset,
        ];
        let mut bytes = [0; LENGTH];
        bytes[..2].copy_from_slice(&[u8::from(self.needs_checksum) * NEEDS_CHECKSUM, self.kind]);
        bytes[2..].copy_from_slice(fields.map(u16::to_ne_bytes).as_flattened());
        bytes
    }
}
