//! What all the protocols share.

use crate::airtime::Outbox;
use crate::base::{Rng, Time};
use crate::link::Links;

#[derive(Debug)]
pub(crate) struct Shared {
    pub links: Links,
    pub outbox: Outbox,
    pub rng: Rng,
}

/// The [`Shared`] as a protocol is lent them for one call: the links only to be read.
pub(crate) struct Context<'a> {
    pub now: Time,
    pub links: &'a Links,
    pub outbox: &'a mut Outbox,
    pub rng: &'a mut Rng,
}

impl Shared {
    pub fn at(&mut self, now: Time) -> Context<'_> {
        Context {
            now,
            links: &self.links,
            outbox: &mut self.outbox,
            rng: &mut self.rng,
        }
    }
}

#[cfg(test)]
pub(crate) mod rig;
