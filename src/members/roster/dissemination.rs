//! How each version of the roster reaches every member, after MPL (RFC 7731).
//!
//! A node that gets a new version broadcasts its pages once, unless enough neighbours do. Summaries
//! on a Trickle timer then show who has missed some, or has been away. None of this is sealed and
//! none needs a route, so it works across a change of the group key and over one-way links.

use std::time::Duration;

use super::trickle::Trickle;
use super::{Assembly, Pages};
use crate::airtime::{Priority, To};
use crate::base::{DropReason, ExpiringMap, InterfaceId, LinkId, RateLimit, Time, Timer, jitter};
use crate::context::Context;
use crate::members::FounderKey;
use crate::wire::enrolment::{RosterMessage, Summary};
use crate::wire::roster::Page;

/// A page's time on the air at 1 Mbit/s, the usual rate of broadcasts, and a little more.
const PAGE_TIME: Duration = Duration::from_millis(12);
/// The bytes of a summary with its envelope.
const SUMMARY_LEN: usize = 56;
/// Copies of a new page that others must broadcast to make this node's needless.
const REDUNDANCY: u8 = 2;
/// Pages broadcast in a neighbourhood, by whichever node: more than the largest roster at once, then 2%
/// of the air. Each new version starts afresh.
const BROADCAST_PAGES: RateLimit = RateLimit::new(Duration::from_millis(500), 96);
/// The same for pages sent to peers and newcomers, whose addresses may be forged.
const UNICAST_PAGES: RateLimit = RateLimit::new(Duration::from_millis(50), 512);
const UNICAST_SUMMARIES: RateLimit = RateLimit::new(Duration::from_millis(100), 32);
/// Unsigned signs of a newer version. Another network in range gives them without end.
const HINTS: RateLimit = RateLimit::new(Duration::from_secs(10), 8);
/// A flood has passed by the end of this period, so the limit also ends its loops.
const FLOODS: RateLimit = RateLimit::new(Duration::from_secs(5), 1);
/// Summaries that go unanswered before a node asks to have them flooded: about a second's worth.
const LOCAL_TRIES: u32 = 3;
/// Pages with a bad signature, each of which costs 0.1 ms. Each neighbour has this allowance, and all
/// other senders share one, so that they cannot hold up a neighbour's pages.
const FORGERIES: RateLimit = RateLimit::new(Duration::from_millis(10), 16);
const FORGERS_KEPT: Duration = Duration::from_secs(1);
const MAX_FORGERS: usize = 64;

pub(in crate::members) struct Dissemination {
    founder: FounderKey,
    held: Pages,
    assembly: Assembly,
    trickle: Trickle,
    /// Summaries sent since a neighbour last agreed or helped.
    unanswered: u32,
    /// For each page, the copies that must still be heard to excuse this node from sending it.
    owed: Vec<u8>,
    next_page: Timer,
    broadcast_pages: RateLimit,
    unicast_pages: RateLimit,
    unicast_summaries: RateLimit,
    hints: RateLimit,
    /// For summaries that are older than this node's, the same and newer, so that those of members
    /// who are up to date cannot hold up one who asks.
    floods: [RateLimit; 3],
    forgers: ExpiringMap<Option<LinkId>, RateLimit>,
    /// What is to be sent, on one link or to all.
    pub output: Vec<(Option<LinkId>, RosterMessage)>,
}

impl Dissemination {
    pub fn new(founder: FounderKey, held: Pages) -> Self {
        Self {
            founder,
            owed: vec![0; held.iter().len()],
            held,
            assembly: Assembly::default(),
            trickle: Trickle::default(),
            unanswered: 0,
            next_page: Timer::default(),
            broadcast_pages: BROADCAST_PAGES,
            unicast_pages: UNICAST_PAGES,
            unicast_summaries: UNICAST_SUMMARIES,
            hints: HINTS,
            floods: [FLOODS; 3],
            forgers: ExpiringMap::new(MAX_FORGERS),
            output: Vec::new(),
        }
    }

    /// Holds a newer version from now on, and passes it on.
    pub fn publish(&mut self, cx: &mut Context<'_>, pages: Pages, is_author: bool) {
        debug_assert!(pages.version() > self.held.version());
        *self = Self::new(self.founder, pages);
        self.owed.fill(REDUNDANCY);
        self.next_page = Timer::at(if is_author { cx.now } else { turn(cx) });
        // Neighbours that speak for this node on a radio do not reach its peers.
        let peers = (cx.links.iter()).filter(|(id, _)| id.interface == InterfaceId::PEERS);
        let summary = RosterMessage::Summary(self.summary());
        self.output
            .extend(peers.map(|(id, _)| (Some(id), summary.clone())));
    }

    /// Something suggests that this node or a neighbour is behind: a datagram under another
    /// key, or a member that the roster lacks.
    pub fn handle_hint(&mut self, cx: &mut Context<'_>, link: Option<LinkId>) {
        match link.filter(|link| link.interface == InterfaceId::PEERS) {
            Some(peer) => self.tell(cx.now, peer),
            None if self.hints.allow(cx.now) => self.trickle.reset(cx.now, cx.rng),
            None => {}
        }
    }

