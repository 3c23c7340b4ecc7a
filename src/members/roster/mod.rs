//! The roster: who is a member, as the founder has signed it, and how each version reaches all.

mod dissemination;
mod membership;
mod pages;
mod trickle;

pub(super) use dissemination::Dissemination;
pub(crate) use membership::Membership;
pub(crate) use pages::{Assembly, Pages};
