//! Broadcasts and link-local groups, which every node gets by MPR flooding.

use std::time::Duration;

use rand::Rng as _;

use super::window::Window;
use super::{Arrival, Fate};
use crate::base::{DropReason, ExpiringMap, NodeId, RateLimit, Rng, Time};
use crate::wire::odmrp::{Carriage, Multicast, Receipt};

const MAX_ORIGINS: usize = 4096;
const KEPT: Duration = Duration::from_secs(30);
/// 200 packets a second, and at once the fragments of two datagrams of the largest size.
const OWN_LIMIT: RateLimit = RateLimit::new(Duration::from_millis(5), 128);
/// A little more, since queues on the way bunch what was sent evenly.
const OTHERS_LIMIT: RateLimit = RateLimit::new(Duration::from_millis(4), 256);

#[derive(Debug)]
pub(super) struct Floods {
    epoch: u16,
    sequence: u32,
    limit: RateLimit,
    /// By origin and epoch.
    others: ExpiringMap<(NodeId, u16), (Window, RateLimit)>,
}

impl Floods {
    pub fn new() -> Self {
        Self {
            epoch: 0,
            sequence: 0,
            limit: OWN_LIMIT,
            others: ExpiringMap::new(MAX_ORIGINS),
        }
    }

    pub fn originate(&mut self, now: Time, rng: &mut Rng) -> Result<Multicast, DropReason> {
        if !self.limit.allow(now) {
            return Err(DropReason::FloodLimit);
        }
        if self.sequence == 0 {
            self.epoch = rng.random();
        }
        self.sequence = self.sequence.wrapping_add(1);
        Ok(Multicast {
            epoch: self.epoch,
            carriage: Carriage::Flooded,
            receipt: Receipt {
                sequence: self.sequence,
                earlier: 0,
                upstream: NodeId::ALL,
            },
        })
    }

    /// `relays` tells whether this node passes on the floods of the copy's sender.
    pub fn handle(
        &mut self,
        now: Time,
        copy: &Arrival<'_>,
        relays: bool,
    ) -> Result<Fate, DropReason> {
        let key = (copy.origin, copy.option.epoch);
        let new = || (Window::default(), OTHERS_LIMIT);
        let entry = self.others.renew(now, key, now + KEPT, new);
        let (window, limit) = entry.ok_or(DropReason::TableFull)?;
        let sequence = copy.option.receipt.sequence;
        let first = window.admit(now, sequence);
        if first && !limit.allow(now) {
            // Nor may a later copy be relayed.
            window.claim_relay(sequence);
            return Err(DropReason::FloodLimit);
        }
        Ok(Fate {
            deliver: first,
            onward: (relays && window.claim_relay(sequence)).then_some(copy.option),
        })
    }

    pub fn expire(&mut self, now: Time) {
        self.others.expire(now);
    }

    pub fn len(&self) -> usize {
        self.others.len()
    }
}
