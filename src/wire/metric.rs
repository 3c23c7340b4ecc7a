//! A link's cost, and the entry in which HELLOs and TCs list a link.

use bytes::{Buf, BufMut};

use super::{Malformed, Quality, get_node};
use crate::base::NodeId;

// In the 16 bits of an entry that olsrd reserves.
const ROUTING_MPR: u16 = 0x8000;
const HAS_COST: u16 = 0x4000;
const COST_CODE: u16 = 0x0fff;

/// The time that a link takes to carry a packet, in 256ths of what the best link takes: one that
/// loses nothing, has no known limit to its rate, and adds no delay.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Cost(u32);

impl Cost {
    /// The cost of the best link, in the scale in which the costs of a route are summed.
    pub const UNIT: u64 = 256;

    /// The nearest cost that the wire carries exactly, so that every node routes by the same one.
    pub fn from_units(units: f64) -> Self {
        Self::decode(Self((units * Self::UNIT as f64) as u32).encode())
    }

    pub fn units(self) -> f64 {
        f64::from(self.0) / Self::UNIT as f64
    }

    /// Four bits of exponent and eight of mantissa, like the link metric of RFC 7181 §6.2.
    fn encode(self) -> u16 {
        let value = self.0.clamp(256, 511 << 15);
        let exponent = value.ilog2() - 8;
        ((exponent << 8) | ((value >> exponent) - 256)) as u16
    }

    fn decode(code: u16) -> Self {
        Self((256 + u32::from(code & 0xff)) << (code >> 8))
    }
}

impl From<Cost> for u64 {
    fn from(cost: Cost) -> Self {
        cost.0.into()
    }
}

/// What a link loses and what it costs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Metric {
    pub quality: Quality,
    pub cost: Cost,
}

/// The metric of a link that is neither slow nor distant: its cost is its ETX.
impl From<Quality> for Metric {
    fn from(quality: Quality) -> Self {
        let cost = Cost(quality.scaled_etx());
        Self { quality, cost }
    }
}

/// One link as a message lists it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Entry {
    pub node: NodeId,
    pub metric: Metric,
    pub routing_mpr: bool,
}

/// Whether addresses are followed by metrics, or stand alone as in RFC 3626.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Form {
    Rfc3626,
    LinkQuality,
}

impl Form {
    pub fn get_entry(self, bytes: &mut &[u8]) -> Result<Entry, Malformed> {
        let mut entry = Entry {
            node: get_node(bytes)?,
            metric: Quality::PERFECT.into(),
            routing_mpr: false,
        };
        if self == Self::LinkQuality {
            let (lq, nlq) = (bytes.try_get_u8()?, bytes.try_get_u8()?);
            let extra = bytes.try_get_u16()?;
            entry.metric = Quality { lq, nlq }.into();
            entry.routing_mpr = extra & ROUTING_MPR != 0;
            if extra & HAS_COST != 0 {
                entry.metric.cost = Cost::decode(extra & COST_CODE);
            }
        }
        Ok(entry)
    }

    pub fn put_entry(self, out: &mut Vec<u8>, entry: Entry) {
        out.put_u32(entry.node.0);
        if self == Self::LinkQuality {
            let Metric { quality, cost } = entry.metric;
            let cost = match entry.metric == quality.into() {
                true => 0,
                false => HAS_COST | cost.encode(),
            };
            out.put_slice(&[quality.lq, quality.nlq]);
            out.put_u16(cost | if entry.routing_mpr { ROUTING_MPR } else { 0 });
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_cost_is_kept_to_within_a_percent_and_crosses_the_wire_unchanged(
            units in 1.0..60_000.0f64, lq: u8, nlq: u8, routing_mpr: bool,
        ) {
            let cost = Cost::from_units(units);
            prop_assert!((cost.units() / units - 1.0).abs() < 0.008);
            let metric = Metric { quality: Quality { lq, nlq }, cost };
            let entry = Entry { node: NodeId(7), metric, routing_mpr };
            let mut bytes = Vec::new();
            Form::LinkQuality.put_entry(&mut bytes, entry);
            prop_assert_eq!(Form::LinkQuality.get_entry(&mut &bytes[..]), Ok(entry));
        }
    }
}
