//! Keys, AEAD and replay windows. `docs/security.md` gives the construction and its reasons.

mod challenges;
mod cipher;
mod key;
mod relay;
mod session;
mod window;
mod zeroed;

use std::net::SocketAddr;
use std::time::Duration;

use rand::{Rng as _, SeedableRng as _};

pub(crate) use challenges::Claimant;
use challenges::{Challenges, UNICAST_TRIES};
pub(crate) use cipher::nonce;
use cipher::{Cipher, Secret};
pub use key::Key;
use relay::Relay;
use session::Session;
pub(crate) use window::Window;
pub(crate) use zeroed::Zeroed;

use crate::airtime::{Cast, To};
use crate::base::{DropReason, ExpiringMap, InterfaceId, NodeId, Rng, Time};
use crate::context::Context;
use crate::link::Arrival;
use crate::wire::seal::{Answer, Challenge, Label, Sealed, SessionId};
use crate::wire::{Body, Envelope, Kind, Message};

/// Twice the most links, since a neighbour that restarts leaves a session behind.
const MAX_SESSIONS: usize = 2048;
/// A sender that has sent nothing for this long must answer a new challenge.
const SESSION_KEPT: Duration = Duration::from_secs(300);

/// How far the sender of an authentic datagram is believed.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Trust {
    /// The datagram is newer than an answered challenge, and has not been seen before.
    Proven,
    /// It may be a recording, or a copy from another address.
    Unproven(Label),
}

/// One node's part in a keyed network.
pub(crate) struct Seal {
    me: NodeId,
    secret: Secret,
    rng: Rng,
    /// This node's session, and the datagrams sealed under it.
    session: SessionId,
    count: u64,
    cipher: Cipher,
    proven: ExpiringMap<SessionId, Box<Session>>,
    challenges: Challenges,
    relay: Relay,
}

impl Seal {
    /// `seed` must be secret and new: the session is drawn from it.
    pub fn new(key: &Key, me: NodeId, seed: [u8; 32]) -> Self {
        let (secret, mut rng) = (Secret::new(key), Rng::from_seed(seed));
        let session = SessionId(rng.random());
        Self {
            me,
            cipher: secret.cipher(session, 0),
            secret,
            rng,
            session,
            count: 0,
            proven: ExpiringMap::new(MAX_SESSIONS),
            challenges: Challenges::new(me),
            relay: Relay::new(),
        }
    }

    /// Changes to a new network key. Proven senders stay proven, which spares a neighbourhood a
    /// challenge for each pair.
    pub fn rekey(&mut self, now: Time, key: &Key) {
        self.secret = Secret::new(key);
        self.cipher = self.secret.cipher(self.session, self.count);
        for (_, session) in self.proven.iter_mut(now) {
            session.rekey();
        }
    }

    /// Seals a datagram that was written with room for it. `to` may be [`NodeId::ALL`].
    pub fn seal(&mut self, bytes: &mut [u8], to: NodeId) {
        if self.count == Label::SESSION_DATAGRAMS {
            (self.session, self.count) = (SessionId(self.rng.random()), 0);
        }
        // Each key seals a limited number of datagrams.
        if !self.cipher.covers(self.count) {
            self.cipher = self.secret.cipher(self.session, self.count);
        }
        let label = Label {
            session: self.session,
            to_all: to == NodeId::ALL,
            count: self.count,
        };
        self.count += 1;
        self.cipher.encrypt(&mut Sealed::wrap(bytes, label), to);
    }

    /// Decrypts a datagram in place. Nothing changes here unless it is authentic and new.
    pub fn open(
        &mut self,
        now: Time,
        interface: InterfaceId,
        sealed: &mut Sealed<'_>,
    ) -> Result<Trust, DropReason> {
        let label = sealed.label;
        let to = if label.to_all { NodeId::ALL } else { self.me };
        let Some(session) = self.proven.get_mut(now, &label.session) else {
            if label.session == self.session {
                return Err(DropReason::Replayed);
            }
            let cipher = self.secret.cipher(label.session, label.count);
            return (cipher.decrypt(sealed, to))
                .then_some(Trust::Unproven(label))
                .ok_or(DropReason::OtherKey);
        };
        session.open(now, &self.secret, (interface, to), sealed)?;
        self.proven.prolong(&label.session, now + SESSION_KEPT);
        Ok(Trust::Proven)
    }

