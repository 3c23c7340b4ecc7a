//! The messages that find loops over one-way links, and that watch the loops in use.

use std::net::{IpAddr, Ipv6Addr};

use bytes::{Buf, BufMut};
use ipnet::IpNet;

use super::{Body, Kind, Malformed, NodeInfo, get_all, get_node, take};
use crate::base::NodeId;

const HOMED: u8 = 1;
const LEAF: u8 = 2;
const ANSWER: u8 = 1;
const CURIOUS: u8 = 2;
const ALIAS: u8 = 1;
const IPV4: u8 = 2;

fn flag(bit: u8, is_set: bool) -> u8 {
    if is_set { bit } else { 0 }
}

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
    /// Whether its sender relays nothing, so that no way may lead on from it.
    pub leaf: bool,
    /// How often each node sends each message of this search.
    pub sendings: u8,
    pub path: Loop,
}

impl Step {
    /// The bytes before the nodes.
    #[cfg(any(test, feature = "sim"))]
    pub const FIXED_LEN: usize = 12;
    const MAX_SENDINGS: u8 = 4;

    pub fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (to, target) = (get_node(&mut bytes)?, get_node(&mut bytes)?);
        let [flags, sendings] = bytes.try_get_u16()?.to_be_bytes();
        Ok(Self {
            to,
            target,
            homed: flags & HOMED != 0,
            leaf: flags & LEAF != 0,
            sendings: sendings.clamp(1, Self::MAX_SENDINGS),
            path: Loop::parse(bytes)?,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.to.0);
        out.put_u32(self.target.0);
        let flags = flag(HOMED, self.homed) | flag(LEAF, self.leaf);
        out.put_slice(&[flags, self.sendings]);
        self.path.write(out);
    }
}

/// Goes out to the turn of a loop in use, which sends it back as the answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lcheck {
    pub answer: bool,
    /// Whether an [`Lintro`] is to follow the answer.
    pub curious: bool,
    pub path: Loop,
}

impl Body for Lcheck {
    const KIND: Kind = Kind::Lcheck;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let [_, flags] = bytes.try_get_u16()?.to_be_bytes();
        Ok(Self {
            answer: flags & ANSWER != 0,
            curious: flags & CURIOUS != 0,
            path: Loop::parse(bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_slice(&[0, flag(ANSWER, self.answer) | flag(CURIOUS, self.curious)]);
        self.path.write(out);
    }
}

/// What a node tells the other end of a loop about itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Lintro {
    pub validity_s: u16,
    pub name: String,
    /// Each with whether it is an address of the node itself.
    pub prefixes: Vec<(IpNet, bool)>,
}

impl Lintro {
    /// Only the first so many are written. With them it fits a datagram behind the longest route.
    const MAX_PREFIXES: usize = 32;

    fn parse_prefix(bytes: &mut &[u8]) -> Result<(IpNet, bool), Malformed> {
        let address = Ipv6Addr::from(bytes.try_get_u128()?);
        let [len, flags, _, _] = bytes.try_get_u32()?.to_be_bytes();
        let address = match flags & IPV4 {
            0 => address.into(),
            _ => address.to_ipv4_mapped().ok_or(Malformed)?.into(),
        };
        let prefix = IpNet::new(address, len).map_err(|_| Malformed)?;
        Ok((prefix, flags & ALIAS != 0))
    }
}

impl Body for Lintro {
    const KIND: Kind = Kind::Lintro;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let validity_s = bytes.try_get_u16()?;
        let len = usize::from(bytes.try_get_u16()?);
        let name = &take(&mut bytes, len.next_multiple_of(4))?[..len];
        let name = str::from_utf8(name).map_err(|_| Malformed)?.to_owned();
        let prefixes = get_all(bytes, Self::parse_prefix).collect::<Result<Vec<_>, _>>()?;
        if len > NodeInfo::MAX_NAME || prefixes.len() > Self::MAX_PREFIXES {
            return Err(Malformed);
        }
        Ok(Self {
            validity_s,
            name,
            prefixes,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let name = &self.name[..self.name.floor_char_boundary(NodeInfo::MAX_NAME)];
        out.put_u16(self.validity_s);
        out.put_u16(name.len() as u16);
        out.put_slice(name.as_bytes());
        out.put_bytes(0, name.len().next_multiple_of(4) - name.len());
        for &(prefix, alias) in self.prefixes.iter().take(Self::MAX_PREFIXES) {
            let address = match prefix.addr() {
                IpAddr::V4(address) => address.to_ipv6_mapped(),
                IpAddr::V6(address) => address,
            };
            let flags = flag(ALIAS, alias) | flag(IPV4, prefix.addr().is_ipv4());
            out.put_u128(address.to_bits());
            out.put_slice(&[prefix.prefix_len(), flags, 0, 0]);
        }
    }
}

/// Tells a gateway that its sender hears a node which OLSR does not reach.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lhint;

impl Body for Lhint {
    const KIND: Kind = Kind::Lhint;

    fn parse(_: &[u8]) -> Result<Self, Malformed> {
        Ok(Self)
    }

    fn write(&self, _: &mut Vec<u8>) {}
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
        fn messages_fit_a_datagram_and_read_back(out in half(), back in half(), [a, b]: [bool; 2]) {
            let path = Loop { out, back };
            let check = Lcheck { answer: a, curious: b, path: path.clone() };
            let (to, target) = (NodeId::ALL, NodeId(7));
            let step = Step { to, target, homed: a, leaf: b, sendings: 2, path };
            let mut bytes = Vec::new();
            step.write(&mut bytes);
            prop_assert!(bytes.len() <= MAX_BODY);
            prop_assert_eq!(bytes.len(), Step::FIXED_LEN + 4 * step.path.nodes().count());
            prop_assert_eq!(Step::parse(&bytes), Ok(step));
            bytes.clear();
            check.write(&mut bytes);
            prop_assert_eq!(Lcheck::parse(&bytes), Ok(check));
        }

        #[test]
        fn an_introduction_reads_back_with_the_prefixes_that_fit(
            name in vec(any::<char>(), 0..16),
            prefixes in vec((any::<IpAddr>(), 0..=32_u8, any::<bool>()), 0..60),
        ) {
            let prefix = |(address, len, alias)| (IpNet::new(address, len).unwrap(), alias);
            let prefixes = prefixes.into_iter().map(prefix).collect();
            let mut intro = Lintro { validity_s: 65, name: name.into_iter().collect(), prefixes };
            let mut bytes = Vec::new();
            intro.write(&mut bytes);
            intro.prefixes.truncate(Lintro::MAX_PREFIXES);
            prop_assert_eq!(Lintro::parse(&bytes), Ok(intro));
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
