//! What relays and the destination need to know of a packet without reading it.

use bytes::{Buf, BufMut};

use super::Malformed;

/// The ECN field (RFC 3168).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Ecn {
    #[default]
    NotEct = 0b00,
    Ect1 = 0b01,
    Ect0 = 0b10,
    Ce = 0b11,
}

impl Ecn {
    /// The inner field after a tunnel whose outer field arrived as `outer` (RFC 6040, figure 4).
    /// `None` means that the packet must be dropped.
    pub fn decapsulate(self, outer: Self) -> Option<Self> {
        match (self, outer) {
            (Self::NotEct, Self::Ce) => None,
            (_, Self::Ce) | (Self::Ect0, Self::Ect1) => Some(outer),
            _ => Some(self),
        }
    }
}

/// IPv4's TOS byte or IPv6's traffic class: the DSCP and the ECN field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct TrafficClass(pub u8);

impl TrafficClass {
    pub fn dscp(self) -> u8 {
        self.0 >> 2
    }

    pub fn ecn(self) -> Ecn {
        [Ecn::NotEct, Ecn::Ect1, Ecn::Ect0, Ecn::Ce][usize::from(self.0 & 0b11)]
    }

    pub fn with_ecn(self, ecn: Ecn) -> Self {
        Self(self.0 & !0b11 | ecn as u8)
    }
}

/// What the queues sort a packet by.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Flow {
    /// A salted hash of the addresses, protocol and ports.
    pub label: u16,
    pub class: TrafficClass,
    /// Whether the flow adapts its rate to the path.
    pub elastic: bool,
}

/// The Flow option, which the origin puts on unicast data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FlowTag {
    pub flow: Flow,
    /// Counts the origin's packets to this destination.
    pub serial: u32,
    /// Whether it was sent again by another way, so that the original may arrive too. The option is
    /// then critical: a node that cannot tell duplicates drops the packet.
    pub rerouted: bool,
}

impl FlowTag {
    pub const LEN: usize = 8;
    const ELASTIC: u8 = 1;

    pub(super) fn parse(bytes: &mut &[u8], rerouted: bool) -> Result<Self, Malformed> {
        Ok(Self {
            serial: bytes.try_get_u32()?,
            flow: Flow {
                label: bytes.try_get_u16()?,
                class: TrafficClass(bytes.try_get_u8()?),
                elastic: bytes.try_get_u8()? & Self::ELASTIC != 0,
            },
            rerouted,
        })
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        out.put_u32(self.serial);
        out.put_u16(self.flow.label);
        let flags = u8::from(self.flow.elastic) * Self::ELASTIC;
        out.put_slice(&[self.flow.class.0, flags]);
    }
}
