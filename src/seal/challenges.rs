//! Senders that hold the key but may be recordings, and the challenges that find out.
//!
//! A challenge goes by unicast. If that stays unanswered and no route leads to the sender, it is
//! flooded ever further, because a sender that is heard over a one-way link can be reached only
//! round the loop. A peer is challenged apart at each of its addresses, and only there, so that its
//! answer also proves the address (as in RFC 9000 §8.2).

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng as _;

use super::window::Window;
use crate::airtime::{Account, Priority, To};
use crate::base::{DropReason, InterfaceId, LinkId, Map, NodeId, Rng, Time, Timer, jitter};
use crate::context::Context;
use crate::wire::Envelope;
use crate::wire::seal::{Challenge, Label, SessionId};

/// As many as there may be links.
const MAX_PENDING: usize = 1024;
const KEPT: Duration = Duration::from_secs(300);
/// Tries pause while the sender has not been heard for two HELLO intervals.
const PAUSE_AFTER: Duration = Duration::from_secs(4);
/// The wait after the first try. It grows by half each time.
const FIRST_WAIT: Duration = Duration::from_millis(30);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// The same for a sender that a route already leads to.
const ROUTED_WAIT: Duration = Duration::from_millis(250);
const LONGEST_ROUTED_WAIT: Duration = Duration::from_secs(20);
/// Waits are longer in proportion where more nodes than this share the air.
const SMALL_CROWD: f64 = 5.0;
/// Keeps those who heard one broadcast from colliding. It is per node of the crowd.
const JITTER_PER_NODE: Duration = Duration::from_millis(2);
/// The tries before the first flood.
pub(super) const UNICAST_TRIES: u16 = 3;
/// The tries that a peer's datagram earns. Its source may be forged, and must not be flooded.
const TRIES_PER_DATAGRAM: u16 = 3;
/// The hops that each of the first floods goes. The last is over twice the longest source route.
const REACH: [u8; 8] = [2, 4, 8, 16, 32, 64, 64, 64];
const FURTHEST: u8 = REACH[REACH.len() - 1];
/// Of the tries after those, one in this many is flooded.
const FLOOD_EVERY: u16 = 8;
/// Under more strain than this, an answer is likelier to be late than to be impossible.
const CALM: f64 = 0.5;
/// Another node's tries that tell of a new one-way link, which may have closed a loop.
const NEWS: RangeInclusive<u16> = 5..=8;
/// The least time between a try and one that news brings forward.
const NEWS_WAIT: Duration = Duration::from_millis(500);
/// A sender that has left its challenge unanswered for this long is reported as heard one way.
const OVERDUE: Duration = Duration::from_secs(1);
const REPORTED: Duration = Duration::from_secs(20);

/// Who an authentic datagram says that it is from, and how it came.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claimant {
    pub node: NodeId,
    pub link: LinkId,
}

impl Claimant {
    pub(super) fn unicast(self) -> To {
        To::Link(self.link, self.node)
    }

    /// A peer that calls in gets no broadcasts until it has a link, so it must be named.
    pub(super) fn is_peer(self) -> bool {
        self.link.interface == InterfaceId::PEERS
    }

    /// The address that has to be proven along with the session.
    pub(super) fn peer_address(self) -> Option<SocketAddr> {
        self.is_peer().then_some(self.link.remote)
    }
}

struct Pending {
    nonce: [u8; 10],
    claimant: Claimant,
    /// Keeps a recording that is played over and over from having an effect each time.
    window: Window,
    heard: Time,
    tries: u16,
    floods: usize,
    /// The floods, or for a peer the tries, that its datagrams have earned. One recording thus
    /// causes one flood at most.
    credit: u16,
    first_try: Time,
    last_try: Time,
    /// `None` until it is heard again.
    next_try: Option<Time>,
    flood_next: bool,
}

impl Pending {
    fn deadline(&self) -> Time {
        let next_try = self.next_try.filter(|&at| at < self.heard + PAUSE_AFTER);
        let may_try = self.credit > 0 || !self.claimant.is_peer();
        next_try.filter(|_| may_try).unwrap_or(Time::NEVER)
    }