    pub fn handle_summary(&mut self, cx: &mut Context<'_>, link: LinkId, theirs: Summary) {
        let (version, is_peer) = (self.held.version(), link.interface == InterfaceId::PEERS);
        let floods = &mut self.floods[(theirs.version.cmp(&version) as i8 + 1) as usize];
        if theirs.flood && floods.allow(cx.now) {
            self.broadcast_summary(cx, theirs);
        }
        let ours = self.summary();
        let asks_the_same = (theirs.version, theirs.partial) == (version, ours.partial)
            && theirs.pages & !ours.pages == 0;
        if asks_the_same && !self.assembly.is_empty() && !is_peer {
            // The answer to that will serve this node too.
            self.trickle.hear_agreement();
        } else if theirs.version.max(theirs.partial) > version {
            self.handle_hint(cx, Some(link));
        } else if theirs.version < version {
            // This node is the one ahead, and a flood of its own would only hold up the other's.
            self.unanswered = 0;
            let has = if theirs.partial == version {
                theirs.pages
            } else {
                0
            };
            let missing = self.held.iter().filter(|page| has >> page.index & 1 == 0);
            for page in missing {
                if !is_peer {
                    let owed = &mut self.owed[usize::from(page.index)];
                    // A flood asks every node, so one copy heard is no sign that the asker heard it.
                    *owed = (*owed).max(if theirs.flood { REDUNDANCY } else { 1 });
                } else if self.unicast_pages.allow(cx.now) {
                    self.output
                        .push((Some(link), RosterMessage::Page(page.clone())));
                }
            }
            if self.next_page.deadline() == Time::NEVER {
                self.next_page = Timer::at(turn(cx));
            }
        } else if self.assembly.is_empty() && !is_peer && !theirs.flood {
            self.unanswered = 0;
            self.trickle.hear_agreement();
        }
    }

    /// Gives a newer version once it is whole.
    pub fn handle_page(
        &mut self,
        cx: &mut Context<'_>,
        link: LinkId,
        page: Page,
    ) -> Result<Option<Pages>, DropReason> {
        if page.version <= self.held.version() || !self.assembly.wants(&page) {
            if link.interface != InterfaceId::PEERS && self.held.iter().any(|held| *held == page) {
                self.overhear(cx, link, &page);
            }
            return Ok(None);
        }
        let (now, sender) = (cx.now, cx.links.get(&link).map(|_| link));
        if (self.forgers.get(now, &sender)).is_some_and(|limit| limit.next(now) > now) {
            return Err(DropReason::HandshakeLimit);
        }
        let len = page.len();
        if !self.assembly.add(&self.founder, page) {
            let limit = (self.forgers).renew(now, sender, now + FORGERS_KEPT, || FORGERIES);
            limit.map(|limit| limit.allow(now));
            return Err(DropReason::Forged);
        }
        cx.outbox.charge_shared(now, Some(link.interface), len);
        // More pages are on their way, so the next summary waits until they have stopped.
        self.unanswered = 0;
        self.trickle = Trickle::default();
        Ok(self.assembly.take_whole())
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.trickle.fire(cx.now, cx.rng)
            && cx.outbox.has_air(cx.now, &To::All, Priority::Traffic)
        {
            let summary = Summary {
                flood: self.unanswered >= LOCAL_TRIES,
                ..self.summary()
            };
            self.unanswered = self.unanswered.saturating_add(1);
            self.broadcast_summary(cx, summary);
        }
        if self.next_page.fire(cx.now) {
            self.broadcast_page(cx);
        }
    }

    pub fn deadline(&self) -> Time {
        self.trickle.deadline().min(self.next_page.deadline())
    }

    fn broadcast_summary(&mut self, cx: &mut Context<'_>, summary: Summary) {
        cx.outbox.charge_broadcast(cx.now, SUMMARY_LEN);
        self.output.push((None, RosterMessage::Summary(summary)));
    }

    fn broadcast_page(&mut self, cx: &mut Context<'_>) {
        let mut pages = self.held.iter().zip(&mut self.owed);
        let Some((page, owed)) = pages.find(|(_, owed)| **owed > 0) else {
            return;
        };
        let air = cx.outbox.next_air(cx.now, &To::All, Priority::Traffic);
        if air <= cx.now && self.broadcast_pages.allow(cx.now) {
            *owed = 0;
            cx.outbox.charge_shared(cx.now, None, page.len());
            self.output.push((None, RosterMessage::Page(page.clone())));
            self.next_page = Timer::at(cx.now + PAGE_TIME);
        } else {
            let allowed = air.max(self.broadcast_pages.next(cx.now));
            self.next_page = Timer::at(allowed + (turn(cx) - cx.now));
        }
    }

    /// A neighbour has broadcast a page that this node holds. Its next may follow, so this node
    /// keeps its summary to itself, and waits for a new turn.
    fn overhear(&mut self, cx: &mut Context<'_>, link: LinkId, page: &Page) {
        if self.broadcast_pages.allow(cx.now) {
            cx.outbox
                .charge_shared(cx.now, Some(link.interface), page.len());
        }
        self.trickle.hear_agreement();
        let owed = &mut self.owed[usize::from(page.index)];
        *owed = owed.saturating_sub(1);
        if self.next_page.deadline() != Time::NEVER {
            self.next_page = Timer::at(turn(cx) + PAGE_TIME);
        }
    }

    /// A peer without a link gets no broadcasts, so it is told by itself.
    fn tell(&mut self, now: Time, peer: LinkId) {
        if self.unicast_summaries.allow(now) {
            self.output
                .push((Some(peer), RosterMessage::Summary(self.summary())));
        }
    }

    fn summary(&self) -> Summary {
        self.assembly.summary(self.held.version())
    }
}

/// When to start on pages that neighbours may owe as well. With a page's time for each neighbour,
/// the first is usually heard before the second starts.
fn turn(cx: &mut Context<'_>) -> Time {
    cx.now + jitter(cx.rng, PAGE_TIME * (cx.links.iter().count() as u32 + 1))
}
