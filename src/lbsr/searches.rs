//! The searches, anyone's, that this node takes part in.

use std::time::Duration;

use rand::Rng as _;

use super::repeats::Repeats;
use super::search::{Finding, Search, SearchContext, SearchId};
use crate::base::{DropReason, ExpiringMap, NodeId, Rng, Time, Timer};
use crate::context::Context;
use crate::olsr::Routes;
use crate::wire::{Envelope, Kind, Loop, Step};

/// Searches at once, and how many of them one origin may have. An origin that keeps to its share of
/// floods has far fewer.
const CAP: usize = 1024;
const CAP_PER_ORIGIN: usize = 96;
/// Beyond this, for all together, a node works only on its own searches until others have lapsed.
const CAP_BYTES: usize = 16 << 20;
/// It outlasts the origin's patience.
const KEPT: Duration = Duration::from_secs(4);

#[derive(Debug)]
pub(super) struct Searches {
    me: NodeId,
    relays: bool,
    sequence: u16,
    searches: ExpiringMap<SearchId, Search>,
    timer: Timer,
    repeats: Repeats,
    findings: Vec<Finding>,
}

impl Searches {
    pub fn new(me: NodeId, relays: bool, rng: &mut Rng) -> Self {
        Self {
            me,
            relays,
            // So that a node which restarts is not taken to repeat itself.
            sequence: rng.random(),
            searches: ExpiringMap::new(CAP),
            timer: Timer::default(),
            repeats: Repeats::default(),
            findings: Vec::new(),
        }
    }

    pub fn start(&mut self, cx: &mut Context<'_>, routes: &Routes, target: NodeId, sendings: u8) {
        self.sequence = self.sequence.wrapping_add(1);
        let id = (self.me, self.sequence);
        if self.join(cx.now, routes, id, (target, sendings)).is_ok() {
            self.take_part(cx, routes, id, |search, at| search.flood(at, Vec::new()));
        }
    }

    /// Ends a search of this node's own, and gives its target the loop.
    pub fn stop(&mut self, cx: &mut Context<'_>, routes: &Routes, id: SearchId, path: Loop) {
        self.take_part(cx, routes, id, |search, at| {
            search.pass_out(at, Kind::Lstop, path);
        });
    }

    /// A message from a neighbour of whose broadcasts `quality` arrive.
    pub fn handle_step(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        (from, quality): (NodeId, f64),
        (id, kind, step): (SearchId, Kind, Step),
    ) -> Result<(), DropReason> {
        let (me, origin) = (self.me, id.0);
        let (flooded, for_me) = (step.to == NodeId::ALL, step.to == me);
        let has_part = self.relays || me == origin || [me, NodeId::ALL].contains(&step.target);
        if !has_part || !(flooded || for_me || kind == Kind::Lstop) {
            return Ok(());
        }
        if flooded && step.path.out.len() >= Loop::MAX_HALF {
            return Err(DropReason::LoopTooLong);
        }
        let size: usize = self.searches.iter(cx.now).map(|(_, s)| s.size()).sum();
        if origin != me && size >= CAP_BYTES {
            return Err(DropReason::SearchLimit);
        }
        if self.searches.get(cx.now, &id).is_none() {
            if origin == me {
                return Ok(());
            }
            self.join(cx.now, routes, id, (step.target, step.sendings))?;
        }
        self.take_part(cx, routes, id, |search, at| match kind {
            Kind::Lreq if flooded => search.handle_copy(at, from, quality, step),
            Kind::Lreq => search.handle_return(at, step.homed, step.path),
            Kind::Lconf if flooded => search.handle_offer(at, from, step.path.back),
            Kind::Lconf => search.handle_confirmation(at, step.path),
            _ => search.handle_stop(at, for_me, step.path),
        });
        Ok(())
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, routes: &Routes) {
        self.repeats.handle_timeout(cx);
        if self.timer.fire(cx.now) {
            let searches = self.searches.iter(cx.now);
            let timed = searches.filter(|(_, search)| search.deadline() != Time::NEVER);
            for id in timed.map(|(&id, _)| id).collect::<Vec<_>>() {
                self.take_part(cx, routes, id, Search::handle_timeout);
            }
        }
    }

    pub fn take_findings(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.findings)
    }

    fn join(
        &mut self,
        now: Time,
        routes: &Routes,
        id: SearchId,
        (target, sendings): (NodeId, u8),
    ) -> Result<(), DropReason> {
        self.searches.expire(now);
        let (origin, sequence) = id;
        let of_origin = self.searches.iter(now).filter(|(id, _)| id.0 == origin);
        let envelope = Envelope {
            sequence,
            ..Envelope::direct(origin)
        };
        let search = Search::new(self.me, self.relays, envelope, (target, sendings), routes);
        let joined =
            of_origin.count() < CAP_PER_ORIGIN && self.searches.insert(now, id, now + KEPT, search);
        joined.then_some(()).ok_or(DropReason::SearchLimit)
    }

    fn take_part(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        id: SearchId,
        act: impl FnOnce(&mut Search, &mut SearchContext<'_, '_>),
    ) {
        if let Some(search) = self.searches.get_mut(cx.now, &id) {
            let mut at = SearchContext {
                cx,
                routes,
                repeats: &mut self.repeats,
                findings: &mut self.findings,
            };
            act(search, &mut at);
            self.timer.no_later_than(search.deadline());
        }
    }

    pub fn expire(&mut self, now: Time) {
        self.searches.expire(now);
    }

    pub fn len(&self) -> usize {
        self.searches.len()
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline().min(self.repeats.deadline())
    }
}

/// Whether the ways in a message begin and end where its kind requires.
pub(super) fn is_coherent(kind: Kind, origin: NodeId, from: NodeId, step: &Step) -> bool {
    let Loop { out, back } = &step.path;
    let end = |way: &[NodeId], start| way.last().copied().unwrap_or(start);
    let has_shape = match (kind, step.to == NodeId::ALL) {
        (Kind::Lreq, true) => end(out, origin) == from,
        (Kind::Lconf, true) => end(back, from) == origin,
        (Kind::Lreq, false) => back.contains(&step.to) && back.last() == Some(&origin),
        (Kind::Lconf, false) => out.contains(&step.to) && back.last() == Some(&origin),
        _ => out.contains(&step.to) && step.path.fits() && step.path.joins(origin, step.target),
    };
    has_shape && origin.is_host() && origin != step.target
}
