//! The Geneve header and its options (RFC 8926 §3).

use bytes::{Buf, BufMut};

use super::{Malformed, take};

pub(super) const BASE_LEN: usize = 8;
pub(super) const OPTION_HEAD_LEN: usize = 4;
/// Ours, from the experimental range.
const CLASS: u16 = 0xff55;
const CONTROL_FLAG: u8 = 0x80;
const CRITICAL_FLAG: u8 = 0x40;
const CRITICAL_TYPE: u8 = 0x80;

/// The fixed part of the header.
pub(super) struct Base {
    pub control: bool,
    pub protocol: u16,
    pub vni: u32,
}

pub(super) struct GeneveOption<'a> {
    /// `None` if the option is of another class.
    pub kind: Option<u8>,
    pub critical: bool,
    pub data: &'a [u8],
}

impl Base {
    /// Takes the whole header off `bytes`, and gives its options too.
    pub fn parse<'a>(bytes: &mut &'a [u8]) -> Result<(Self, &'a [u8]), Malformed> {
        let version_and_words = bytes.try_get_u8()?;
        if version_and_words >> 6 != 0 {
            return Err(Malformed);
        }
        let base = Self {
            control: bytes.try_get_u8()? & CONTROL_FLAG != 0,
            protocol: bytes.try_get_u16()?,
            vni: bytes.try_get_u32()? >> 8,
        };
        Ok((base, take(bytes, usize::from(version_and_words) * 4)?))
    }

    /// Writes a header with no options yet.
    pub fn write<'a>(&self, out: &'a mut Vec<u8>) -> OptionWriter<'a> {
        let start = out.len();
        out.put_slice(&[0, if self.control { CONTROL_FLAG } else { 0 }]);
        out.put_u16(self.protocol);
        out.put_u32(self.vni << 8);
        OptionWriter { out, start }
    }
}

impl<'a> GeneveOption<'a> {
    pub fn parse(options: &mut &'a [u8]) -> Result<Self, Malformed> {
        let class = options.try_get_u16()?;
        let kind = options.try_get_u8()?;
        let words = options.try_get_u8()? & 0x1f;
        Ok(Self {
            kind: (class == CLASS).then_some(kind),
            critical: kind & CRITICAL_TYPE != 0,
            data: take(options, usize::from(words) * 4)?,
        })
    }
}

/// The length, options included, of the header that `datagram` begins with.
pub(super) fn header_len(datagram: &[u8]) -> usize {
    BASE_LEN + usize::from(datagram[0]) * 4
}

/// Makes the fixed part of a header true to options that have changed.
pub(super) fn amend(header: &mut [u8], len: usize, protocol: u16, critical: bool) {
    header[0] = ((len - BASE_LEN) / 4) as u8;
    header[1] = (header[1] & !CRITICAL_FLAG) | (u8::from(critical) * CRITICAL_FLAG);
    header[2..4].copy_from_slice(&protocol.to_be_bytes());
}

/// What precedes `len` bytes of data in one of our options.
pub(super) fn option_head(kind: u8, len: usize) -> [u8; OPTION_HEAD_LEN] {
    let [high, low] = CLASS.to_be_bytes();
    [high, low, kind, (len / 4) as u8]
}

/// Appends options, and keeps the header's length and flags true.
pub(super) struct OptionWriter<'a> {
    out: &'a mut Vec<u8>,
    start: usize,
}

impl<'a> OptionWriter<'a> {
    /// Goes on with the header that begins at `start` and ends `out`.
    pub fn resume(start: usize, out: &'a mut Vec<u8>) -> Self {
        Self { out, start }
    }

    pub fn set_protocol(&mut self, protocol: u16) {
        self.out[self.start + 2..][..2].copy_from_slice(&protocol.to_be_bytes());
    }

    /// `data` must write a multiple of four bytes, and at most 124.
    pub fn push(&mut self, kind: u8, data: impl FnOnce(&mut Vec<u8>)) {
        let option = self.out.len();
        self.out.put_slice(&option_head(kind, 0));
        data(self.out);
        let words = ((self.out.len() - option) / 4) as u8;
        self.out[option + 3] = words - 1;
        self.out[self.start] += words;
        if kind & CRITICAL_TYPE != 0 {
            self.out[self.start + 1] |= CRITICAL_FLAG;
        }
    }
}
