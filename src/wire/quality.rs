//! Link quality as olsrd writes it, and the cost that follows from it.

use bytes::{Buf, BufMut};

use super::{Malformed, get_node};
use crate::base::NodeId;

/// ETX in 256ths.
pub(crate) type Cost = u32;

/// The two delivery ratios of a link, in 255ths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Quality {
    /// Towards the node that reports it.
    pub lq: u8,
    /// Away from that node.
    pub nlq: u8,
}

impl Quality {
    pub const PERFECT: Self = Self { lq: 255, nlq: 255 };
    /// The cost of a perfect link.
    pub const UNIT: Cost = 256;
    /// A link that needs more than 64 tries for a frame is no link.
    const MAX_COST: Cost = 64 * Self::UNIT;

    pub fn cost(self) -> Cost {
        let product = u32::from(self.lq) * u32::from(self.nlq);
        let cost = (255 * 255 * Self::UNIT).checked_div(product);
        cost.unwrap_or(Cost::MAX)
    }

    pub fn etx(self) -> f64 {
        f64::from(self.cost()) / f64::from(Self::UNIT)
    }

    pub fn is_usable(self) -> bool {
        self.cost() <= Self::MAX_COST
    }

    pub fn inbound(self) -> f64 {
        f64::from(self.lq) / 255.0
    }

    pub fn outbound(self) -> f64 {
        f64::from(self.nlq) / 255.0
    }
}

/// Whether addresses are followed by qualities, or stand alone as in RFC 3626.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Plain,
    LinkQuality,
}

impl Form {
    pub fn get_link(self, bytes: &mut &[u8]) -> Result<(NodeId, Quality), Malformed> {
        let node = get_node(bytes)?;
        if self == Self::Plain {
            return Ok((node, Quality::PERFECT));
        }
        let [lq, nlq, _, _] = bytes.try_get_u32()?.to_be_bytes();
        Ok((node, Quality { lq, nlq }))
    }

    pub fn put_link(self, out: &mut Vec<u8>, node: NodeId, quality: Quality) {
        out.put_u32(node.0);
        if self == Self::LinkQuality {
            out.put_slice(&[quality.lq, quality.nlq, 0, 0]);
        }
    }
}
