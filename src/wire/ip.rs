//! The few fields of a user's IP packet that routing needs.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use etherparse::{IpNumber, Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::{Ecn, Flow, Malformed, Protocol, TrafficClass};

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

/// The class of a packet that [`Summary::parse`] accepts.
pub(crate) fn traffic_class(packet: &[u8]) -> TrafficClass {
    TrafficClass(match is_ipv4(packet) {
        true => packet[1],
        false => packet[0] << 4 | packet[1] >> 4,
    })
}

/// What queues sort a packet by. Fragments have no ports, and a group's packets must stay in
/// order, so each of those is a flow by its addresses alone.
pub(crate) fn flow(packet: &[u8], salt: u64) -> Flow {
    let Ok(ip) = Summary::parse(packet) else {
        return Flow::default();
    };
    let (addresses, header_len, fragmented) = match is_ipv4(packet) {
        true => {
            let offset_and_more = u16::from_be_bytes([packet[6], packet[7]]) & 0x3fff;
            (
                12..20,
                usize::from(packet[0] & 0xf) * 4,
                offset_and_more != 0,
            )
        }
        false => (8..40, 40, false),
    };
    let mut hasher = DefaultHasher::new();
    (salt, ip.transport.0).hash(&mut hasher);
    hasher.write(&packet[addresses]);
    let has_ports = matches!(ip.transport, IpNumber::TCP | IpNumber::UDP | IpNumber::SCTP);
    if has_ports && !fragmented && !ip.destination.is_multicast() {
        hasher.write(packet.get(header_len..header_len + 4).unwrap_or_default());
    }
    Flow {
        label: hasher.finish() as u16,
        class: traffic_class(packet),
        elastic: ip.transport == IpNumber::TCP,
    }
}

/// Carries the ECN field of a tunnel's outer header over to the packet (RFC 6040 §4.2). `false`
/// means that it must be dropped. What is not an IP packet is left alone.
pub(crate) fn merge_ecn(packet: &mut [u8], outer: Ecn) -> bool {
    if matches!(outer, Ecn::NotEct | Ecn::Ect0) || Summary::parse_whole(packet).is_err() {
        return true;
    }
    let Some(ecn) = traffic_class(packet).ecn().decapsulate(outer) else {
        return false;
    };
    match is_ipv4(packet) {
        true => set_ipv4_byte(packet, 1, traffic_class(packet).with_ecn(ecn).0),
        false => packet[1] = packet[1] & !0x30 | (ecn as u8) << 4,
    }
    true
}

/// Lowers the TTL of a packet that [`Summary::parse`] accepts and whose TTL is not 0.
pub(crate) fn lower_ttl(packet: &mut [u8]) {
    match is_ipv4(packet) {
        true => set_ipv4_byte(packet, 8, packet[8] - 1),
        false => packet[7] -= 1,
    }
}

/// Changes a byte of an IPv4 header, and its checksum by RFC 1624, equation 3.
fn set_ipv4_byte(packet: &mut [u8], index: usize, value: u8) {
    let word = |packet: &[u8], at: usize| u16::from_be_bytes([packet[at], packet[at + 1]]);
    let old = word(packet, index & !1);
    packet[index] = value;
    let terms = [!word(packet, 10), !old, word(packet, index & !1)];
    let sum = terms.into_iter().fold(0u16, |sum, term| {
        let (sum, carry) = sum.overflowing_add(term);
        sum + u16::from(carry)
    });
    packet[10..12].copy_from_slice(&(!sum).to_be_bytes());
}
