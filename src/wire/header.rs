//! What goes before a datagram's payload: Geneve with our options.

use arrayvec::ArrayVec;
use bytes::{Buf, BufMut};

use super::geneve::{BASE_LEN, Base, GeneveOption, OPTION_HEAD_LEN, OptionWriter};
use super::odmrp::Multicast;
use super::{FlowTag, Malformed, Sequence, Stamp, get_all, get_node};
use crate::base::{DropReason, NodeId};

// Option types. The top bit makes one critical.
const HOP: u8 = 0x81;
const ROUTE: u8 = 0x82;
const DETOUR: u8 = 0x03;
pub(super) const FRAGMENT: u8 = 0x84;
const PEER: u8 = 0x05;
const STRICT_ROUTE: u8 = 0x86;
const MULTICAST: u8 = 0x88;
const FLOW: u8 = 0x0c;
const REROUTED_FLOW: u8 = 0x8c;
const SEQUENCE: u8 = 0x0d;

/// The relays of a source route. With up to 20, a sealed full-size packet fits 1500 bytes of IPv6.
pub(crate) type Path = ArrayVec<NodeId, 25>;
pub(crate) const MAX_MARKS: usize = 3;

/// What the payload is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::FromRepr)]
#[repr(u16)]
pub(crate) enum Protocol {
    #[default]
    Ipv4 = 0x0800,
    Ipv6 = 0x86dd,
    Sealed = 0x88b5,
    /// Part of an IP packet.
    Fragment = 0x88b6,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Header {
    pub vni: u32,
    pub control: bool,
    pub protocol: Protocol,
    /// On all data, and on control that is routed beyond a neighbour.
    pub hop: Option<Hop>,
    /// The relays still ahead, from the receiver of this datagram on. If it is empty the receiver
    /// is the destination.
    pub route: Option<Path>,
    /// Whether the route may have one-way hops, and so must be followed whatever the links are like.
    pub strict: bool,
    /// What the packet is going round.
    pub marks: ArrayVec<Mark, MAX_MARKS>,
    /// On data for a group, whose routing fields have [`NodeId::ALL`] as the destination.
    pub multicast: Option<Multicast>,
    /// On unicast data, unless it has passed a released node.
    pub tag: Option<FlowTag>,
    pub fragment: Option<Fragment>,
    /// On data that the sender keeps until it is acknowledged.
    pub sequence: Option<Sequence>,
    /// Whether the sender reaches the receiver as a peer, not over a shared medium.
    pub peer: bool,
}

/// The options that differ from one datagram of a flow to the next, and are added as it leaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LateOptions {
    pub tag: Option<FlowTag>,
    pub fragment: Option<Fragment>,
    pub sequence: Option<Sequence>,
}

impl LateOptions {
    /// The bytes that the options take which are present.
    pub fn len(tag: bool, fragment: bool, sequence: bool) -> usize {
        let option = |present, len| usize::from(present) * (OPTION_HEAD_LEN + len);
        option(tag, FlowTag::LEN)
            + option(fragment, Fragment::LEN)
            + option(sequence, Sequence::LEN)
    }

    /// Adds them to the header that begins at `start` and ends `out`.
    pub fn append(self, start: usize, out: &mut Vec<u8>) {
        let mut options = OptionWriter::resume(start, out);
        if let Some(tag) = self.tag {
            let kind = if tag.rerouted { REROUTED_FLOW } else { FLOW };
            options.push(kind, |out| tag.write(out));
        }
        if let Some(fragment) = self.fragment {
            options.set_protocol(Protocol::Fragment as u16);
            options.push(FRAGMENT, |out| fragment.write(out));
        }
        if let Some(sequence) = self.sequence {
            options.push(SEQUENCE, |out| sequence.write(out));
        }
    }
}

/// The routing fields.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Hop {
    pub origin: NodeId,
    pub destination: NodeId,
    /// The sender of this datagram.
    pub from: NodeId,
    pub limit: u8,
    /// The sender's cost to the destination, which must fall at every hop.
    pub distance: u16,
    /// On unicast data.
    pub stamp: Option<Stamp>,
}

/// A congested or silent link, and the presumed centre of the trouble.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Mark {
    pub from: NodeId,
    pub to: NodeId,
    pub centre: NodeId,
}

/// Which piece of a payload this is. Pieces are joined again by the next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Fragment {
    pub id: u16,
    pub index: u8,
    pub count: u8,
}

impl Header {
    /// With no options.
    pub const BARE_LEN: usize = BASE_LEN;
    /// The most that Geneve's length field can say.
    pub const MAX_LEN: usize = BASE_LEN + 63 * 4;

    /// Gives a datagram's network, and whether it is sealed.
    pub fn peek(mut datagram: &[u8]) -> Result<(u32, bool), Malformed> {
        let (base, _) = Base::parse(&mut datagram)?;
        Ok((base.vni, base.protocol == Protocol::Sealed as u16))
    }

