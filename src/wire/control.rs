//! A control datagram's payload: IPv4, UDP port 698, and an RFC 3626 packet of messages.

use bytes::{Buf, BufMut};
use etherparse::{IpNumber, Ipv4Header, Ipv4Slice, UdpHeader, UdpSlice};

use super::{Envelope, MAX_BODY, Malformed, Message, SAFE_DATAGRAM};
use crate::base::NodeId;

const PORT: u16 = 698;
const PACKET_HEADER_LEN: usize = 4;
/// All that precedes the messages.
pub(crate) const FRAMING_LEN: usize = Ipv4Header::MIN_LEN + UdpHeader::LEN + PACKET_HEADER_LEN;
/// The bytes of messages in one datagram.
pub(crate) const MAX_MESSAGES: usize = Envelope::LEN + MAX_BODY;
// The 64 are for Geneve, the peer option and a seal.
const _: () = assert!(64 + FRAMING_LEN + MAX_MESSAGES == SAFE_DATAGRAM);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packet<'a> {
    pub from: NodeId,
    /// [`NodeId::ALL`] in a broadcast.
    pub to: NodeId,
    /// Counts the broadcasts on one interface, so that gaps show loss. Otherwise 0.
    pub sequence: u16,
    pub messages: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(payload: &'a [u8]) -> Result<Self, Malformed> {
        let ip = Ipv4Slice::from_slice(payload).map_err(|_| Malformed)?;
        let (ip, ip_payload) = (ip.header().to_header(), ip.payload().payload);
        let udp = UdpSlice::from_slice(ip_payload).map_err(|_| Malformed)?;
        let checksum = udp.to_header().calc_checksum_ipv4(&ip, udp.payload());
        let from = NodeId(u32::from_be_bytes(ip.source));
        if ip.protocol != IpNumber::UDP
            || udp.destination_port() != PORT
            || (udp.checksum() != 0 && checksum != Ok(udp.checksum()))
            || !from.is_host()
        {
            return Err(Malformed);
        }
        let to = NodeId(u32::from_be_bytes(ip.destination));
        Self::parse_udp_payload(from, to, udp.payload())
    }

    pub(super) fn parse_udp_payload(
        from: NodeId,
        to: NodeId,
        mut bytes: &'a [u8],
    ) -> Result<Self, Malformed> {
        if bytes.len() != usize::from(bytes.try_get_u16()?) {
            return Err(Malformed);
        }
        let sequence = bytes.try_get_u16()?;
        let messages = bytes;
        while !bytes.is_empty() {
            Message::parse(&mut bytes)?;
        }
        Ok(Self {
            from,
            to,
            sequence,
            messages,
        })
    }

    /// `None` if it is not a broadcast.
    pub fn broadcast_sequence(&self) -> Option<u16> {
        (self.to == NodeId::ALL).then_some(self.sequence)
    }

    pub fn messages(&self) -> impl Iterator<Item = Message<'a>> + use<'a> {
        let mut bytes = self.messages;
        std::iter::from_fn(move || Message::parse(&mut bytes).ok())
    }

    pub fn len(&self) -> usize {
        FRAMING_LEN + self.messages.len()
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let mut ip = Ipv4Header {
            total_len: self.len() as u16,
            time_to_live: 1,
            protocol: IpNumber::UDP,
            source: self.from.0.to_be_bytes(),
            destination: self.to.0.to_be_bytes(),
            ..Ipv4Header::default()
        };
        ip.header_checksum = ip.calc_header_checksum();
        out.put_slice(&ip.to_bytes());

        let udp_at = out.len();
        out.put_bytes(0, UdpHeader::LEN);
        out.put_u16((PACKET_HEADER_LEN + self.messages.len()) as u16);
        out.put_u16(self.sequence);
        out.put_slice(self.messages);
        let (udp, payload) = out[udp_at..].split_at_mut(UdpHeader::LEN);
        // This fails only for a payload over 64 KiB.
        let header = UdpHeader::with_ipv4_checksum(PORT, PORT, &ip, payload).unwrap_or_default();
        udp.copy_from_slice(&header.to_bytes());
    }
}
