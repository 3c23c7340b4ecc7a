//! End-to-end encryption of unicast, with a session for each pair of members that talk.
//!
//! A session comes from a Noise KK handshake, which the first packet sets off. As in WireGuard, the
//! responder sends under it only once a packet has come. That alone makes a recorded initiation
//! harmless, so no clock is needed.

mod peer;
mod session;

use std::collections::VecDeque;
use std::time::Duration;

use peer::{Attempt, Peer};
pub(crate) use session::Encryptor;
use session::Session;

use super::noise::{self, Ends, Initiator};
use super::{Entropy, FounderKey, Membership, NodeKey};
use crate::base::{DropReason, Map, NodeId, RateLimit, Time, Timer};
use crate::wire::tunnel::{self, Content, Handshake, Index, Outer};

/// Handshakes with all members together. Each costs about 0.3 ms.
const HANDSHAKES: RateLimit = RateLimit::new(Duration::from_millis(5), 256);
/// The bytes that may wait for a handshake with one member: a second of a 1 Mbit/s stream.
const MAX_WAITING: usize = 128 * 1024;
const MAX_WAITING_PACKETS: usize = 256;
/// The members for which packets may wait at once, which makes 8 MiB.
const MAX_WAITED_FOR: usize = 64;
/// Packets under lost keys that are still on their way do not set off another handshake.
const IN_FLIGHT: Duration = Duration::from_millis(500);
const TTL: u8 = 255;

/// What the router is to do.
#[derive(Debug)]
pub(crate) enum Action {
    /// Route this outer packet to a member.
    Send(NodeId, Vec<u8>),
    /// Encrypt and send this packet, for which there is now a session.
    Release(NodeId, Vec<u8>),
    /// Drop this packet, and tell its sender that its destination is unreachable.
    Refuse(Vec<u8>),
}

pub(crate) struct Tunnels {
    me: NodeId,
    key: NodeKey,
    founder: FounderKey,
    entropy: Entropy,
    /// Every other member.
    peers: Map<NodeId, Peer>,
    handshakes: RateLimit,
    timer: Timer,
    actions: VecDeque<Action>,
}

impl Tunnels {
    pub fn new(membership: &Membership, entropy: Entropy) -> Self {
        let mut tunnels = Self {
            me: membership.me().node,
            key: membership.node_key.clone(),
            founder: membership.founder,
            entropy,
            peers: Map::default(),
            handshakes: HANDSHAKES,
            timer: Timer::default(),
            actions: VecDeque::new(),
        };
        tunnels.follow(membership);
        tunnels
    }

    /// Erases the sessions with those who have left the roster, and keeps the rest.
    pub fn follow(&mut self, membership: &Membership) {
        let mut before = std::mem::take(&mut self.peers);
        for member in (membership.roster().members.iter()).filter(|member| member.node != self.me) {
            let known = before
                .swap_remove(&member.node)
                .filter(|peer| peer.key == member.key);
            self.peers
                .insert(member.node, known.unwrap_or_else(|| Peer::new(member.key)));
        }
        let stranded = before.into_values().flat_map(|peer| peer.waiting);
        self.actions.extend(stranded.map(Action::Refuse));
    }

    pub fn is_member(&self, node: NodeId) -> bool {
        node == self.me || self.peers.contains_key(&node)
    }

    /// The means to encrypt so many packets for a member, if there is a session with it.
    pub fn encryptor(&mut self, now: Time, to: NodeId, packets: usize) -> Option<Encryptor> {
        let session = self.peers.get_mut(&to)?.sending(now, packets)?;
        let encryptor = session.reserve(packets);
        if session.is_stale(now) {
            // The session still serves, and the next packet tries again.
            let _ = self.initiate(now, to);
        }
        Some(encryptor)
    }

    /// Keeps a packet until there is a session for it.
    pub fn hold(&mut self, now: Time, to: NodeId, packet: Vec<u8>) -> Result<(), DropReason> {
        if !self.peers.contains_key(&to) {
            self.actions.push_back(Action::Refuse(packet));
            return Ok(());
        }
        self.initiate(now, to)?;
        let others = self
            .peers
            .iter()
            .filter(|(node, peer)| **node != to && !peer.waiting.is_empty());
        let (others, peer) = (others.count(), &mut self.peers[&to]);
        if others >= MAX_WAITED_FOR
            || peer.waiting.len() >= MAX_WAITING_PACKETS
            || peer.waiting_bytes() + packet.len() > MAX_WAITING
        {
            return Err(DropReason::QueueFull);
        }
        peer.waiting.push(packet);
        Ok(())
    }

