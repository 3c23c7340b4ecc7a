//! What a host says about the groups that it listens to, and the queries that make it say so:
//! IGMP versions 1 to 3 (RFC 1112, 2236, 3376) and MLD versions 1 and 2 (RFC 2710, 3810).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bytes::{Buf, BufMut};
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, IpSlice};

use super::{Malformed, take};

const IGMP_QUERY: u8 = 0x11;
const MLD_QUERY: u8 = 130;
/// How long the host may take over its answer.
const RESPONSE_MS: u16 = 500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Interest {
    /// In all of a group's sources, or in some.
    Listens,
    Left,
    /// It has given up some sources, which may have been its last.
    Narrowed,
}

/// A message that is about the link between a host and its router, and must go no further.
#[derive(Clone, Copy, Debug)]
pub(crate) enum LinkTalk<'a> {
    Igmp(&'a [u8]),
    /// MLD, or neighbour and router discovery.
    Icmpv6(&'a [u8]),
}

impl<'a> LinkTalk<'a> {
    pub fn find(packet: &'a [u8]) -> Option<Self> {
        let ip = IpSlice::from_slice(packet).ok()?;
        let payload = ip.payload();
        match (payload.ip_number, payload.payload) {
            (IpNumber::IGMP, bytes) => Some(Self::Igmp(bytes)),
            (IpNumber::IPV6_ICMP, bytes @ [130..=137 | 143, ..]) if !payload.fragmented => {
                Some(Self::Icmpv6(bytes))
            }
            _ => None,
        }
    }

    /// Tells `each` what the message says of each group, if it is a report.
    pub fn read(self, mut each: impl FnMut(IpAddr, Interest)) -> Result<(), Malformed> {
        let (Self::Igmp(mut bytes) | Self::Icmpv6(mut bytes)) = self;
        let kind = take(&mut bytes, 4)?[0];
        if let (Self::Igmp(_), 0x22) | (Self::Icmpv6(_), 143) = (self, kind) {
            for _ in 0..bytes.try_get_u32()? & 0xffff {
                self.read_record(&mut bytes, &mut each)?;
            }
            return Ok(());
        }
        let interest = match (self, kind) {
            (Self::Igmp(_), 0x12 | 0x16) | (Self::Icmpv6(_), 131) => Interest::Listens,
            (Self::Igmp(_), 0x17) | (Self::Icmpv6(_), 132) => Interest::Left,
            _ => return Ok(()),
        };
        if let Self::Icmpv6(_) = self {
            take(&mut bytes, 4)?;
        }
        each(self.get_address(&mut bytes)?, interest);
        Ok(())
    }

    /// RFC 3376 §4.2.12.
    fn read_record(
        self,
        bytes: &mut &[u8],
        each: &mut impl FnMut(IpAddr, Interest),
    ) -> Result<(), Malformed> {
        let (kind, extra_words) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
        let sources = bytes.try_get_u16()?;
        let group = self.get_address(bytes)?;
        for _ in 0..sources {
            self.get_address(bytes)?;
        }
        take(bytes, 4 * usize::from(extra_words))?;
        match (kind, sources) {
            (1 | 3, 0) => each(group, Interest::Left),
            (2 | 4, _) | (1 | 3 | 5, 1..) => each(group, Interest::Listens),
            (6, 1..) => each(group, Interest::Narrowed),
            _ => {}
        }
        Ok(())
    }

    fn get_address(self, bytes: &mut &[u8]) -> Result<IpAddr, Malformed> {
        Ok(match self {
            Self::Igmp(_) => Ipv4Addr::from_bits(bytes.try_get_u32()?).into(),
            Self::Icmpv6(_) => Ipv6Addr::from_bits(bytes.try_get_u128()?).into(),
        })
    }
}

/// An IGMPv3 general query, which older hosts read as one of theirs. It comes from 0.0.0.0, as a
/// snooping switch's does (RFC 4541 §2.1.1): a host refuses packets from its own address.
pub(crate) fn igmp_query() -> [u8; 36] {
    let mut packet = [0; 36];
    let mut out = &mut packet[..];
    out.put_slice(&[0x46, 0xc0, 0, 36, 0, 0, 0x40, 0, 1, IpNumber::IGMP.0, 0, 0]);
    out.put_slice(&[0, 0, 0, 0, 224, 0, 0, 1]);
    // Router Alert.
    out.put_slice(&[0x94, 4, 0, 0]);
    out.put_slice(&[IGMP_QUERY, (RESPONSE_MS / 100) as u8]);
    for (part, field) in [(0..24, 10), (24..36, 26)] {
        let sum = Sum16BitWords::new().add_slice(&packet[part]);
        packet[field..field + 2].copy_from_slice(&sum.ones_complement().to_ne_bytes());
    }
    packet
}

/// An MLDv2 general query, which must come from a link-local address.
pub(crate) fn mld_query() -> [u8; 76] {
    let mut packet = [0; 76];
    let mut out = &mut packet[..];
    out.put_slice(&[0x60, 0, 0, 0, 0, 36, 0, 1]);
    out.put_u128(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 1).to_bits());
    out.put_u128(Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1).to_bits());
    // Router Alert, and padding.
    out.put_slice(&[IpNumber::IPV6_ICMP.0, 0, 5, 2, 0, 0, 1, 0]);
    out.put_slice(&[MLD_QUERY, 0, 0, 0]);
    out.put_u16(RESPONSE_MS);
    let sum = Sum16BitWords::new()
        .add_slice(&packet[8..40])
        .add_4bytes([0, 28, 0, IpNumber::IPV6_ICMP.0])
        .add_slice(&packet[48..]);
    packet[50..52].copy_from_slice(&sum.ones_complement().to_ne_bytes());
    packet
}

