//! Flooded messages on their way in and out (RFC 3626 §3.4).

use std::time::Duration;

use super::record::{Novelty, Place, Record, Subject};
use super::{Olsr, PAUSES_FOR_COSTS};
use crate::base::{DropReason, NodeId, Time, jitter};
use crate::context::Context;
use crate::link::Links;
use crate::outbox::To;
use crate::wire::{Body, Kind, Message, NodeInfo};

/// Keeps relays of one flood from colliding, and lets floods share datagrams. It is per
/// neighbour, since their number tells how many relays there may be.
const RELAY_JITTER: Duration = Duration::from_millis(5);
const MAX_RELAY_JITTER: Duration = Duration::from_millis(100);
impl Olsr {
    /// A TC, NodeInfo, MID or HNA. It was `pulled` if it came by unicast.
    pub fn handle_flooded(
        &mut self,
        cx: &mut Context<'_>,
        from: NodeId,
        pulled: bool,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let place = Place::of(message)?;
        let origin = message.envelope.origin;
        if origin == self.me() {
            return self.handle_own(cx.now, place, message);
        }
        if cx.links.best(from).is_none() || !origin.is_host() {
            return Ok(());
        }
        let novelty = self.database.judge(place, message);
        if novelty == Novelty::New {
            let size = |olsr: &Self| olsr.database.get(origin).map(Record::size);
            let before = size(self);
            self.database
                .store((cx.now, from), place, message, &self.routes.graph)?;
            self.sync.handle_news(cx.now, pulled.then_some(from));
            // A TC as long as the last is taken to have the same links. If not, it is merely late.
            let costs_only = place.subject == Subject::Links && size(self) == before;
            self.schedule_routes_after(cx.now, if costs_only { PAUSES_FOR_COSTS } else { 1 });
        }
        // The selector is tested first: a copy from another neighbour must not use up the relay.
        let wanted = match novelty {
            Novelty::Old => false,
            Novelty::New if pulled => self.has_neighbors_beyond(from, cx.links),
            _ => !pulled && self.neighborhood.is_selector(from),
        };
        if wanted && message.envelope.ttl > 1 && self.database.claim_relay(cx.now, place, message) {
            relay(cx, message);
        }
        Ok(())
    }

    /// News that `selector` brought just before it chose this node has had nobody to relay it.
    pub(super) fn relay_for_new_selector(&mut self, cx: &mut Context<'_>, selector: NodeId) {
        let now = cx.now;
        self.database
            .claim_relays(now, selector, |message| relay(cx, message));
    }

    /// Whether this node has a neighbour that `from` cannot tell itself.
    fn has_neighbors_beyond(&self, from: NodeId, links: &Links) -> bool {
        let shared = self.neighborhood.get(from).map_or(&[][..], |n| &n.links);
        let is_shared = |node: NodeId| shared.binary_search_by_key(&node, |link| link.0).is_ok();
        links
            .usable()
            .any(|(node, _)| node != from && !is_shared(node))
    }

    fn handle_own(
        &mut self,
        now: Time,
        place: Place,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        if self.database.judge(place, message) != Novelty::New {
            return Ok(());
        }
        if message.kind == Kind::NodeInfo as u8 {
            let (own, claim) = (self.origin.info(now), NodeInfo::parse(message.body)?);
            let sequence = message.envelope.sequence;
            self.address_lost |= self.clash.handle_claim(now, &own, claim, sequence);
        }
        self.origin.outbid(now, place, message);
        Ok(())
    }

    /// Stores and floods messages that this node has just issued.
    pub(super) fn publish(&mut self, cx: &mut Context<'_>, mut messages: &[u8]) {
        while let Ok(message) = Message::parse(&mut messages) {
            // Own messages are well formed, and a node in its own graph is never refused.
            if let Ok(place) = Place::of(&message) {
                _ = self.database.store(
                    (cx.now, message.envelope.origin),
                    place,
                    &message,
                    &self.routes.graph,
                );
            }
            cx.outbox.pass_on(cx.now, To::All, &message);
            self.schedule_routes(cx.now);
        }
    }

    /// Sends this node's messages on one subject again. With a `ttl` of 1 they stay with the neighbours.
    pub(super) fn repeat(&self, cx: &mut Context<'_>, subject: Subject, ttl: u8) {
        let record = self.database.get(self.me());
        for mut message in record.iter().flat_map(|r| r.messages(self.me(), subject)) {
            message.envelope.ttl = ttl;
            cx.outbox.pass_on(cx.now, To::All, &message);
        }
    }
}

fn relay(cx: &mut Context<'_>, message: &Message<'_>) {
    if let Some(envelope) = message.envelope.relayed() {
        let spread = RELAY_JITTER * cx.links.len() as u32;
        let by = cx.now + jitter(cx.rng, spread.min(MAX_RELAY_JITTER));
        let relayed = Message {
            envelope,
            ..*message
        };
        cx.outbox.pass_on(by, To::All, &relayed);
    }
}
