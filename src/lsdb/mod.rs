//! Flooded records of any type: stored, relayed, and repaired by digests and pulls.
//!
//! A record holds for as long as its origin is connected, and is flooded only when it changes.

mod content;
mod database;
mod flooding;
mod origin;
mod pulls;
mod record;
mod sync;

use std::collections::BTreeSet;
use std::time::Duration;

pub(crate) use database::Database;
use database::Key;
use flooding::Flooding;
pub(crate) use origin::Draft;
use origin::Origin;
use pulls::Pulls;
pub(crate) use record::Subject;
use record::{Class, Novelty, Place};

use crate::airtime::{Cast, Priority, To};
use crate::base::{DropReason, InterfaceId, Map, NodeId, Time};
use crate::context::Context;
use crate::link::Arrival;
use crate::wire::{Body, Digest, Envelope, ExtensionPull, Kind, MAX_BODY, Message, Pull};

/// A node whose record has changed within this time counts among those that start floods.
const ACTIVE: Duration = Duration::from_secs(15);

/// What the database needs to know of the routing above it.
pub(crate) trait Mesh {
    fn is_connected(&self, node: NodeId) -> bool;
    /// Whether this neighbour has chosen this node to relay its floods.
    fn is_selector(&self, neighbor: NodeId) -> bool;
    /// Whether no better way leads to this neighbour than the link to it.
    fn is_next_hop(&self, neighbor: NodeId) -> bool;
}

/// What a message has done to the database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    None,
    /// It is news. If its record is as long as before, most likely only costs have changed.
    Stored {
        resized: bool,
    },
    /// It is in this node's name and would displace its own, so a new edition will outbid it.
    Contested,
}

#[derive(Debug)]
pub(crate) struct Lsdb {
    me: NodeId,
    database: Database,
    digest: Digest,
    origin: Origin,
    /// The bodies of this node's own extensions, by type.
    extensions: Map<u8, Vec<u8>>,
    flooding: Flooding,
    pulls: Pulls,
}

