//! Multicast: the option on its data, and the messages of ODMRP and its support groups.
//! `docs/multicast.md` draws them.

use std::net::{IpAddr, Ipv6Addr};

use arrayvec::ArrayVec;
use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed, get_all, get_node};
use crate::base::NodeId;

/// The members that a Join_Reply names. Nothing but the `groups` view depends on them.
pub(crate) type Members = ArrayVec<NodeId, 32>;

/// What one node sends to one group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct StreamId {
    pub source: NodeId,
    pub group: IpAddr,
    /// Random, so that a source which restarts is not taken to repeat itself.
    pub epoch: u16,
}

impl StreamId {
    fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        let id = Self {
            source: get_node(bytes)?,
            group: Ipv6Addr::from_bits(bytes.try_get_u128()?).to_canonical(),
            epoch: bytes.try_get_u16()?,
        };
        (id.source.is_host() && id.group.is_multicast())
            .then_some(id)
            .ok_or(Malformed)
    }

    /// Every message starts with its stream and two bytes of its own.
    fn write(&self, out: &mut Vec<u8>, next: u16) {
        let group = match self.group {
            IpAddr::V4(group) => group.to_ipv6_mapped(),
            IpAddr::V6(group) => group,
        };
        out.put_u32(self.source.0);
        out.put_u128(group.to_bits());
        out.put_u16(self.epoch);
        out.put_u16(next);
    }
}

/// Which packets of a stream a node has, and whom it takes them from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Receipt {
    pub sequence: u32,
    /// Bit `n` is set if it also has `sequence - 1 - n`.
    pub earlier: u32,
    /// [`NodeId::ALL`] if it has named none. In a resent packet, the node that it is resent for.
    pub upstream: NodeId,
}

impl Receipt {
    /// What is older than the bits reach counts as received: the link has worked since.
    pub fn covers(&self, sequence: u32) -> bool {
        match self.sequence.wrapping_sub(sequence).cast_signed() {
            ..=-1 => false,
            age @ 1..=32 => self.earlier >> (age - 1) & 1 != 0,
            _ => true,
        }
    }

    fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            sequence: bytes.try_get_u32()?,
            earlier: bytes.try_get_u32()?,
            upstream: get_node(bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.sequence);
        out.put_u32(self.earlier);
        out.put_u32(self.upstream.0);
    }
}

/// How a packet travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u16)]
pub(crate) enum Carriage {
    /// By the forwarding group.
    Forwarded = 0,
    /// By MPRs too.
    Flooded = 1,
    /// From a supporter, and from there on by the forwarding group.
    Resent = 2,
}

/// The option on multicast and broadcast data. The source is the routing fields' origin, and the
/// group the packet's own destination.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Multicast {
    pub epoch: u16,
    pub carriage: Carriage,
    /// Its `sequence` is this packet's.
    pub receipt: Receipt,
}

impl Multicast {
    pub(super) fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            epoch: bytes.try_get_u16()?,
            carriage: Carriage::from_repr(bytes.try_get_u16()?).ok_or(Malformed)?,
            receipt: Receipt::parse(bytes)?,
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.put_u16(self.epoch);
        out.put_u16(self.carriage as u16);
        self.receipt.write(out);
    }
}

/// A source's call for members, which every node repeats once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct JoinQuery {
    pub stream: StreamId,
    pub round: u16,
    /// The time between rounds.
    pub interval_ms: u16,
    /// From the source to the node that sends this copy.
    pub hops: u16,
    pub cost: u32,
}

impl Body for JoinQuery {
    const KIND: Kind = Kind::JoinQuery;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            stream: StreamId::parse(&mut bytes)?,
            round: bytes.try_get_u16()?,
            interval_ms: bytes.try_get_u16()?,
            hops: bytes.try_get_u16()?,
            cost: bytes.try_get_u32()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.stream.write(out, self.round);
        out.put_u16(self.interval_ms);
        out.put_u16(self.hops);
        out.put_u32(self.cost);
    }
}

/// Asks `next_hop` for a stream. If its sender is neither member nor forwarder it takes that back,
/// and if it names its own sender it only confirms the replies that named that node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct JoinReply {
    pub stream: StreamId,
    /// The paper's R and F.
    pub member: bool,
    pub forwarder: bool,
    /// Whether the sender will let supporters hear what it has received.
    pub supported: bool,
    pub next_hop: NodeId,
    /// Those that get the stream by way of the sender, itself included.
    pub members: Members,
}

