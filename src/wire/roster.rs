//! The roster of a member network, and the document in which the founder publishes it.

use bytes::{Buf, BufMut};
use ipnet::Ipv4Net;

use super::{Malformed, get_all, get_array, get_node, take};
use crate::base::NodeId;

/// An X25519 public key.
pub(crate) type PublicKey = [u8; 32];
/// The group key in a one-way Noise message to one member: an ephemeral key, the key and a tag.
pub(crate) type WrappedKey = [u8; 80];

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    pub node: NodeId,
    pub key: PublicKey,
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Roster {
    pub network: String,
    /// The overlay, with the address that was given out last.
    pub last_address: Ipv4Net,
    /// The founder is first.
    pub members: Vec<Member>,
}

impl Roster {
    pub fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let network = get_text(&mut bytes)?;
        let last_address = Ipv4Net::new(get_node(&mut bytes)?.into(), bytes.try_get_u8()?);
        let member = |bytes: &mut &[u8]| {
            Ok(Member {
                node: get_node(bytes)?,
                key: get_array(bytes)?,
                name: get_text(bytes)?,
            })
        };
        Ok(Self {
            network,
            last_address: last_address.map_err(|_| Malformed)?,
            members: get_all(bytes, member).collect::<Result<_, _>>()?,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        put_text(&self.network, out);
        out.put_slice(&self.last_address.addr().octets());
        out.put_u8(self.last_address.prefix_len());
        for member in &self.members {
            out.put_u32(member.node.0);
            out.put_slice(&member.key);
            put_text(&member.name, out);
        }
    }

    pub fn get(&self, node: NodeId) -> Option<&Member> {
        self.members.iter().find(|member| member.node == node)
    }
}

/// What the pages of one version hold, joined. Anyone may see it, and only its members can read it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Document<'a> {
    pub keys: Vec<(NodeId, WrappedKey)>,
    pub salt: [u8; 16],
    /// The [`Roster`], under a key drawn from the group key and the salt.
    pub ciphertext: &'a [u8],
}

impl<'a> Document<'a> {
    pub fn parse(mut bytes: &'a [u8]) -> Result<Self, Malformed> {
        let count = bytes.try_get_u16()?;
        let keys = (0..count).map(|_| Ok((get_node(&mut bytes)?, get_array(&mut bytes)?)));
        Ok(Self {
            keys: keys.collect::<Result<_, Malformed>>()?,
            salt: get_array(&mut bytes)?,
            ciphertext: bytes,
        })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.put_u16(self.keys.len() as u16);
        for (node, key) in &self.keys {
            out.put_u32(node.0);
            out.put_slice(key);
        }
        out.put_slice(&self.salt);
        out.put_slice(self.ciphertext);
    }
}

/// One signed part of a [`Document`], which fits a datagram.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Page {
    pub version: u64,
    pub index: u8,
    pub count: u8,
    pub data: Vec<u8>,
    /// The founder's, of all the above.
    pub signature: [u8; 64],
}

impl Page {
    pub const MAX_DATA: usize = 1024;
    /// One for each bit of a [`Summary`](super::enrolment::Summary)'s bitmap.
    pub const MAX_COUNT: u8 = 64;

    pub fn parse(bytes: &mut &[u8]) -> Result<Self, Malformed> {
        let (version, index, count) = (
            bytes.try_get_u64()?,
            bytes.try_get_u8()?,
            bytes.try_get_u8()?,
        );
        let len = usize::from(bytes.try_get_u16()?);
        if index >= count || count > Self::MAX_COUNT || len > Self::MAX_DATA {
            return Err(Malformed);
        }
        Ok(Self {
            version,
            index,
            count,
            data: take(bytes, len)?.to_vec(),
            signature: get_array(bytes)?,
        })
    }

    /// The bytes that it takes as a message.
    pub fn len(&self) -> usize {
        // The envelope, the MAC, the fields before the data, and the signature.
        super::Envelope::LEN + 16 + 12 + self.data.len() + self.signature.len()
    }

    /// Appends the part that the signature covers.
    pub fn write_unsigned(&self, out: &mut Vec<u8>) {
        out.put_u64(self.version);
        out.put_slice(&[self.index, self.count]);
        out.put_u16(self.data.len() as u16);
        out.put_slice(&self.data);
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        self.write_unsigned(out);
        out.put_slice(&self.signature);
    }
}

/// A byte of length, and UTF-8.
pub(crate) fn get_text(bytes: &mut &[u8]) -> Result<String, Malformed> {
    let len = bytes.try_get_u8()?;
    String::from_utf8(take(bytes, len.into())?.to_vec()).map_err(|_| Malformed)
}

pub(crate) fn put_text(text: &str, out: &mut Vec<u8>) {
    let text = &text[..text.floor_char_boundary(u8::MAX.into())];
    out.put_u8(text.len() as u8);
    out.put_slice(text.as_bytes());
}
