//! The roster: who is a member, as the founder has signed it, and how each version reaches all.

mod membership;
mod pages;
mod spread;
mod trickle;

pub(crate) use membership::Membership;
pub(crate) use pages::{Assembly, Pages};
pub(super) use spread::Spread;
