//! The few fields of a user's IP packet that routing needs.

use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::{Malformed, Protocol};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Summary {
    pub source: IpAddr,
    pub destination: IpAddr,
    pub ttl: u8,
    /// For IPv6, the first next header.
    pub transport: IpNumber,
    /// The packet's length by its own account.
    pub len: usize,
}

impl Summary {
    /// Reads the header alone.
    pub fn parse(packet: &[u8]) -> Result<Self, Malformed> {
        if is_ipv4(packet) {
            let ip = Ipv4HeaderSlice::from_slice(packet).map_err(|_| Malformed)?;
            Ok(Self {
                source: ip.source_addr().into(),
                destination: ip.destination_addr().into(),
                ttl: ip.ttl(),
                transport: ip.protocol(),
                len: ip.total_len().into(),
            })
        } else {
            let ip = Ipv6HeaderSlice::from_slice(packet).map_err(|_| Malformed)?;
            Ok(Self {
                source: ip.source_addr().into(),
                destination: ip.destination_addr().into(),
                ttl: ip.hop_limit(),
                transport: ip.next_header(),
                len: ip.header_len() + usize::from(ip.payload_length()),
            })
        }
    }

    /// Reads the header, and checks that the packet is as long as it says.
    pub fn parse_whole(packet: &[u8]) -> Result<Self, Malformed> {
        let summary = Self::parse(packet)?;
        (summary.len == packet.len())
            .then_some(summary)
            .ok_or(Malformed)
    }

    pub fn protocol(&self) -> Protocol {
        match self.destination {
            IpAddr::V4(_) => Protocol::Ipv4,
            IpAddr::V6(_) => Protocol::Ipv6,
        }
    }
}

fn is_ipv4(packet: &[u8]) -> bool {
    packet.first().is_some_and(|first| first >> 4 == 4)
}

/// Lowers the TTL of a packet that [`Summary::parse`] accepts and whose TTL is not 0.
pub(crate) fn lower_ttl(packet: &mut [u8]) {
    if is_ipv4(packet) {
        packet[8] -= 1;
        // RFC 1624, equation 3, for a word that has fallen by 0x0100.
        let old = u16::from_be_bytes([packet[10], packet[11]]);
        let (sum, carry) = (!old).overflowing_add(!0x0100);
        packet[10..12].copy_from_slice(&(!(sum + u16::from(carry))).to_be_bytes());
    } else {
        packet[7] -= 1;
    }
}
