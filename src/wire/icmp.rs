//! The ICMP errors that a router owes to a packet's sender.

use std::net::{Ipv4Addr, Ipv6Addr};

use etherparse::{
    Icmpv4Slice, Icmpv4Type, Icmpv6Type, IpNumber, LaxIpSlice, PacketBuilder, icmpv4, icmpv6,
};

const TTL: u8 = 64;
/// An error quotes as much as keeps it within 576 bytes (RFC 1812 §4.3.2.3).
const QUOTE_V4: usize = 576 - 28;
/// And for IPv6, within the minimum MTU (RFC 4443 §2.4).
const QUOTE_V6: usize = 1280 - 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Error {
    TimeExceeded,
    Unreachable,
}

/// Appends the error about `packet`, sent from whichever of `from` has its family.
/// `false` means that the packet must not be answered (RFC 1812 §4.3.2.7, RFC 4443 §2.4).
pub(crate) fn write(
    error: Error,
    from: (Ipv4Addr, Ipv6Addr),
    packet: &[u8],
    out: &mut Vec<u8>,
) -> bool {
    let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else {
        return false;
    };
    let (source, payload) = (ip.source_addr(), ip.payload());
    let is_error = match (payload.ip_number, payload.payload.first()) {
        (IpNumber::ICMP, Some(kind)) => matches!(kind, 3..=5 | 11 | 12),
        (IpNumber::IPV6_ICMP, Some(&kind)) => kind < 128,
        _ => false,
    };
    if is_error || source.is_unspecified() || source.is_multicast() {
        return false;
    }
    let quote = |limit: usize| &packet[..packet.len().min(limit)];
    match &ip {
        LaxIpSlice::Ipv4(ip) if ip.header().fragments_offset().value() != 0 => false,
        LaxIpSlice::Ipv4(ip) => PacketBuilder::ipv4(from.0.octets(), ip.header().source(), TTL)
            .icmpv4(error.v4())
            .write(out, quote(QUOTE_V4))
            .is_ok(),
        LaxIpSlice::Ipv6(ip) => PacketBuilder::ipv6(from.1.octets(), ip.header().source(), TTL)
            .icmpv6(error.v6())
            .write(out, quote(QUOTE_V6))
            .is_ok(),
    }
}

/// Reads an error as [`write`] makes one for IPv4, and gives what it quotes.
pub(crate) fn parse_v4<'a>(ip: &super::ip::Summary, packet: &'a [u8]) -> Option<(Error, &'a [u8])> {
    if ip.transport != IpNumber::ICMP {
        return None;
    }
    let (ip, _) = LaxIpSlice::from_slice(packet).ok()?;
    let message = Icmpv4Slice::from_slice(ip.payload().payload).ok()?;
    let mut errors = [Error::TimeExceeded, Error::Unreachable].into_iter();
    Some((
        errors.find(|error| error.v4() == message.icmp_type())?,
        message.payload(),
    ))
}

impl Error {
    fn v4(self) -> Icmpv4Type {
        use icmpv4::{DestUnreachableHeader::Host, TimeExceededCode::TtlExceededInTransit};
        match self {
            Self::TimeExceeded => Icmpv4Type::TimeExceeded(TtlExceededInTransit),
            Self::Unreachable => Icmpv4Type::DestinationUnreachable(Host),
        }
    }

    fn v6(self) -> Icmpv6Type {
        use icmpv6::{DestUnreachableCode::Address, TimeExceededCode::HopLimitExceeded};
        match self {
            Self::TimeExceeded => Icmpv6Type::TimeExceeded(HopLimitExceeded),
            Self::Unreachable => Icmpv6Type::DestinationUnreachable(Address),
        }
    }
}
