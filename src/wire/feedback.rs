//! How the two ends of a link keep each other informed while it carries data.

use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed, get_node};
use crate::base::{NodeId, Time};

/// A datagram's place among those sent over one link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stamp {
    /// Whether the sender wants [`Feedback`] at once.
    pub ask: bool,
    pub sequence: u16,
    /// The sender's [`Stamp::clock`].
    pub sent: u16,
}

impl Stamp {
    const PRESENT: u8 = 1;
    const ASK: u8 = 2;

    /// Milliseconds, wrapping. Only differences between readings mean anything.
    pub fn clock(now: Time) -> u16 {
        (now.as_micros() / 1000) as u16
    }

    pub(super) fn parse(bytes: &mut &[u8]) -> Result<Option<Self>, Malformed> {
        let flags = bytes.try_get_u8()?;
        let stamp = Self {
            ask: flags & Self::ASK != 0,
            sequence: bytes.try_get_u16()?,
            sent: bytes.try_get_u16()?,
        };
        Ok((flags & Self::PRESENT != 0).then_some(stamp))
    }

    pub(super) fn write(stamp: Option<Self>, out: &mut impl BufMut) {
        let Some(stamp) = stamp else {
            return out.put_slice(&[0; 5]);
        };
        out.put_u8(Self::PRESENT | if stamp.ask { Self::ASK } else { 0 });
        out.put_u16(stamp.sequence);
        out.put_u16(stamp.sent);
    }
}

/// Tests a link where there is no data to do it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub to: NodeId,
    /// The sender's [`Stamp::clock`], for the answer to echo. 0 from ukai 0.1.
    pub sent: u16,
    /// With a stamp the probe counts as data. Without, it asks for [`Feedback`].
    pub stamp: Option<Stamp>,
    /// A multiple of four.
    pub padding: usize,
}

impl Probe {
    pub const LEN: usize = 12;
}

impl Body for Probe {
    const KIND: Kind = Kind::Probe;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let to = get_node(&mut bytes)?;
        let sent = bytes.try_get_u16()?;
        bytes.try_get_u8()?;
        Ok(Self {
            to,
            sent,
            stamp: Stamp::parse(&mut bytes)?,
            padding: bytes.len(),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.to.0);
        out.put_u16(self.sent);
        out.put_u8(0);
        Stamp::write(self.stamp, out);
        out.put_bytes(0, self.padding);
    }
}

/// What has arrived over a link. Counts are running totals, so a lost report loses nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Feedback {
    pub to: NodeId,
    /// The newest sequence number seen.
    pub sequence: u16,
    /// Stamped datagrams received, wrapping.
    pub received: u16,
    /// Milliseconds by which they took longer than the quickest of late: the least since the last
    /// report, or from a released node that of the last one.
    pub delay: u16,
    /// The length of the largest datagram of late.
    pub largest: u16,
    /// The sender's clock in the datagram that this answers, or 0 if it is not told.
    pub echo: u16,
    /// Whether its sender answers the Sequence option and reads the outer ECN field.
    pub acknowledges: bool,
}

impl Feedback {
    const ACKNOWLEDGES: u16 = 1;
}

impl Body for Feedback {
    const KIND: Kind = Kind::Feedback;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            to: get_node(&mut bytes)?,
            sequence: bytes.try_get_u16()?,
            received: bytes.try_get_u16()?,
            delay: bytes.try_get_u16()?,
            largest: bytes.try_get_u16()?,
            echo: bytes.try_get_u16().unwrap_or(0),
            acknowledges: bytes.try_get_u16().unwrap_or(0) & Self::ACKNOWLEDGES != 0,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.to.0);
        for field in [self.sequence, self.received, self.delay, self.largest] {
            out.put_u16(field);
        }
        out.put_u16(self.echo);
        out.put_u16(u16::from(self.acknowledges) * Self::ACKNOWLEDGES);
    }
}
