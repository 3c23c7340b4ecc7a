//! HELLO (RFC 3626 §6.1) and its link-quality form.

use std::ops::RangeInclusive;

use bytes::{Buf, BufMut};

use super::quality::Form;
use super::{Body, Kind, MAX_BODY, Malformed, Quality, TimeByte, get_all, patch_size, take};
use crate::base::NodeId;

const BLOCK_HEAD_LEN: usize = 4;
// In the field that the RFC reserves.
const MORE_BEFORE: u16 = 1;
const MORE_AFTER: u16 = 2;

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
    pub quality: Quality,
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
        Self::parse_form(Form::Plain, bytes)
    }

    pub(super) fn parse_form(form: Form, mut bytes: &[u8]) -> Result<Self, Malformed> {
        let flags = bytes.try_get_u16()?;
        let mut hello = Self {
            interval: TimeByte(bytes.try_get_u8()?),
            willingness: bytes.try_get_u8()?.min(7),
            more_before: flags & MORE_BEFORE != 0,
            more_after: flags & MORE_AFTER != 0,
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
            for link in get_all(block, |bytes| form.get_link(bytes)) {
                let (node, quality) = link?;
                hello.links.push(HelloLink {
                    node,
                    link_type,
                    neighbor_type,
                    quality,
                });
            }
        }
        Ok(hello)
    }

    pub(super) fn write_form(&self, form: Form, out: &mut Vec<u8>) {
        let flag = |on: bool, flag: u16| if on { flag } else { 0 };
        out.put_u16(flag(self.more_before, MORE_BEFORE) | flag(self.more_after, MORE_AFTER));
        out.put_slice(&[self.interval.0, self.willingness]);
        for block in self.links.chunk_by(|a, b| a.code() == b.code()) {
            let start = out.len();
            out.put_slice(&[block[0].code(), 0, 0, 0]);
            for link in block {
                form.put_link(out, link.node, link.quality);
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