    /// Gives the header and its length.
    pub fn parse(datagram: &[u8]) -> Result<(Self, usize), DropReason> {
        let mut rest = datagram;
        let (base, mut options) = Base::parse(&mut rest)?;
        let mut header = Self {
            vni: base.vni,
            control: base.control,
            protocol: Protocol::from_repr(base.protocol).ok_or(Malformed)?,
            ..Self::default()
        };
        while !options.is_empty() {
            let option = GeneveOption::parse(&mut options)?;
            let mut data = option.data;
            match option.kind {
                Some(HOP) => header.hop = Some(Hop::parse(&mut data)?),
                Some(kind @ (ROUTE | STRICT_ROUTE)) => {
                    header.route = Some(get_bounded(data, get_node)?);
                    header.strict = kind == STRICT_ROUTE;
                }
                Some(DETOUR) => header.marks = get_bounded(data, Mark::parse)?,
                Some(MULTICAST) => header.multicast = Some(Multicast::parse(&mut data)?),
                Some(FRAGMENT) => header.fragment = Some(Fragment::parse(&mut data)?),
                Some(kind @ (FLOW | REROUTED_FLOW)) => {
                    header.tag = Some(FlowTag::parse(&mut data, kind == REROUTED_FLOW)?);
                }
                Some(SEQUENCE) => header.sequence = Some(Sequence::parse(&mut data)?),
                Some(PEER) => header.peer = true,
                _ if option.critical => return Err(DropReason::UnknownOption),
                _ => {}
            }
        }
        if header.fragment.is_some() {
            header.protocol = Protocol::Fragment;
        }
        Ok((header, datagram.len() - rest.len()))
    }

    #[cfg(any(test, fuzzing))]
    pub fn write(&self, out: &mut Vec<u8>) {
        let start = out.len();
        self.write_fixed(out);
        let late = LateOptions {
            tag: self.tag,
            fragment: self.fragment,
            sequence: self.sequence,
        };
        late.append(start, out);
    }

    /// Writes all but the [`LateOptions`].
    pub fn write_fixed(&self, out: &mut Vec<u8>) {
        let base = Base {
            control: self.control,
            protocol: self.protocol as u16,
            vni: self.vni,
        };
        let mut options = base.write(out);
        // First, where `restamp` and tcpdump filters find it.
        if let Some(hop) = &self.hop {
            options.push(HOP, |out| hop.write(out));
        }
        if let Some(route) = &self.route {
            let kind = if self.strict { STRICT_ROUTE } else { ROUTE };
            options.push(kind, |out| route.iter().for_each(|n| out.put_u32(n.0)));
        }
        if !self.marks.is_empty() {
            options.push(DETOUR, |out| self.marks.iter().for_each(|m| m.write(out)));
        }
        if let Some(multicast) = &self.multicast {
            options.push(MULTICAST, |out| multicast.write(out));
        }
        if self.peer {
            options.push(PEER, |_| {});
        }
    }

    /// The node that a source-routed datagram is for.
    pub fn named_receiver(&self) -> Option<NodeId> {
        let first = self.route.as_ref()?.first().copied();
        first.or(self.hop.map(|hop| hop.destination))
    }

    /// Sets the stamp of a datagram that was written with routing fields.
    pub fn restamp(datagram: &mut [u8], stamp: Stamp) {
        let field = BASE_LEN + OPTION_HEAD_LEN + Hop::STAMP_OFFSET;
        Stamp::write(Some(stamp), &mut &mut datagram[field..]);
    }
}

fn get_bounded<T, const N: usize>(
    bytes: &[u8],
    item: impl FnMut(&mut &[u8]) -> Result<T, Malformed>,
) -> Result<ArrayVec<T, N>, Malformed> {
    let mut items = ArrayVec::new();
    for item in get_all(bytes, item) {
        items.try_push(item?).map_err(|_| Malformed)?;
    }
    Ok(items)
}

impl Hop {
    const STAMP_OFFSET: usize = 15;

    fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            origin: get_node(bytes)?,
            destination: get_node(bytes)?,
            from: get_node(bytes)?,
            distance: bytes.try_get_u16()?,
            limit: bytes.try_get_u8()?,
            stamp: Stamp::parse(bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.origin.0);
        out.put_u32(self.destination.0);
        out.put_u32(self.from.0);
        out.put_u16(self.distance);
        out.put_u8(self.limit);
        Stamp::write(self.stamp, out);
    }
}

impl Mark {
    /// A silent link has no area round it, which is written as a centre at its near end.
    pub fn silent(from: NodeId, to: NodeId) -> Self {
        let centre = from;
        Self { from, to, centre }
    }

    pub fn is_silent(&self) -> bool {
        self.centre == self.from
    }

    pub(super) fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            from: get_node(bytes)?,
            to: get_node(bytes)?,
            centre: get_node(bytes)?,
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        for node in [self.from, self.to, self.centre] {
            out.put_u32(node.0);
        }
    }
}

impl Fragment {
    const LEN: usize = 4;

    fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            id: bytes.try_get_u16()?,
            index: bytes.try_get_u8()?,
            count: bytes.try_get_u8()?,
        })
    }

    fn write(self, out: &mut Vec<u8>) {
        out.put_u16(self.id);
        out.put_slice(&[self.index, self.count]);
    }
}