    /// Whether a session has answered a challenge that was sent to `address` alone. Until then a
    /// peer's datagram from there may be a copy of one that was sent elsewhere.
    pub fn is_peer_at(&self, now: Time, session: SessionId, address: SocketAddr) -> bool {
        (self.proven.get(now, &session)).is_some_and(|session| session.is_at(address))
    }

    /// Looks among the messages of an unproven sender for the answer that proves it, and
    /// challenges it if that is not there. If the result is `Unproven`, act only on the datagram's
    /// challenges. After an error, discard all of it.
    pub fn try_prove<'a>(
        &mut self,
        now: Time,
        (label, claimant): (Label, Claimant),
        messages: impl Iterator<Item = Message<'a>>,
    ) -> Result<Trust, DropReason> {
        let asked = self.challenges.hear(now, label, claimant, &mut self.rng)?;
        let mut answers = messages.filter(|message| message.kind == Kind::Answer as u8);
        if !answers.any(|message| Answer::parse(message.body) == Ok(Answer(asked))) {
            return Ok(Trust::Unproven(label));
        }
        // Only what follows the answer is newer than the challenge.
        let start = || Box::new(Session::starting_at(label.count + 1));
        let session = (self.proven).renew(now, label.session, now + SESSION_KEPT, start);
        let session = session.ok_or(DropReason::TableFull)?;
        if let Some(address) = claimant.peer_address() {
            session.add_address(address);
        }
        self.challenges.forget(label.session, claimant);
        Ok(Trust::Proven)
    }

    /// Answers a challenge or, if this node `relays`, passes it on. If it is answered, tells
    /// whether it came by unicast or broadcast. `trust` applies to the neighbour that delivered it.
    pub fn handle_challenge(
        &mut self,
        cx: &mut Context<'_>,
        (arrival, trust): (Arrival, Trust),
        relays: bool,
        message: &Message<'_>,
    ) -> Result<Option<Cast>, DropReason> {
        let (challenge, envelope) = (Challenge::parse(message.body)?, message.envelope);
        if self.challenges.is_own(&challenge) {
            return Ok(None);
        }
        self.challenges.note_attempt(cx.now, envelope.sequence);
        if challenge.session != self.session {
            if relays {
                self.relay.pass_on(cx, trust, challenge, envelope);
            }
            return Ok(None);
        }
        if !(self.relay).is_unanswered(cx.now, challenge, envelope.sequence) {
            return Ok(None);
        }
        // A challenger that is heard directly can be answered directly, unless that has failed.
        // A challenge's sequence number counts its attempts.
        let is_early = envelope.hops == 0 && envelope.sequence < UNICAST_TRIES;
        let broadcast = arrival.cast == Cast::Broadcast && !is_early;
        let (node, link) = (arrival.from, arrival.link);
        let last_hop = Claimant { node, link };
        let unicast = (!broadcast || last_hop.is_peer()).then(|| last_hop.unicast());
        for to in broadcast.then_some(To::All).into_iter().chain(unicast) {
            (cx.outbox).send(cx.now, to, Envelope::direct(self.me), &Answer(challenge));
        }
        Ok(Some(arrival.cast))
    }

    /// Challenges an unproven sender at once, in the frame that answers its own challenge.
    pub fn challenge_back(
        &mut self,
        cx: &mut Context<'_>,
        label: Label,
        claimant: Claimant,
        has_route: bool,
    ) {
        self.challenges
            .challenge_back(cx, label.session, claimant, has_route);
    }

    /// Packets wait for `node`, so if it is heard it is challenged ahead of others.
    pub fn prioritise(&mut self, cx: &mut Context<'_>, node: NodeId) {
        self.challenges.prioritise(cx, node);
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, has_route: impl Fn(NodeId) -> bool) {
        self.challenges.handle_timeout(cx, has_route);
        self.relay.handle_timeout(cx);
    }

    pub fn deadline(&self) -> Time {
        self.challenges.deadline().min(self.relay.deadline())
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        self.proven.expire(now);
        self.challenges.expire(now);
        self.relay.expire(now);
    }

    /// Key holders that are heard but leave their challenge unanswered, and when each was heard.
    pub fn unanswered(&self, now: Time) -> impl Iterator<Item = (Claimant, Time)> {
        self.challenges.unanswered(now)
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 3] {
        [
            ("sessions", self.proven.len()),
            ("challenges", self.challenges.len()),
            ("challenges_seen", self.relay.len()),
        ]
    }
}

#[cfg(test)]
mod tests;
