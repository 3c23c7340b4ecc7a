//! When control may be sent, and what goes first.
//!
//! Nodes on one radio channel share its air, and lost control causes more control, so without a
//! bound on the sum the channel fills and stays full. As in RTCP (RFC 3550 §6.2), a neighbourhood
//! has a fixed share of the channel, and each node takes an equal part of that. All control that
//! leaves by an interface is paid for from one [`Account`].
//!
//! A protocol that can wait keeps its state, asks [`Outbox::next_air`], and composes its message
//! only then. Any other message waits in the [`Outbox`], for a second at most.

mod account;
mod floods;
mod outbox;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub(crate) use account::Account;
pub(crate) use outbox::{Batch, Outbox, To};

use crate::wire::Kind;
use crate::wire::control::Packet;

/// The share of a channel's time that the control of one neighbourhood takes, in the long run.
pub(crate) const SHARE: f64 = 0.085;

/// Which control goes first when air is short. Each class may overdraw further than the one before.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Priority {
    /// It only makes routes a little better.
    Routine,
    /// News of links, which many nodes need.
    Topology,
    /// Exchanges with one neighbour, which do much for little air, and searches that packets wait for.
    Repair,
    /// Traffic in flight needs it.
    Traffic,
    /// Periodic HELLOs and the goodbye, which never wait. Their interval keeps them in bounds.
    Essential,
}

impl Priority {
    /// For a message whose sender names none. `None` means that it is free.
    fn of(kind: u8) -> Option<Self> {
        match Kind::from_repr(kind) {
            _ if is_acknowledgement(kind) => None,
            // A search may be for an address that nobody has, and must not hold up other traffic.
            Some(Kind::Lreq) => Some(Self::Repair),
            _ => Some(Self::Traffic),
        }
    }
}

/// Whether a message acknowledges data. Like the radio's own ACKs it counts as part of the data,
/// which bounds it, and is not paid for here.
pub(crate) fn is_acknowledgement(kind: u8) -> bool {
    matches!(
        Kind::from_repr(kind),
        Some(Kind::Feedback | Kind::Ack | Kind::Sack | Kind::SackRequest)
    )
}

/// How a frame is addressed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cast {
    Unicast,
    Broadcast,
}

impl Cast {
    /// The bytes of a sealed control frame besides its messages: 802.11, IP, UDP, Geneve and RFC 3626.
    const FRAME_OVERHEAD: usize = 140;

    pub fn of(packet: &Packet<'_>) -> Self {
        match packet.broadcast_sequence() {
            Some(_) => Self::Broadcast,
            None => Self::Unicast,
        }
    }

    /// The air that one frame with `len` bytes of messages takes. The driver's rates are unknown,
    /// so this assumes 802.11g: broadcasts at 1 Mbit/s, and acknowledged unicast at 24.
    pub fn frame_time(self, len: usize) -> Duration {
        let preamble = match self {
            Self::Broadcast => Duration::from_micros(192),
            Self::Unicast => Duration::from_micros(100),
        };
        preamble + self.byte_time(Self::FRAME_OVERHEAD + len)
    }

    fn byte_time(self, len: usize) -> Duration {
        let mbit_s = match self {
            Self::Broadcast => 1,
            Self::Unicast => 24,
        };
        Duration::from_nanos(len as u64 * 8000 / mbit_s)
    }
}