    /// An outer packet that entered the mesh at `from`. Gives the inner packet, if it has one.
    pub fn receive<'a>(
        &mut self,
        now: Time,
        from: NodeId,
        packet: &'a mut [u8],
    ) -> Result<Option<&'a mut [u8]>, DropReason> {
        let (_, content) = tunnel::parse(packet)?;
        let peer = self.peers.get_mut(&from).ok_or(DropReason::NotMember)?;
        match content {
            Content::Initiation { sender, handshake } => {
                self.respond(now, from, sender, handshake)?
            }
            Content::Response {
                receiver,
                sender,
                handshake,
            } => self.finish(now, from, (receiver, sender), &handshake)?,
            Content::Data { receiver, count } => {
                let session = peer
                    .sessions
                    .iter_mut()
                    .find(|s| s.local == receiver && now < s.ends());
                let Some(session) = session else {
                    // This node has restarted or slept. A new session tells the sender so.
                    if (peer.sending(now, 1))
                        .is_none_or(|newest| now >= newest.started() + IN_FLIGHT)
                    {
                        self.initiate(now, from)?;
                    }
                    return Err(DropReason::NoSession);
                };
                let confirms = session.unconfirmed.is_some();
                let inner = session.decrypt(count, &mut packet[tunnel::HEADER_LEN..])?;
                if confirms {
                    log::debug!("session with {from} confirmed");
                    self.release(from);
                }
                return Ok((!inner.is_empty()).then_some(inner));
            }
        }
        Ok(None)
    }

    /// The start of the packet that is inside `quote`, the start of an outer packet that this node
    /// sent. An initiation that comes back undelivered ends its handshake.
    pub fn recover(&mut self, quote: &[u8], undeliverable: bool) -> Option<Vec<u8>> {
        let (outer, content) = tunnel::parse(quote)
            .ok()
            .filter(|(o, _)| o.from == self.me)?;
        let peer = self.peers.get_mut(&outer.to)?;
        match content {
            Content::Data { receiver, count } => {
                let session = peer
                    .sessions
                    .iter()
                    .find(|session| session.remote == receiver)?;
                let mut inner = quote[tunnel::HEADER_LEN..].to_vec();
                session.recover(count, &mut inner).then_some(inner)
            }
            Content::Initiation { sender, .. } if undeliverable => {
                peer.attempt.take_if(|attempt| attempt.index == sender)?;
                self.actions.extend(
                    std::mem::take(&mut peer.waiting)
                        .into_iter()
                        .map(Action::Refuse),
                );
                None
            }
            _ => None,
        }
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    pub fn handle_timeout(&mut self, now: Time) {
        if !self.timer.fire(now) {
            return;
        }
        for (&node, peer) in &mut self.peers {
            peer.sessions.retain(|session| now < session.ends());
            if peer
                .attempt
                .take_if(|attempt| attempt.gives_up <= now)
                .is_some()
            {
                log::debug!("{node} does not answer the handshake");
                self.actions.extend(
                    std::mem::take(&mut peer.waiting)
                        .into_iter()
                        .map(Action::Refuse),
                );
            }
            if let Some(attempt) = peer
                .attempt
                .as_mut()
                .filter(|attempt| attempt.next_try <= now)
            {
                self.actions
                    .push_back(try_initiation(now, self.me, node, attempt));
            }
            self.timer.no_later_than(peer.deadline());
        }
    }

    pub fn deadline(&self) -> Time {
        if self.actions.is_empty() {
            self.timer.deadline()
        } else {
            Time::ZERO
        }
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 3] {
        let sum = |size: fn(&Peer) -> usize| self.peers.values().map(size).sum();
        [
            ("members", self.peers.len() + 1),
            ("member_sessions", sum(|peer| peer.sessions.len())),
            ("awaiting_handshake", sum(|peer| peer.waiting.len())),
        ]
    }

    /// Starts a handshake, unless one is under way.
    fn initiate(&mut self, now: Time, to: NodeId) -> Result<(), DropReason> {
        let peer = self.peers.get_mut(&to).ok_or(DropReason::NotMember)?;
        if peer.attempt.is_some() {
            return Ok(());
        }
        if !peer.initiations.allow(now) || !self.handshakes.allow(now) {
            return Err(DropReason::HandshakeLimit);
        }
        let index = Index::from_bytes(self.entropy.draw());
        let ends = Ends {
            own: &self.key,
            remote: &peer.key,
        };
        let started = Initiator::start(&ends, &prologue(&self.founder, index), &mut self.entropy);
        let (initiator, initiation) = started.ok_or(DropReason::NotMember)?;
        let attempt = peer
            .attempt
            .insert(Attempt::new(now, initiator, index, initiation));
        self.actions
            .push_back(try_initiation(now, self.me, to, attempt));
        self.timer.no_later_than(peer.deadline());
        Ok(())
    }

    fn respond(
        &mut self,
        now: Time,
        from: NodeId,
        remote: Index,
        initiation: Handshake,
    ) -> Result<(), DropReason> {
        let peer = &mut self.peers[&from];
        let known = peer
            .sessions
            .iter()
            .find(|session| session.remote == remote);
        let (local, response) = match known.map(|session| (session.local, session.unconfirmed)) {
            Some((local, Some((first, response)))) if first == initiation => (local, response),
            Some((_, None)) => return Err(DropReason::Replayed),
            _ if !peer.responses.allow(now) || !self.handshakes.allow(now) => {
                return Err(DropReason::HandshakeLimit);
            }
            _ => {
                let ends = Ends {
                    own: &self.key,
                    remote: &peer.key,
                };
                let prologue = prologue(&self.founder, remote);
                let made = noise::respond(&ends, &prologue, &initiation, &mut self.entropy);
                let (keys, response) = made.ok_or(DropReason::Forged)?;
                let local = Index::from_bytes(self.entropy.draw());
                peer.add(Session::new(
                    now,
                    &keys,
                    (local, remote),
                    Some((initiation, response)),
                ));
                self.timer.no_later_than(peer.deadline());
                (local, response)
            }
        };
        let content = Content::Response {
            receiver: remote,
            sender: local,
            handshake: response,
        };
        self.actions.push_back(handshake(self.me, from, &content));
        Ok(())
    }

    fn finish(
        &mut self,
        now: Time,
        from: NodeId,
        indices: (Index, Index),
        response: &Handshake,
    ) -> Result<(), DropReason> {
        let peer = &mut self.peers[&from];
        let attempt = peer
            .attempt
            .as_mut()
            .filter(|attempt| attempt.index == indices.0);
        let attempt = attempt.ok_or(DropReason::Replayed)?;
        if !self.handshakes.allow(now) {
            return Err(DropReason::HandshakeLimit);
        }
        let keys = attempt
            .initiator
            .finish(response)
            .ok_or(DropReason::Forged)?;
        let mut session = Session::new(now, &keys, indices, None);
        if peer.waiting.is_empty() {
            // An empty packet confirms the session to the responder.
            let mut packet = Vec::new();
            session
                .reserve(1)
                .write(outer(self.me, from), (0, 0), &mut packet, |_| ());
            self.actions.push_back(Action::Send(from, packet));
        }
        log::debug!("session with {from} started");
        peer.attempt = None;
        peer.add(session);
        self.timer.no_later_than(peer.deadline());
        self.release(from);
        Ok(())
    }

    fn release(&mut self, node: NodeId) {
        let waiting = std::mem::take(&mut self.peers[&node].waiting).into_iter();
        self.actions
            .extend(waiting.map(|packet| Action::Release(node, packet)));
    }
}

/// Ties a handshake to its network, and to the index under which it is sent.
fn prologue(founder: &FounderKey, initiator: Index) -> Vec<u8> {
    [b"ukai session 1", &founder.0[..], &initiator.bytes()].concat()
}

fn try_initiation(now: Time, from: NodeId, to: NodeId, attempt: &mut Attempt) -> Action {
    attempt.count_try(now);
    let (sender, initiation) = (attempt.index, attempt.initiation);
    handshake(
        from,
        to,
        &Content::Initiation {
            sender,
            handshake: initiation,
        },
    )
}

fn handshake(from: NodeId, to: NodeId, content: &Content) -> Action {
    let mut packet = Vec::new();
    tunnel::write(outer(from, to), content, 0, &mut packet);
    Action::Send(to, packet)
}

fn outer(from: NodeId, to: NodeId) -> Outer {
    Outer { from, to, ttl: TTL }
}