#[cfg(test)]
mod tests {
    use super::Interest::*;
    use super::*;

    fn read(talk: LinkTalk<'_>) -> Result<Vec<(String, Interest)>, Malformed> {
        let mut all = Vec::new();
        talk.read(|group, interest| all.push((group.to_string(), interest)))?;
        Ok(all)
    }

    #[test]
    fn the_old_versions_name_one_group() {
        for (kind, interest) in [(0x12, Listens), (0x16, Listens), (0x17, Left)] {
            let said = read(LinkTalk::Igmp(&[kind, 0, 0, 0, 239, 1, 2, 3]));
            assert_eq!(said, Ok(vec![("239.1.2.3".into(), interest)]));
        }
        for (kind, interest) in [(131, Listens), (132, Left)] {
            let mut message = [0; 24];
            (message[0], message[8], message[9], message[23]) = (kind, 0xff, 5, 7);
            let said = read(LinkTalk::Icmpv6(&message));
            assert_eq!(said, Ok(vec![("ff05::7".into(), interest)]));
        }
    }

    #[test]
    fn records_are_read_past_their_sources_and_extra_data() {
        let words: [[u8; 4]; 13] = [
            [0x22, 0, 0, 0],
            [0, 0, 0, 4],
            [5, 1, 0, 1],
            [232, 0, 0, 1],
            [10, 0, 0, 1],
            [9, 9, 9, 9],
            [3, 0, 0, 0],
            [239, 0, 0, 2],
            [4, 0, 0, 0],
            [239, 0, 0, 3],
            [6, 0, 0, 1],
            [232, 0, 0, 4],
            [10, 0, 0, 1],
        ];
        let report = words.as_flattened();
        let said = read(LinkTalk::Igmp(report)).unwrap();
        let interests = Vec::from_iter(said.iter().map(|record| record.1));
        assert_eq!(interests, [Listens, Left, Listens, Narrowed]);
        assert_eq!(said[3].0, "232.0.0.4");
        for len in 0..report.len() {
            assert_eq!(read(LinkTalk::Igmp(&report[..len])), Err(Malformed));
        }
    }

    #[test]
    fn the_queries_are_link_talk_and_report_nothing() {
        for query in [&igmp_query()[..], &mld_query()] {
            assert_eq!(read(LinkTalk::find(query).unwrap()), Ok(vec![]));
        }
    }
}
