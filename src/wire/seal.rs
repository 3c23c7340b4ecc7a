//! The layout of a sealed datagram, and the messages by which its sender proves to be alive.
//!
//! A sealed datagram is an open one with one more option, another protocol type and a tag. Only the
//! header moves between the two forms; the payload stays where it is.

use bytes::{Buf, BufMut};

use super::geneve::{self, BASE_LEN, Base, GeneveOption, OPTION_HEAD_LEN};
use super::header::FRAGMENT;
use super::{Body, Kind, Malformed, Protocol, get_array};

const SEAL: u8 = 0x87;
const OPTION_LEN: usize = OPTION_HEAD_LEN + 16;
const TAG_LEN: usize = 16;
/// What sealing adds to a datagram.
pub(crate) const OVERHEAD: usize = OPTION_LEN + TAG_LEN;

/// Names one run of one node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct SessionId(pub [u8; 10]);

/// The seal option, which no two datagrams share.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub session: SessionId,
    /// Whether the datagram is for all who hear it.
    pub to_all: bool,
    /// Of the session's datagrams, below [`Label::SESSION_DATAGRAMS`].
    pub count: u64,
}

impl Label {
    pub const SESSION_DATAGRAMS: u64 = 1 << 47;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let session = SessionId(get_array(&mut bytes)?);
        let counter = bytes.try_get_uint(6)?;
        Ok(Self {
            session,
            to_all: counter & Self::SESSION_DATAGRAMS != 0,
            count: counter % Self::SESSION_DATAGRAMS,
        })
    }

    fn write(&self, mut out: &mut [u8]) {
        out.put_slice(&self.session.0);
        out.put_uint(
            self.count | (u64::from(self.to_all) * Self::SESSION_DATAGRAMS),
            6,
        );
    }
}

/// Appends the open datagram that `write` makes, with room round it for [`Sealed::wrap`].
pub(crate) fn write_with_room(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    out.extend_from_slice(&[0; OPTION_LEN]);
    write(out);
    out.extend_from_slice(&[0; TAG_LEN]);
}

/// The open datagram in what [`write_with_room`] wrote.
pub(crate) fn within_room(bytes: &mut [u8]) -> &mut [u8] {
    let end = bytes.len() - TAG_LEN;
    &mut bytes[OPTION_LEN..end]
}

/// A datagram in the sealed layout.
#[derive(Debug)]
pub(crate) struct Sealed<'a> {
    pub label: Label,
    bytes: &'a mut [u8],
    header_len: usize,
}

impl<'a> Sealed<'a> {
    /// Lays out what [`write_with_room`] wrote. The payload is still to be encrypted.
    pub fn wrap(bytes: &'a mut [u8], label: Label) -> Self {
        let open_len = geneve::header_len(within_room(bytes));
        let header_len = open_len + OPTION_LEN;
        bytes.copy_within(OPTION_LEN..header_len, 0);
        geneve::amend(bytes, header_len, Protocol::Sealed as u16, true);
        let (head, data) = bytes[open_len..header_len].split_at_mut(OPTION_HEAD_LEN);
        head.copy_from_slice(&geneve::option_head(SEAL, data.len()));
        label.write(data);
        Self {
            label,
            bytes,
            header_len,
        }
    }

    /// The seal option must be the last.
    pub fn parse(bytes: &'a mut [u8]) -> Result<Self, Malformed> {
        let mut rest = &*bytes;
        let (_, options) = Base::parse(&mut rest)?;
        let (head, data) = (options.last_chunk::<OPTION_LEN>())
            .ok_or(Malformed)?
            .split_at(OPTION_HEAD_LEN);
        if head != geneve::option_head(SEAL, data.len()) || rest.len() < TAG_LEN {
            return Err(Malformed);
        }
        Ok(Self {
            label: Label::parse(data)?,
            header_len: BASE_LEN + options.len(),
            bytes,
        })
    }

    pub fn is_control(&self) -> bool {
        Base::parse(&mut &*self.bytes).is_ok_and(|(base, _)| base.control)
    }

    /// The header with its options, the payload and the tag.
    pub fn parts(&mut self) -> (&[u8], &mut [u8], &mut [u8]) {
        let (header, rest) = self.bytes.split_at_mut(self.header_len);
        let (payload, tag) = rest.split_at_mut(rest.len() - TAG_LEN);
        (header, payload, tag)
    }

    /// The datagram as it would be in an open network, once the payload has been decrypted.
    pub fn into_open(mut self) -> Result<&'a mut [u8], Malformed> {
        let open_len = self.header_len - OPTION_LEN;
        let (header, payload, _) = self.parts();
        let mut protocol = match payload.first().map(|byte| byte >> 4) {
            Some(6) => Protocol::Ipv6,
            _ => Protocol::Ipv4,
        };
        let (mut options, mut critical) = (&header[BASE_LEN..open_len], false);
        while !options.is_empty() {
            let option = GeneveOption::parse(&mut options)?;
            critical |= option.critical;
            if option.kind == Some(FRAGMENT) {
                protocol = Protocol::Fragment;
            }
        }
        self.bytes.copy_within(..open_len, OPTION_LEN);
        let open = within_room(self.bytes);
        geneve::amend(open, open_len, protocol as u16, critical);
        Ok(open)
    }
}

/// Asks the owner of a session to show that it is alive. The envelope's sequence counts the tries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Challenge {
    pub session: SessionId,
    pub nonce: [u8; 10],
}

impl Body for Challenge {
    const KIND: Kind = Kind::Challenge;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            session: SessionId(get_array(&mut bytes)?),
            nonce: get_array(&mut bytes)?,
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_slice(&self.session.0);
        out.put_slice(&self.nonce);
    }
}

/// A challenge, sent back under the session that it names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Answer(pub Challenge);

impl Body for Answer {
    const KIND: Kind = Kind::Answer;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        Challenge::parse(bytes).map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}