impl Lsdb {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            database: Database::new(me),
            digest: Digest::default(),
            origin: Origin::default(),
            extensions: Map::default(),
            flooding: Flooding::default(),
            pulls: Pulls::default(),
        }
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The nodes whose records have changed since the last call.
    pub fn take_changed(&mut self) -> BTreeSet<NodeId> {
        self.database.take_changed()
    }

    /// The routes have taken in the changes, so it is known again who is connected.
    pub fn handle_new_routes(&mut self, cx: &mut Context<'_>, mesh: &impl Mesh) {
        self.digest = sync::digest(&self.database, mesh);
        self.count_origins(cx, mesh);
    }

    fn count_origins(&self, cx: &mut Context<'_>, mesh: &impl Mesh) {
        let now = cx.now;
        let active = (self.database.iter())
            .filter(|&(node, record)| now < record.changed_at + ACTIVE && mesh.is_connected(node));
        cx.outbox.set_flood_origins(active.count());
    }

    /// Says how urgently this node's edition on a subject must be replaced, if at all.
    /// [`poll_outdated`](Self::poll_outdated) asks for the new one when it may be flooded.
    pub fn set_outdated(&mut self, now: Time, subject: Subject, priority: Option<Priority>) {
        self.origin.set_outdated(now, subject, priority);
    }

    /// Makes `bytes` this node's record of a type: a multiple of four, and [`MAX_BODY`] at most.
    #[cfg_attr(
        not(test),
        expect(dead_code, reason = "this version only relays extensions")
    )]
    pub fn set_extension(&mut self, now: Time, kind: u8, bytes: Vec<u8>) {
        debug_assert!(bytes.len() <= MAX_BODY && bytes.len().is_multiple_of(4));
        if self.extensions.get(&kind) != Some(&bytes) {
            self.extensions.insert(kind, bytes);
            self.set_outdated(now, Subject::Extension(kind), Some(Priority::Topology));
        }
    }

    /// The links or the identity, if the caller must now [`publish`](Self::publish) them.
    pub fn poll_outdated(&mut self, cx: &mut Context<'_>, mesh: &impl Mesh) -> Option<Subject> {
        loop {
            let subject = self.origin.poll(cx.now, cx.outbox)?;
            let Subject::Extension(kind) = subject else {
                return Some(subject);
            };
            // An empty body withdraws what an earlier run of this node has left.
            let body = self.extensions.get(&kind).cloned().unwrap_or_default();
            let compose = |draft: &mut Draft| draft.push_with(kind, |out| out.extend(body));
            self.publish(cx, subject, mesh, compose);
        }
    }

    /// Stores and floods a new edition of this node's.
    pub fn publish(
        &mut self,
        cx: &mut Context<'_>,
        subject: Subject,
        mesh: &impl Mesh,
        compose: impl FnOnce(&mut Draft),
    ) {
        let messages = self.origin.issue((self.me, subject), cx.rng, compose);
        let mut messages = &messages[..];
        while let Ok(message) = Message::parse(&mut messages) {
            let stored = self.database.store(cx.now, self.me, &message, mesh);
            debug_assert_eq!(stored, Ok(()), "a node's own messages are always taken");
            (self.flooding).push_own(cx, key(subject, &message), &self.database);
        }
        self.digest = sync::digest(&self.database, mesh);
    }

    /// A message that [`Subject::of`] knows as part of a record.
    pub fn handle_record(
        &mut self,
        cx: &mut Context<'_>,
        arrival: Arrival,
        message: &Message<'_>,
        mesh: &impl Mesh,
    ) -> Result<Effect, DropReason> {
        let (place, origin) = (Place::of(message)?, message.envelope.origin);
        let novelty = self.database.judge(place, message);
        if origin == self.me && novelty == Novelty::New {
            let seen = place.edition.unwrap_or(message.envelope.sequence);
            self.origin.outbid(cx.now, place.subject, seen);
            return Ok(Effect::Contested);
        }
        let is_heard = cx.links.get(&arrival.link).is_some();
        if origin == self.me || novelty == Novelty::Old || !is_heard || !origin.is_host() {
            return Ok(Effect::None);
        }
        let mut effect = Effect::None;
        if novelty == Novelty::New {
            let size = |database: &Database| database.get(origin).map(|record| record.size());
            let before = size(&self.database);
            self.database.store(cx.now, arrival.from, message, mesh)?;
            let answered = (arrival.cast == Cast::Unicast).then_some(arrival.link);
            self.pulls.handle_news(cx.now, answered);
            let resized = size(&self.database) != before;
            effect = Effect::Stored { resized };
        }
        // The selector is tested first: a copy from another neighbour must not use up the relay.
        let key = key(place.subject, message);
        if mesh.is_selector(arrival.from)
            && message.envelope.ttl > 1
            && self.database.claim_relay(cx.now, key)
        {
            self.flooding.push_relayed(cx, key, arrival.from);
        }
        Ok(effect)
    }

    /// News that `selector` brought just before it chose this node has had nobody to relay it.
    pub fn handle_new_selector(&mut self, cx: &mut Context<'_>, selector: NodeId) {
        for key in self.database.claim_relays(cx.now, selector) {
            self.flooding.push_relayed(cx, key, selector);
        }
    }

    pub fn handle_link_changes(&mut self, cx: &Context<'_>) {
        (self.flooding).handle_link_changes(cx, || self.database.keys(self.me));
    }

    /// A broadcast is leaving by this interface, and floods that wait can share its frame.
    pub fn handle_broadcast_sent(&mut self, now: Time, interface: InterfaceId) {
        self.flooding.handle_broadcast_sent(now, interface);
    }

    /// `ends_answer` tells a digest that closes an answer from one that comes with a HELLO.
    pub fn handle_digest(
        &mut self,
        now: Time,
        arrival: Arrival,
        digest: Digest,
        ends_answer: bool,
    ) {
        if ends_answer || sync::differences(self.digest, digest).count() == 0 {
            self.pulls.handle_settled(arrival.link);
        } else {
            (self.pulls).handle_digest(now, arrival.link, arrival.from, digest);
        }
    }

    /// Answers a [`Pull`] or an [`ExtensionPull`], as far as there is air.
    pub fn handle_pull(
        &mut self,
        cx: &mut Context<'_>,
        arrival: Arrival,
        message: &Message<'_>,
        mesh: &impl Mesh,
    ) -> Result<(), DropReason> {
        let (now, pull) = (cx.now, Pull::parse(message.body)?);
        let to = To::Link(arrival.link, arrival.from);
        if cx.links.get(&arrival.link).is_none() || !cx.outbox.has_air(now, &to, Priority::Repair) {
            return Ok(());
        }
        let class = match message.kind == Kind::Pull as u8 {
            true => Class::Core,
            false => Class::Extension,
        };
        for message in sync::answer(now, (class, &pull), &self.database, mesh, cx.rng) {
            if !cx.outbox.has_air(now, &to, Priority::Repair) {
                return Ok(());
            }
            (cx.outbox).pass_on_as(Priority::Repair, now, to.clone(), &message);
        }
        (cx.outbox).send(now, to, Envelope::direct(self.me), &self.digest);
        Ok(())
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, mesh: &impl Mesh) {
        self.flooding.handle_timeout(cx, &self.database);
        let (now, envelope) = (cx.now, Envelope::direct(self.me));
        while let Some((to, theirs)) = self.pulls.poll(cx, (self.digest, &self.database), mesh) {
            for class in sync::differences(self.digest, theirs) {
                let (to, pull) = (to.clone(), sync::pull(&self.database, class));
                match class {
                    Class::Core => cx.outbox.send(now, to, envelope, &pull),
                    Class::Extension => cx.outbox.send(now, to, envelope, &ExtensionPull(pull)),
                }
            }
        }
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, cx: &mut Context<'_>, mesh: &impl Mesh) {
        self.database.expire(cx.now, mesh);
        self.count_origins(cx, mesh);
    }

    pub fn deadline(&self) -> Time {
        let sending = self.flooding.deadline().min(self.pulls.deadline());
        sending.min(self.origin.deadline())
    }
}

fn key(subject: Subject, message: &Message<'_>) -> Key {
    Key {
        origin: message.envelope.origin,
        subject,
        sequence: message.envelope.sequence,
    }
}

#[cfg(test)]
mod tests;