    /// The hops that the next try should go, if it should be flooded.
    fn reach(&self) -> Option<u8> {
        let again = self.flood_next || self.tries.is_multiple_of(FLOOD_EVERY);
        let reach = REACH.get(self.floods).copied();
        let may_flood = self.tries >= UNICAST_TRIES && !self.claimant.is_peer();
        (reach.or(again.then_some(FURTHEST))).filter(|_| may_flood)
    }

    /// Sends a try, by unicast unless it has a `reach`.
    fn send(&mut self, cx: &mut Context<'_>, from: Asker, reach: Option<u8>) {
        let envelope = Envelope {
            ttl: reach.unwrap_or(1),
            sequence: self.tries,
            ..Envelope::direct(from.me)
        };
        let (session, nonce) = (from.session, self.nonce);
        let to = reach.map_or_else(|| self.claimant.unicast(), |_| To::All);
        (cx.outbox).send_as(
            from.priority,
            cx.now,
            to,
            envelope,
            &Challenge { session, nonce },
        );
        let is_earned = reach.is_some() || self.claimant.is_peer();
        self.credit = self.credit.saturating_sub(is_earned.into());
        let (first, longest) = match from.has_route {
            true => (ROUTED_WAIT, LONGEST_ROUTED_WAIT),
            false => (FIRST_WAIT, LONGEST_WAIT),
        };
        let account = cx.outbox.account(self.claimant.link.interface);
        let crowding = account.map_or(1.0, |a| a.divisor() / SMALL_CROWD).max(1.0);
        let wait = longest.min(first.mul_f64(crowding * 1.5f64.powi(self.tries.min(16).into())));
        self.next_try = Some(cx.now + wait + jitter(cx.rng, wait / 8));
        (self.first_try, self.last_try) = (self.first_try.min(cx.now), cx.now);
        self.tries = self.tries.checked_add(1).unwrap_or(2 * FLOOD_EVERY);
        self.floods += usize::from(reach.is_some());
        self.flood_next = false;
    }
}

/// Who challenges which session, whether it has a route to that session's node, and how urgently.
#[derive(Clone, Copy)]
struct Asker {
    me: NodeId,
    session: SessionId,
    has_route: bool,
    priority: Priority,
}

pub(super) struct Challenges {
    me: NodeId,
    pending: Map<(SessionId, Option<SocketAddr>), Pending>,
    timer: Timer,
}

impl Challenges {
    pub fn new(me: NodeId) -> Self {
        Self {
            me,
            pending: Map::default(),
            timer: Timer::default(),
        }
    }

    /// Notes an authentic datagram, and gives the challenge that its session must answer. In a full
    /// table the session that has been silent longest gives way, so recordings cannot hold it.
    pub fn hear(
        &mut self,
        now: Time,
        label: Label,
        claimant: Claimant,
        rng: &mut Rng,
    ) -> Result<Challenge, DropReason> {
        let (session, key) = (label.session, (label.session, claimant.peer_address()));
        if self.pending.len() >= MAX_PENDING && !self.pending.contains_key(&key) {
            let stalest = (0..self.pending.len()).min_by_key(|&index| self.pending[index].heard);
            self.pending.swap_remove_index(stalest.unwrap_or(0));
        }
        let crowd = self.pending.len() as u32 + 2;
        let pending = self.pending.entry(key).or_insert_with(|| Pending {
            nonce: rng.random(),
            claimant,
            window: Window::default(),
            heard: now,
            tries: 0,
            floods: 0,
            credit: 0,
            first_try: Time::NEVER,
            last_try: now,
            next_try: None,
            flood_next: false,
        });
        if !pending.window.is_new(label.count) {
            return Err(DropReason::Replayed);
        }
        pending.window.insert(label.count);
        (pending.claimant, pending.heard) = (claimant, now);
        let earned = if claimant.is_peer() {
            TRIES_PER_DATAGRAM
        } else {
            1
        };
        pending.credit = pending.credit.saturating_add(earned);
        if pending.next_try.is_none_or(|at| at < now) {
            pending.next_try = Some(now + jitter(rng, JITTER_PER_NODE * crowd.min(50)));
        }
        self.timer.no_later_than(pending.deadline());
        let nonce = pending.nonce;
        Ok(Challenge { session, nonce })
    }

    pub fn forget(&mut self, session: SessionId, claimant: Claimant) {
        self.pending
            .swap_remove(&(session, claimant.peer_address()));
    }

