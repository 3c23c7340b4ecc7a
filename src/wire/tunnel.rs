//! Unicast between two members: an outer IPv4 packet from node to node, which relays forward like
//! any other, round a handshake message or an encrypted IP packet.

use bytes::{Buf, BufMut};
use etherparse::{IpNumber, Ipv4Header, Ipv4HeaderSlice};

use super::{Malformed, get_array};
use crate::base::NodeId;

/// The first protocol number for experiments (RFC 3692).
pub(crate) const PROTOCOL: IpNumber = IpNumber(253);

const INITIATION: u8 = 1;
const RESPONSE: u8 = 2;
const DATA: u8 = 3;

/// What precedes the ciphertext in a data packet.
pub(crate) const HEADER_LEN: usize = Ipv4Header::MIN_LEN + 8;
pub(crate) const TAG_LEN: usize = 16;
/// What encryption adds to a packet.
pub(crate) const OVERHEAD: usize = HEADER_LEN + TAG_LEN;

/// Either message of Noise KK with no payload: an ephemeral key and a tag.
pub(crate) type Handshake = [u8; 48];

/// The number by which the receiver knows a session. It has 24 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Index(u32);

impl Index {
    pub fn from_bytes([a, b, c]: [u8; 3]) -> Self {
        Self(u32::from_be_bytes([0, a, b, c]))
    }

    pub fn bytes(self) -> [u8; 3] {
        let [_, bytes @ ..] = self.0.to_be_bytes();
        bytes
    }

    fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        get_array(bytes).map(Self::from_bytes)
    }
}

/// The outer IPv4 header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Outer {
    pub from: NodeId,
    pub to: NodeId,
    /// That of the inner packet, so that relays count as hops.
    pub ttl: u8,
}

/// What follows the outer header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Initiation {
        sender: Index,
        handshake: Handshake,
    },
    Response {
        receiver: Index,
        sender: Index,
        handshake: Handshake,
    },
    /// The ciphertext and its tag follow, from [`HEADER_LEN`] on.
    Data {
        receiver: Index,
        count: u32,
    },
}

/// Reads the headers of a packet, of which the rest may be missing.
pub(crate) fn parse(packet: &[u8]) -> Result<(Outer, Content), Malformed> {
    let (ip, mut rest) = (packet.split_at_checked(Ipv4Header::MIN_LEN)).ok_or(Malformed)?;
    let ip = Ipv4HeaderSlice::from_slice(ip).map_err(|_| Malformed)?;
    let outer = Outer {
        from: ip.source_addr().into(),
        to: ip.destination_addr().into(),
        ttl: ip.ttl(),
    };
    let (kind, index) = (rest.try_get_u8()?, Index::parse(&mut rest)?);
    let content = match kind {
        _ if ip.protocol() != PROTOCOL => return Err(Malformed),
        INITIATION => Content::Initiation {
            sender: index,
            handshake: get_array(&mut rest)?,
        },
        RESPONSE => Content::Response {
            receiver: index,
            sender: Index::parse(&mut rest)?,
            handshake: get_array(&mut rest)?,
        },
        DATA => Content::Data {
            receiver: index,
            count: rest.try_get_u32()?,
        },
        _ => return Err(Malformed),
    };
    Ok((outer, content))
}

/// Appends the headers of a packet in which `more` bytes will follow them.
pub(crate) fn write(outer: Outer, content: &Content, more: usize, out: &mut Vec<u8>) {
    let start = out.len();
    out.put_bytes(0, Ipv4Header::MIN_LEN);
    match content {
        Content::Initiation { sender, handshake } => {
            out.put_u8(INITIATION);
            out.put_slice(&sender.bytes());
            out.put_slice(handshake);
        }
        Content::Response {
            receiver,
            sender,
            handshake,
        } => {
            out.put_u8(RESPONSE);
            out.put_slice(&receiver.bytes());
            out.put_slice(&sender.bytes());
            out.put_slice(handshake);
        }
        Content::Data { receiver, count } => {
            out.put_u8(DATA);
            out.put_slice(&receiver.bytes());
            out.put_u32(*count);
        }
    }
    let mut ip = Ipv4Header {
        total_len: u16::try_from(out.len() - start + more).unwrap_or(u16::MAX),
        time_to_live: outer.ttl,
        protocol: PROTOCOL,
        source: outer.from.0.to_be_bytes(),
        destination: outer.to.0.to_be_bytes(),
        ..Ipv4Header::default()
    };
    ip.header_checksum = ip.calc_header_checksum();
    out[start..][..Ipv4Header::MIN_LEN].copy_from_slice(&ip.to_bytes());
}
