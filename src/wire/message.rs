//! The envelope that every control message has (RFC 3626 §3.3.2).

use std::time::Duration;

use bytes::{Buf, BufMut};

use super::{Malformed, get_node, patch_size, take};
use crate::base::NodeId;

/// The longest body that fits a control datagram.
pub(crate) const MAX_BODY: usize = 1124;

/// Message types. Those from 128 up are private; 201 and 202 are olsrd's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Kind {
    Hello = 1,
    Tc = 2,
    Mid = 3,
    Hna = 4,
    NodeInfo = 140,
    Hna6 = 141,
    Digest = 142,
    Pull = 143,
    Probe = 144,
    Feedback = 145,
    Notice = 146,
    Watch = 147,
    HelloUpdate = 148,
    ExtensionPull = 149,
    Lreq = 150,
    Lconf = 151,
    Lstop = 152,
    Lcheck = 153,
    Lintro = 154,
    Lhint = 155,
    JoinQuery = 160,
    JoinReply = 161,
    SgCons = 162,
    SgConsReply = 163,
    Ack = 164,
    Brake = 165,
    Challenge = 170,
    Answer = 171,
    LqHello = 201,
    LqTc = 202,
    Sack = 203,
    SackRequest = 204,
}

/// What follows an [`Envelope`]. Its length is always a multiple of four.
pub(crate) trait Body: Sized {
    const KIND: Kind;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed>;
    fn write(&self, out: &mut Vec<u8>);
}

/// A span in the one-byte form of RFC 3626 §18.3.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimeByte(pub u8);

impl TimeByte {
    pub const SHORTEST: Self = Self(0);
    pub const LONGEST: Self = Self(0xff);

    /// The shortest that is no shorter than `span`, or else the longest.
    pub fn at_least(span: Duration) -> Self {
        let ascending = (0..=u8::MAX).map(|rank| Self(rank.rotate_left(4)));
        let mut long_enough = ascending.filter(|byte| byte.duration() >= span);
        long_enough.next().unwrap_or(Self::LONGEST)
    }

    pub const fn duration(self) -> Duration {
        let sixteenths = (16 + (self.0 >> 4) as u64) << (self.0 & 0x0f);
        Duration::from_nanos(sixteenths * 1_000_000_000 / 256)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Envelope {
    pub validity: TimeByte,
    pub origin: NodeId,
    pub ttl: u8,
    pub hops: u8,
    pub sequence: u16,
}

impl Envelope {
    pub const LEN: usize = 12;

    /// For a message that is acted on at once and not passed on.
    pub fn direct(origin: NodeId) -> Self {
        Self {
            validity: TimeByte::SHORTEST,
            origin,
            ttl: 1,
            hops: 0,
            sequence: 0,
        }
    }

    /// The envelope for the next hop, if the message may go further.
    pub fn relayed(self) -> Option<Self> {
        (self.ttl > 1).then(|| Self {
            ttl: self.ttl - 1,
            hops: self.hops.saturating_add(1),
            ..self
        })
    }

    /// Appends a whole message.
    pub fn write(&self, kind: u8, out: &mut Vec<u8>, body: impl FnOnce(&mut Vec<u8>)) {
        let start = out.len();
        out.put_slice(&[kind, self.validity.0, 0, 0]);
        out.put_u32(self.origin.0);
        out.put_slice(&[self.ttl, self.hops]);
        out.put_u16(self.sequence);
        body(out);
        patch_size(out, start);
    }
}

/// A message whose body is still bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Message<'a> {
    /// A [`Kind`], unless it is of a later version.
    pub kind: u8,
    pub envelope: Envelope,
    pub body: &'a [u8],
}

impl<'a> Message<'a> {
    /// Takes one message off the front of `bytes`.
    pub fn parse(bytes: &mut &'a [u8]) -> Result<Self, Malformed> {
        let kind = bytes.try_get_u8()?;
        let validity = TimeByte(bytes.try_get_u8()?);
        let size = usize::from(bytes.try_get_u16()?);
        let envelope = Envelope {
            validity,
            origin: get_node(bytes)?,
            ttl: bytes.try_get_u8()?,
            hops: bytes.try_get_u8()?,
            sequence: bytes.try_get_u16()?,
        };
        let len = size.checked_sub(Envelope::LEN).filter(|len| len % 4 == 0);
        Ok(Self {
            kind,
            envelope,
            body: take(bytes, len.ok_or(Malformed)?)?,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        let body = |out: &mut Vec<u8>| out.put_slice(self.body);
        self.envelope.write(self.kind, out, body);
    }
}
