//! The messages of a member network that travel outside the seal, because their receiver may lack
//! the group key: those that spread the roster, and those of an invitation.
//!
//! Each has a control datagram to itself, with a VNI of 0, since a newcomer knows no other.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};

use super::control::Packet;
use super::roster::Page;
use super::{Envelope, Header, Malformed, get_array, take};
use crate::base::NodeId;

const VNI: u32 = 0;
/// Stands for the sender, which is not authenticated here (RFC 7600).
const DUMMY: NodeId = NodeId(Ipv4Addr::new(192, 0, 0, 8).to_bits());

const SUMMARY: u8 = 210;
const PAGE: u8 = 211;
const KNOCK: u8 = 212;
const OFFER: u8 = 213;
const REQUEST: u8 = 214;
const WELCOME: u8 = 215;
const REFUSAL: u8 = 216;

/// Shows that a message is from one who knows the founder's public key, which strangers do not.
pub(crate) type Mac = [u8; 16];
/// A random number that names one run of `ukai join`.
pub(crate) type AttemptId = [u8; 8];
/// A side's byte and a point.
pub(crate) type Spake = [u8; 33];
/// The first letters of a code. They are public, and tell one invitation from another.
pub(crate) type Nameplate = [u8; 3];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Enrolment {
    Roster(Mac, RosterMessage),
    Join(AttemptId, JoinMessage),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum RosterMessage {
    Summary(Summary),
    Page(Page),
}

/// What a node holds of the roster. To a node that holds more, it is a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Summary {
    /// The newest version that it has whole.
    pub version: u64,
    /// A newer one that it is collecting, and a bit for each page of that which it has.
    pub partial: u64,
    pub pages: u64,
    /// Whether to pass it on, because its sender gets no answer from those who hear it.
    pub flood: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum JoinMessage {
    /// From the newcomer to any founder.
    Knock(Nameplate, Spake),
    /// The flag tells whether the nameplate is that of the invitation.
    Offer(bool, Spake),
    /// The newcomer's key and name, encrypted. This is its one try.
    Request(Vec<u8>),
    /// The founder's public key and the newcomer's address, encrypted.
    Welcome(Vec<u8>),
    Refusal(Refusal),
}

/// Why a founder turns a newcomer away. Those further down say more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::FromRepr)]
#[repr(u8)]
pub(crate) enum Refusal {
    Unknown = 1,
    Expired,
    Used,
    Wrong,
    /// The code was right, but the founder could not add a member.
    Failed,
}

impl RosterMessage {
    /// Appends the part that the [`Mac`] covers, and gives the message's type.
    pub fn write(&self, out: &mut Vec<u8>) -> u8 {
        match self {
            Self::Summary(summary) => {
                out.put_u64(summary.version);
                out.put_u64(summary.partial);
                out.put_u64(summary.pages);
                out.put_u8(summary.flood.into());
                SUMMARY
            }
            Self::Page(page) => {
                page.write(out);
                PAGE
            }
        }
    }

    fn parse(kind: u8, mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(match kind {
            PAGE => Self::Page(Page::parse(&mut bytes)?),
            _ => Self::Summary(Summary {
                version: bytes.try_get_u64()?,
                partial: bytes.try_get_u64()?,
                pages: bytes.try_get_u64()?,
                flood: bytes.try_get_u8()? & 1 != 0,
            }),
        })
    }
}

impl JoinMessage {
    fn write(&self, out: &mut Vec<u8>) -> u8 {
        let mut put = |head: &[u8], rest: &[u8], kind| {
            out.put_slice(head);
            out.put_slice(rest);
            kind
        };
        match self {
            Self::Knock(nameplate, spake) => put(nameplate, spake, KNOCK),
            Self::Offer(matches, spake) => put(&[u8::from(*matches)], spake, OFFER),
            Self::Request(bytes) => put(&(bytes.len() as u16).to_be_bytes(), bytes, REQUEST),
            Self::Welcome(bytes) => put(&(bytes.len() as u16).to_be_bytes(), bytes, WELCOME),
            Self::Refusal(refusal) => put(&[*refusal as u8], &[], REFUSAL),
        }
    }

    fn parse(kind: u8, mut bytes: &[u8]) -> Result<Self, Malformed> {
        let bytes = &mut bytes;
        let ciphertext = |bytes: &mut &[u8]| {
            let len = bytes.try_get_u16()?;
            take(bytes, len.into()).map(<[u8]>::to_vec)
        };
        Ok(match kind {
            KNOCK => Self::Knock(get_array(bytes)?, get_array(bytes)?),
            OFFER => Self::Offer(bytes.try_get_u8()? & 1 != 0, get_array(bytes)?),
            REQUEST => Self::Request(ciphertext(bytes)?),
            WELCOME => Self::Welcome(ciphertext(bytes)?),
            REFUSAL => Self::Refusal(Refusal::from_repr(bytes.try_get_u8()?).ok_or(Malformed)?),
            _ => return Err(Malformed),
        })
    }
}

impl Enrolment {
    /// Whether a datagram is for [`parse`](Self::parse) and not for the seal.
    pub fn is_one(datagram: &[u8]) -> bool {
        Header::peek(datagram) == Ok((VNI, false))
    }

    /// Gives the message, and whether its sender reaches the receiver as a peer.
    pub fn parse(datagram: &[u8]) -> Result<(Self, bool), Malformed> {
        let (header, len) = Header::parse(datagram).map_err(|_| Malformed)?;
        let message = Packet::parse(&datagram[len..])?.messages().next();
        let message = message.filter(|_| header.control && header.vni == VNI);
        let message = message.ok_or(Malformed)?;
        Ok((Self::parse_body(message.kind, message.body)?, header.peer))
    }

    pub fn parse_body(kind: u8, mut body: &[u8]) -> Result<Self, Malformed> {
        Ok(match kind {
            SUMMARY | PAGE => {
                Self::Roster(get_array(&mut body)?, RosterMessage::parse(kind, body)?)
            }
            _ => Self::Join(get_array(&mut body)?, JoinMessage::parse(kind, body)?),
        })
    }

    /// A whole datagram.
    pub fn datagram(&self, peer: bool) -> Vec<u8> {
        let mut body = Vec::new();
        let kind = match self {
            Self::Roster(mac, message) => {
                body.put_slice(mac);
                message.write(&mut body)
            }
            Self::Join(attempt, message) => {
                body.put_slice(attempt);
                message.write(&mut body)
            }
        };
        body.resize(body.len().next_multiple_of(4), 0);
        let (mut messages, mut datagram) = (Vec::new(), Vec::new());
        Envelope::direct(DUMMY).write(kind, &mut messages, |out| out.put_slice(&body));
        let header = Header {
            vni: VNI,
            control: true,
            peer,
            ..Header::default()
        };
        header.write_fixed(&mut datagram);
        let packet = Packet {
            from: DUMMY,
            to: NodeId::ALL,
            sequence: 0,
            messages: &messages,
        };
        packet.write(&mut datagram);
        datagram
    }
}
