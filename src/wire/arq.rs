//! Selective repeat on one link. Each DSCP has a stream of its own, since Wi-Fi reorders classes.

use arrayvec::ArrayVec;
use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed};

/// The most datagrams of a stream that may be unacknowledged.
pub(crate) const WINDOW: usize = 1024;

/// The Sequence option: a datagram's place in its stream, which a resent one keeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Sequence {
    pub dscp: u8,
    pub number: u16,
    /// The oldest number that the sender may still resend, less than [`WINDOW`] before `number`.
    pub oldest: u16,
}

impl Sequence {
    pub const LEN: usize = 4;

    pub(super) fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        let (number, rest) = (bytes.try_get_u16()?, bytes.try_get_u16()?);
        Ok(Self {
            dscp: (rest / WINDOW as u16) as u8,
            number,
            oldest: number.wrapping_sub(rest % WINDOW as u16),
        })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        let behind = self.number.wrapping_sub(self.oldest);
        debug_assert!(usize::from(behind) < WINDOW);
        out.put_u16(self.number);
        out.put_u16(u16::from(self.dscp) * WINDOW as u16 + behind);
    }
}

/// Which datagrams of a stream have arrived.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sack {
    pub dscp: u8,
    /// The newest stamp seen. What was sent before it and has not arrived is lost.
    pub stamp: u16,
    /// The first number that is missing.
    pub next: u16,
    /// A bit for each number from `next` on, least significant first.
    pub arrived: ArrayVec<u32, { WINDOW / 32 }>,
}

impl Sack {
    pub fn covers(&self, number: u16) -> bool {
        let Ok(bit) = usize::try_from(number.wrapping_sub(self.next) as i16) else {
            return true;
        };
        (self.arrived.get(bit / 32)).is_some_and(|word| word >> (bit % 32) & 1 != 0)
    }
}

impl Body for Sack {
    const KIND: Kind = Kind::Sack;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (dscp, stamp, next) = parse_fields(&mut bytes)?;
        let words = std::iter::from_fn(|| bytes.try_get_u32().ok());
        Ok(Self {
            dscp,
            stamp,
            next,
            arrived: words.take(WINDOW / 32).collect(),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_fields(self.dscp, self.stamp, self.next, out);
        self.arrived.iter().for_each(|&word| out.put_u32(word));
    }
}

/// Asks for a [`Sack`] when no further data would show a loss.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct SackRequest {
    pub dscp: u8,
    /// Of the stream's last datagram.
    pub stamp: u16,
    /// As in [`Sequence`].
    pub oldest: u16,
}

impl Body for SackRequest {
    const KIND: Kind = Kind::SackRequest;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (dscp, stamp, oldest) = parse_fields(&mut bytes)?;
        Ok(Self {
            dscp,
            stamp,
            oldest,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        write_fields(self.dscp, self.stamp, self.oldest, out);
    }
}

fn parse_fields(bytes: &mut &[u8]) -> Result<(u8, u16, u16), Malformed> {
    let dscp = (bytes.try_get_u32()? & 0x3f) as u8;
    Ok((dscp, bytes.try_get_u16()?, bytes.try_get_u16()?))
}

fn write_fields(dscp: u8, stamp: u16, number: u16, out: &mut Vec<u8>) {
    out.put_u32(dscp.into());
    out.put_u16(stamp);
    out.put_u16(number);
}