impl Body for JoinReply {
    const KIND: Kind = Kind::JoinReply;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let stream = StreamId::parse(&mut bytes)?;
        let flags = bytes.try_get_u16()?;
        let next_hop = get_node(&mut bytes)?;
        let members = get_all(bytes, get_node).take(Members::new().capacity());
        Ok(Self {
            stream,
            member: flags & 1 != 0,
            forwarder: flags & 2 != 0,
            supported: flags & 4 != 0,
            next_hop,
            members: members.collect::<Result<_, _>>()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let [member, forwarder, supported] =
            [self.member, self.forwarder, self.supported].map(u16::from);
        let flags = member | forwarder << 1 | supported << 2;
        self.stream.write(out, flags);
        out.put_u32(self.next_hop.0);
        self.members.iter().for_each(|node| out.put_u32(node.0));
    }
}

/// A supporter has become the forwarder between two nodes, and calls for supporters of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SgCons {
    pub stream: StreamId,
    pub upper: NodeId,
    pub lower: NodeId,
}

impl Body for SgCons {
    const KIND: Kind = Kind::SgCons;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let stream = StreamId::parse(&mut bytes)?;
        bytes.try_get_u16()?;
        Ok(Self {
            stream,
            upper: get_node(&mut bytes)?,
            lower: get_node(&mut bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.stream.write(out, 0);
        out.put_u32(self.upper.0);
        out.put_u32(self.lower.0);
    }
}

/// The upper or the lower node's answer to the [`SgCons`] of `target`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SgConsReply {
    pub stream: StreamId,
    pub forwarder: bool,
    pub target: NodeId,
}

impl Body for SgConsReply {
    const KIND: Kind = Kind::SgConsReply;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            stream: StreamId::parse(&mut bytes)?,
            forwarder: bytes.try_get_u16()? & 2 != 0,
            target: get_node(&mut bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.stream.write(out, u16::from(self.forwarder) << 1);
        out.put_u32(self.target.0);
    }
}

/// Tells supporters what a node has received and not been heard to forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ack {
    pub stream: StreamId,
    /// Whether it has been resent a packet that it already had.
    pub needless: bool,
    pub receipt: Receipt,
}

impl Body for Ack {
    const KIND: Kind = Kind::Ack;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            stream: StreamId::parse(&mut bytes)?,
            needless: bytes.try_get_u16()? & 1 != 0,
            receipt: Receipt::parse(&mut bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.stream.write(out, self.needless.into());
        self.receipt.write(out);
    }
}

/// Asks a source to slow down, since a link on the stream's way is overloaded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Brake {
    pub stream: StreamId,
    pub packets_per_second: u32,
}

impl Body for Brake {
    const KIND: Kind = Kind::Brake;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let stream = StreamId::parse(&mut bytes)?;
        bytes.try_get_u16()?;
        Ok(Self {
            stream,
            packets_per_second: bytes.try_get_u32()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.stream.write(out, 0);
        out.put_u32(self.packets_per_second);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// `words` follow the stream and its two bytes. Reserved bits aside, they are written as read.
    fn survives<B: Body + PartialEq + std::fmt::Debug>(bytes: &[u8], words: usize) {
        let (bytes, mut again) = (&bytes[..24 + 4 * words], Vec::new());
        let body = B::parse(bytes).unwrap();
        body.write(&mut again);
        assert_eq!((&again[..22], &again[24..]), (&bytes[..22], &bytes[24..]));
        assert_eq!(B::parse(&again), Ok(body));
        assert_eq!(B::parse(&bytes[..bytes.len() - 1]), Err(Malformed));
    }

    proptest! {
        #[test]
        fn each_message_reads_back(
            group in prop_oneof![Just("239.1.2.3"), Just("ff05::1234")],
            (epoch, flags, rest) in any::<(u16, u16, [u8; 12])>(),
        ) {
            let stream = StreamId { source: NodeId(0x0a9d_0001), group: group.parse().unwrap(), epoch };
            let mut bytes = Vec::new();
            stream.write(&mut bytes, flags);
            bytes.extend(rest);
            prop_assert_eq!(StreamId::parse(&mut &bytes[..]), Ok(stream));
            survives::<JoinQuery>(&bytes, 2);
            survives::<JoinReply>(&bytes, 3);
            survives::<SgCons>(&bytes, 2);
            survives::<SgConsReply>(&bytes, 1);
            survives::<Ack>(&bytes, 3);
            survives::<Brake>(&bytes, 1);
        }
    }
}
