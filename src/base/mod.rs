//! The vocabulary that every layer shares.

mod drops;
mod escape;
mod expiring;
mod id;
mod rate;
mod text;
mod time;

pub(crate) use drops::{DropReason, Drops};
pub(crate) use escape::{escape_control, needs_escape};
pub(crate) use expiring::ExpiringMap;
pub use id::InterfaceId;
pub(crate) use id::{LinkId, NodeId};
pub(crate) use rate::RateLimit;
pub(crate) use text::decode_text;
pub use time::Time;
pub(crate) use time::{Timer, jitter};

/// A hash map that iterates in an order fixed by its history, so that runs repeat.
pub(crate) type Map<K, V> = indexmap::IndexMap<K, V, rustc_hash::FxBuildHasher>;

/// The seeded generator behind every random choice.
pub(crate) type Rng = rand::rngs::StdRng;

/// Whether `a` comes after `b` on the circle of 16-bit sequence numbers (RFC 3626 §19).
pub(crate) fn is_newer(a: u16, b: u16) -> bool {
    (a.wrapping_sub(b) as i16) > 0
}
