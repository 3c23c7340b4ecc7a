//! What passes between the sender of a flow and the node at a congested link on its way.

use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed, Mark, get_node};
use crate::base::NodeId;

/// What a congested link does to its load.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Severity {
    /// It is slow, as any link is for a moment after a burst.
    Queueing,
    Lossy,
    /// It fails so much that nearly any other way is better.
    Severe,
}

/// Tells a flow's origin that a link is to be avoided, or is clear again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Notice {
    pub mark: Mark,
    pub clear: bool,
    pub severity: Severity,
}

impl Body for Notice {
    const KIND: Kind = Kind::Notice;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (mark, flags) = (Mark::parse(&mut bytes)?, bytes.try_get_u32()?);
        Ok(Self {
            mark,
            clear: flags & 1 != 0,
            severity: match flags & 6 {
                0 => Severity::Queueing,
                4 => Severity::Lossy,
                _ => Severity::Severe,
            },
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.mark.write(out);
        let severity = match self.severity {
            Severity::Queueing => 0,
            Severity::Severe => 2,
            Severity::Lossy => 4,
        };
        out.put_u32(u32::from(self.clear) | severity);
    }
}

/// Asks for a [`Notice`] about the link to `to`, and tells what is waiting to come back to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Watch {
    pub to: NodeId,
    pub packets_per_second: u32,
    pub bytes_per_second: u32,
}

impl Body for Watch {
    const KIND: Kind = Kind::Watch;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            to: get_node(&mut bytes)?,
            packets_per_second: bytes.try_get_u32()?,
            bytes_per_second: bytes.try_get_u32()?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.to.0);
        out.put_u32(self.packets_per_second);
        out.put_u32(self.bytes_per_second);
    }
}
