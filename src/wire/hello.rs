//! HELLO (RFC 3626 §6.1), its link-quality form, and the update that lists only what has changed.

use std::ops::RangeInclusive;

use bytes::{Buf, BufMut};

use super::metric::{Entry, Form};
use super::{Body, Kind, MAX_BODY, Malformed, Metric, TimeByte, get_all, patch_size, take};
use crate::base::NodeId;

const BLOCK_HEAD_LEN: usize = 4;
// In the field that the RFC reserves.
const MORE_BEFORE: u16 = 1;
const MORE_AFTER: u16 = 2;
const HUB: u16 = 4;
const CROWD_SHIFT: u32 = 5;

/// How many nodes share the air with a HELLO's sender, on the interface that it leaves by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Crowd {
    /// The nodes that it hears, and itself. At most [`Crowd::MAX_NODES`].
    pub nodes: u16,
    /// Whether so few of them hear each other that they cannot be on one channel.
    pub hub: bool,
}

impl Crowd {
    pub const MAX_NODES: u16 = u16::MAX >> CROWD_SHIFT;
}

/// The link as it is on the interface that the HELLO leaves by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum LinkType {
    /// The neighbour is on another interface.
    Unspecified,
    Asymmetric,
    Symmetric,
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum NeighborType {
    NotNeighbor,
    Symmetric,
    Mpr,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct HelloLink {
    pub node: NodeId,
    pub link_type: LinkType,
    pub neighbor_type: NeighborType,
    /// Its quality is as measured, and its cost as advertised.
    pub metric: Metric,
    /// Whether least-cost paths to the sender need this link (RFC 7181 §18.5).
    pub routing_mpr: bool,
}

impl HelloLink {
    pub fn code(&self) -> u8 {
        (self.neighbor_type as u8) << 2 | self.link_type as u8
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub interval: TimeByte,
    pub willingness: u8,
    /// Whether neighbours with lower addresses are in another message.
    pub more_before: bool,
    /// The same for higher ones.
    pub more_after: bool,
    /// Absent from the HELLOs of olsrd and of ukai 0.1.
    pub crowd: Option<Crowd>,
    pub links: Vec<HelloLink>,
}

impl Hello {
    /// As many as fit one message, if each of the twelve link codes has a block.
    pub const MAX_LINKS: usize = (MAX_BODY - 4 - 12 * BLOCK_HEAD_LEN) / 8;

    /// The addresses that this message speaks for: one among them that is not listed is not heard.
    pub fn scope(&self) -> RangeInclusive<NodeId> {
        let nodes = || self.links.iter().map(|link| link.node);
        let low = nodes().min().filter(|_| self.more_before);
        let high = nodes().max().filter(|_| self.more_after);
        low.unwrap_or(NodeId(0))..=high.unwrap_or(NodeId::ALL)
    }

    /// Reads the form without qualities, whose links count as perfect.
    pub fn parse_plain(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::parse_form(Form::Rfc3626, bytes)
    }

    pub(super) fn parse_form(form: Form, mut bytes: &[u8]) -> Result<Self, Malformed> {
        let flags = bytes.try_get_u16()?;
        let mut hello = Self {
            interval: TimeByte(bytes.try_get_u8()?),
            willingness: bytes.try_get_u8()?.min(7),
            more_before: flags & MORE_BEFORE != 0,
            more_after: flags & MORE_AFTER != 0,
            crowd: (flags >> CROWD_SHIFT != 0).then_some(Crowd {
                nodes: flags >> CROWD_SHIFT,
                hub: flags & HUB != 0,
            }),
            links: Vec::with_capacity(bytes.len() / 8),
        };
        while !bytes.is_empty() {
            let [code, _] = bytes.try_get_u16()?.to_be_bytes();
            let len = usize::from(bytes.try_get_u16()?).checked_sub(BLOCK_HEAD_LEN);
            let block = take(&mut bytes, len.ok_or(Malformed)?)?;
            // A block with an unknown code is skipped (§6.1.1).
            let types = LinkType::from_repr(code & 3).zip(NeighborType::from_repr(code >> 2));
            let Some((link_type, neighbor_type)) = types else {
                continue;
            };
            for entry in get_all(block, |bytes| form.get_entry(bytes)) {
                let entry = entry?;
                hello.links.push(HelloLink {
                    node: entry.node,
                    link_type,
                    neighbor_type,
                    metric: entry.metric,
                    routing_mpr: entry.routing_mpr,
                });
            }
        }
        Ok(hello)
    }

    pub(super) fn write_form(&self, form: Form, out: &mut Vec<u8>) {
        let flag = |on: bool, flag: u16| if on { flag } else { 0 };
        let parts = flag(self.more_before, MORE_BEFORE) | flag(self.more_after, MORE_AFTER);
        let crowd = |crowd: Crowd| crowd.nodes << CROWD_SHIFT | flag(crowd.hub, HUB);
        out.put_u16(parts | self.crowd.map_or(0, crowd));
        out.put_slice(&[self.interval.0, self.willingness]);
        for block in self.links.chunk_by(|a, b| a.code() == b.code()) {
            let start = out.len();
            out.put_slice(&[block[0].code(), 0, 0, 0]);
            for link in block {
                let entry = Entry {
                    node: link.node,
                    metric: link.metric,
                    routing_mpr: link.routing_mpr,
                };
                form.put_entry(out, entry);
            }
            patch_size(out, start);
        }
    }
}

impl Body for Hello {
    const KIND: Kind = Kind::LqHello;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::parse_form(Form::LinkQuality, bytes)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.write_form(Form::LinkQuality, out);
    }
}

/// A HELLO that speaks only for the neighbours that it lists. It may come by unicast.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct HelloUpdate(pub Hello);

impl Body for HelloUpdate {
    const KIND: Kind = Kind::HelloUpdate;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        Hello::parse(bytes).map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}
