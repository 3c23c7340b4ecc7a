//! Bytes to values and back, with no state. `docs/wire.md` draws every format.

mod announce;
mod arq;
mod beacon;
pub(crate) mod control;
mod detour;
pub(crate) mod enrolment;
mod feedback;
mod flow;
mod geneve;
mod header;
mod hello;
pub(crate) mod icmp;
pub(crate) mod ip;
mod lbsr;
pub(crate) mod membership;
mod message;
mod metric;
pub(crate) mod odmrp;
mod quality;
pub(crate) mod roster;
pub(crate) mod seal;
mod sync;
mod tc;
#[cfg(test)]
mod tests;
pub(crate) mod tunnel;

use bytes::Buf;

pub(crate) use announce::{Hna, Hna6, Mid, NodeInfo};
pub(crate) use arq::{Sack, SackRequest, Sequence, WINDOW};
pub(crate) use beacon::Beacon;
pub(crate) use detour::{Notice, Severity, Watch};
pub(crate) use feedback::{Feedback, Probe, Stamp};
pub(crate) use flow::{Ecn, Flow, FlowTag, TrafficClass};
pub(crate) use header::{Fragment, Header, Hop, LateOptions, MAX_MARKS, Mark, Path, Protocol};
pub(crate) use hello::{Crowd, Hello, HelloLink, HelloUpdate, LinkType, NeighborType};
pub(crate) use lbsr::{Lcheck, Lhint, Lintro, Loop, Step};
pub(crate) use message::{Body, Envelope, Kind, MAX_BODY, Message, TimeByte};
pub(crate) use metric::{Cost, Metric};
pub(crate) use quality::Quality;
pub(crate) use sync::{Digest, ExtensionPull, Pull};
pub(crate) use tc::Tc;

use crate::base::{DropReason, NodeId};

/// The largest UDP payload that every path carries: IPv6's minimum MTU, less the headers.
pub(crate) const SAFE_DATAGRAM: usize = 1232;

/// The bytes are not what their format says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed;

impl From<bytes::TryGetError> for Malformed {
    fn from(_: bytes::TryGetError) -> Self {
        Self
    }
}

impl From<Malformed> for DropReason {
    fn from(_: Malformed) -> Self {
        Self::Malformed
    }
}

/// Takes `len` bytes off the front.
fn take<'a>(bytes: &mut &'a [u8], len: usize) -> Result<&'a [u8], Malformed> {
    bytes.split_off(..len).ok_or(Malformed)
}

fn get_array<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    take(bytes, N)?.try_into().map_err(|_| Malformed)
}

fn get_node(bytes: &mut &[u8]) -> Result<NodeId, Malformed> {
    Ok(NodeId(bytes.try_get_u32()?))
}

/// Reads items until the bytes run out. `item` must consume some.
fn get_all<T>(
    mut bytes: &[u8],
    mut item: impl FnMut(&mut &[u8]) -> Result<T, Malformed>,
) -> impl Iterator<Item = Result<T, Malformed>> {
    std::iter::from_fn(move || (!bytes.is_empty()).then(|| item(&mut bytes)))
}

/// Sets the 16-bit size field at `start + 2` to the length of all from `start` on, which is where
/// both a message and a link block keep it.
fn patch_size(out: &mut [u8], start: usize) {
    let size = (out.len() - start) as u16;
    out[start + 2..start + 4].copy_from_slice(&size.to_be_bytes());
}
