//! The messages that find loops over one-way links, and that watch the loops in use.

use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed, get_all, get_node};
use crate::base::NodeId;

const HOMED: u8 = 1;
const ANSWER: u16 = 1;

/// A way from a node to the loop's *turn*, and a way back. Each names the nodes after its start,
/// up to and including its end.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Loop {
    pub out: Vec<NodeId>,
    pub back: Vec<NodeId>,
}

impl Loop {
    /// The most nodes in each half. Two such halves fit one datagram.
    pub const MAX_HALF: usize = 128;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let out_len = usize::from(bytes.try_get_u16()?);
        let mut out = get_all(bytes, get_node).collect::<Result<Vec<_>, _>>()?;
        if out_len > out.len() || !out.iter().all(|node| node.is_host()) {
            return Err(Malformed);
        }
        let back = out.split_off(out_len);
        let parsed = Self { out, back };
        parsed.is_writable().then_some(parsed).ok_or(Malformed)
    }

    pub fn is_writable(&self) -> bool {
        self.out.len().max(self.back.len()) <= Self::MAX_HALF
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u16(self.out.len() as u16);
        self.nodes().for_each(|node| out.put_u32(node.0));
    }

    /// In the order of travel.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.out.iter().chain(&self.back).copied()
    }
}

/// The body of an Lreq, an Lconf or an Lstop. The envelope's origin and sequence name the search.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    /// The neighbour that is to act on it, or [`NodeId::ALL`].
    pub to: NodeId,
    /// The node that is sought, or [`NodeId::ALL`] in a roll call.
    pub target: NodeId,
    /// Whether the loop's turn already has a way to the origin.
    pub homed: bool,
    /// How often each node sends each message of this search.
    pub sendings: u8,
    pub path: Loop,
}

impl Step {
    pub const MAX_SENDINGS: u8 = 4;

    pub fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            to: get_node(&mut bytes)?,
            target: get_node(&mut bytes)?,
            homed: bytes.try_get_u8()? & HOMED != 0,
            sendings: bytes.try_get_u8()?.clamp(1, Self::MAX_SENDINGS),
            path: Loop::parse(bytes)?,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.to.0);
        out.put_u32(self.target.0);
        out.put_slice(&[if self.homed { HOMED } else { 0 }, self.sendings]);
        self.path.write(out);
    }
}

/// Goes out to the turn of a loop in use, which sends it back as the answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lcheck {
    pub answer: bool,
    pub path: Loop,
}

impl Body for Lcheck {
    const KIND: Kind = Kind::Lcheck;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            answer: bytes.try_get_u16()? & ANSWER != 0,
            path: Loop::parse(bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u16(if self.answer { ANSWER } else { 0 });
        self.path.write(out);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::wire::MAX_BODY;

    fn half() -> impl Strategy<Value = Vec<NodeId>> {
        vec(
            (0x0a00_0000..0x0b00_0000_u32).prop_map(NodeId),
            0..=Loop::MAX_HALF,
        )
    }

    proptest! {
        #[test]
        fn messages_fit_a_datagram_and_read_back(out in half(), back in half(), flag: bool) {
            let path = Loop { out, back };
            let check = Lcheck { answer: flag, path: path.clone() };
            let step = Step { to: NodeId::ALL, target: NodeId(7), homed: flag, sendings: 2, path };
            let mut bytes = Vec::new();
            step.write(&mut bytes);
            prop_assert!(bytes.len() <= MAX_BODY && bytes.len() % 4 == 0);
            prop_assert_eq!(Step::parse(&bytes), Ok(step));
            bytes.clear();
            check.write(&mut bytes);
            prop_assert_eq!(Lcheck::parse(&bytes), Ok(check));
        }
    }

    #[test]
    fn a_loop_is_refused_if_it_is_cut_short_too_long_or_names_no_host() {
        let node = [10, 0, 0, 1];
        let body =
            |out_len: u8, nodes: &[u8]| Lcheck::parse(&[&[0, 0, 0, out_len], nodes].concat());
        assert!(body(1, &node).is_ok());
        assert_eq!(body(2, &node), Err(Malformed));
        assert_eq!(body(0, &node.repeat(Loop::MAX_HALF + 1)), Err(Malformed));
        assert_eq!(body(1, &[255; 4]), Err(Malformed));
    }
}
