//! TC (RFC 3626 §9.1) and its link-quality form.

use bytes::{Buf, BufMut};

use super::metric::{Entry, Form};
use super::{Body, Kind, MAX_BODY, Malformed, Metric, get_all};
use crate::base::NodeId;

/// What olsrd puts after the ANSN of a link-quality TC that is not split.
const WHOLE: u16 = 0xffff;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Tc {
    pub ansn: u16,
    /// Whether no other message shares this ANSN.
    pub whole: bool,
    pub links: Vec<(NodeId, Metric)>,
}

impl Tc {
    pub const MAX_LINKS: usize = (MAX_BODY - 4) / 8;

    /// The ANSN of either form, without reading the rest.
    pub fn peek_ansn(mut bytes: &[u8]) -> Result<u16, Malformed> {
        Ok(bytes.try_get_u16()?)
    }

    /// Reads the form without qualities, whose links count as perfect.
    pub fn parse_plain(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::parse_form(Form::Rfc3626, bytes)
    }

    pub(super) fn parse_form(form: Form, mut bytes: &[u8]) -> Result<Self, Malformed> {
        let link = |bytes: &mut &[u8]| form.get_entry(bytes).map(|e| (e.node, e.metric));
        Ok(Self {
            ansn: bytes.try_get_u16()?,
            whole: bytes.try_get_u16()? == WHOLE,
            links: get_all(bytes, link).collect::<Result<_, _>>()?,
        })
    }

    pub(super) fn write_form(&self, form: Form, out: &mut Vec<u8>) {
        out.put_u16(self.ansn);
        out.put_u16(if self.whole { WHOLE } else { 0 });
        for &(node, metric) in &self.links {
            let entry = Entry {
                node,
                metric,
                routing_mpr: false,
            };
            form.put_entry(out, entry);
        }
    }
}

impl Body for Tc {
    const KIND: Kind = Kind::LqTc;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        Self::parse_form(Form::LinkQuality, bytes)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.write_form(Form::LinkQuality, out);
    }
}