    pub fn is_own(&self, challenge: &Challenge) -> bool {
        let pending = self.pending.get(&(challenge.session, None));
        pending.is_some_and(|pending| pending.nonce == challenge.nonce)
    }

    /// Challenges a sender at once, in the frame that answers its own challenge.
    pub fn challenge_back(
        &mut self,
        cx: &mut Context<'_>,
        session: SessionId,
        claimant: Claimant,
        has_route: bool,
    ) {
        if let Some(pending) = self.pending.get_mut(&(session, claimant.peer_address())) {
            let asker = Asker {
                me: self.me,
                session,
                has_route: has_route && !claimant.is_peer(),
                priority: Priority::Traffic,
            };
            pending.send(cx, asker, None);
            self.timer.no_later_than(pending.deadline());
        }
    }

    /// Challenges `node` ahead of the rest of a crowd, since packets wait for it.
    pub fn prioritise(&mut self, cx: &mut Context<'_>, node: NodeId) {
        let is_it =
            |pending: &Pending| pending.claimant.node == node && !pending.claimant.is_peer();
        let sessions = self
            .pending
            .iter_mut()
            .filter(|(_, pending)| is_it(pending));
        // While there is air for all, its turn comes at once anyway.
        if let Some((&(session, _), pending)) = sessions.max_by_key(|(_, pending)| pending.heard)
            && cx
                .outbox
                .accounts()
                .any(|(_, account)| account.strain(cx.now) >= CALM)
        {
            let asker = Asker {
                me: self.me,
                session,
                has_route: false,
                priority: Priority::Traffic,
            };
            pending.send(cx, asker, None);
            self.timer.no_later_than(pending.deadline());
        }
    }

    /// Another node's challenge has come by, on its try of this number.
    pub fn note_attempt(&mut self, now: Time, number: u16) {
        if NEWS.contains(&number) {
            for pending in self
                .pending
                .values_mut()
                .filter(|p| p.floods >= REACH.len())
            {
                pending.flood_next = true;
                let soon = now.max(pending.last_try + NEWS_WAIT);
                pending.next_try = pending.next_try.map(|at| at.min(soon));
                self.timer.no_later_than(pending.deadline());
            }
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, has_route: impl Fn(NodeId) -> bool) {
        let now = cx.now;
        if !self.timer.fire(now) {
            return;
        }
        // Challenges that are flooded together share their frames, and count as one flood.
        let mut flooding = false;
        for (&(session, peer), pending) in &mut self.pending {
            if pending.deadline() <= now {
                let Claimant { node, link } = pending.claimant;
                let asker = Asker {
                    me: self.me,
                    session,
                    has_route: peer.is_none() && has_route(node),
                    priority: Priority::Repair,
                };
                let is_calm = |account: &Account| account.strain(now) < CALM;
                let may_flood = !asker.has_route && cx.outbox.accounts().all(|(_, a)| is_calm(a));
                let due = pending.reach().filter(|_| may_flood);
                let reach = due.filter(|_| pending.credit > 0);
                let next = match reach {
                    Some(_) if flooding => now,
                    Some(_) => cx.outbox.next_flood(now, Priority::Traffic),
                    None => {
                        (cx.outbox).next_air(now, &pending.claimant.unicast(), Priority::Repair)
                    }
                };
                if asker.has_route && !cx.links.is_established(&link) {
                    pending.next_try = None;
                } else if next > now {
                    pending.next_try = Some(next);
                } else {
                    if reach.is_some() && !flooding {
                        flooding = cx.outbox.start_flood(now, Priority::Traffic);
                    }
                    pending.send(cx, asker, reach);
                    // A flood that was not earned is made up for by the next one's reach.
                    if due != reach && pending.floods < REACH.len() - 1 {
                        pending.floods += 1;
                    }
                }
            }
            self.timer.no_later_than(pending.deadline());
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }

    pub fn expire(&mut self, now: Time) {
        self.pending.retain(|_, pending| now < pending.heard + KEPT);
    }

    pub fn unanswered(&self, now: Time) -> impl Iterator<Item = (Claimant, Time)> {
        let overdue = (self.pending.values()).filter(move |p| now >= p.first_try + OVERDUE);
        let recent = overdue.filter(move |pending| now < pending.heard + REPORTED);
        recent.map(|pending| (pending.claimant, pending.heard))
    }

    pub fn len(&self) -> usize {
        self.pending.len()
    }
}
