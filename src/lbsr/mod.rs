//! Loop-based source routing (Sakamoto and Higaki): ways to nodes that only one-way links reach.
//! `docs/lbsr.md` tells how it departs from the paper.

mod cache;
mod demand;
mod errands;
mod repeats;
mod search;
mod way;

use std::time::Duration;

use rand::Rng as _;

use cache::Cache;
use demand::{Demand, Due};
use repeats::Repeats;
use search::{Search, Setting};

use crate::base::{DropReason, ExpiringMap, LinkId, NodeId, Rng, Time, Timer};
use crate::context::Context;
use crate::link::Links;
use crate::olsr::Routes;
use crate::wire::{Envelope, Kind, Lcheck, Loop, Message, Path, Step};

/// Searches, anyone's, that a node takes part in at once, and how many of them one origin may have.
/// An origin that keeps to its budgets has 70 at most.
const MAX_SEARCHES: usize = 1024;
const MAX_PER_ORIGIN: usize = 96;
/// It outlasts the origin's patience.
const SEARCH_KEPT: Duration = Duration::from_secs(4);

/// A node that was sought, and why its packets cannot be sent if they cannot.
pub(crate) type Outcome = (NodeId, Result<(), DropReason>);

#[derive(Debug)]
pub(crate) struct Lbsr {
    me: NodeId,
    relays: bool,
    sequence: u16,
    /// By origin and sequence number.
    searches: ExpiringMap<(NodeId, u16), Search>,
    search_timer: Timer,
    repeats: Repeats,
    demand: Demand,
    cache: Cache,
    outcomes: Vec<Outcome>,
}

/// The link on which `neighbor` can be sent unicast, which needs the way back to work.
pub(crate) fn unicast_link(links: &Links, neighbor: NodeId) -> Option<LinkId> {
    let (id, link) = links.best(neighbor)?;
    (!link.is_silent()).then_some(id)
}

impl Lbsr {
    pub fn new(me: NodeId, relays: bool, rng: &mut Rng) -> Self {
        Self {
            me,
            relays,
            // So that a node which restarts is not taken to repeat itself.
            sequence: rng.random(),
            searches: ExpiringMap::new(MAX_SEARCHES),
            search_timer: Timer::default(),
            repeats: Repeats::default(),
            demand: Demand::new(),
            cache: Cache::new(me),
            outcomes: Vec::new(),
        }
    }

    /// The relays for a packet that is about to go to `node`.
    pub fn route(&mut self, now: Time, node: NodeId) -> Option<Path> {
        let (_, relays) = way::source_route(self.cache.take_way(now, node)?)?;
        Some(relays)
    }

    /// Notes that `node` exists, which puts a search for it ahead of a scan's.
    pub fn meet(&mut self, now: Time, node: NodeId) {
        self.demand.meet(now, node);
    }

    /// Looks for a way to `node`. Unless it is refused, an [`Outcome`] follows.
    pub fn seek(&mut self, now: Time, node: NodeId) -> Result<(), DropReason> {
        self.demand.want(now, node)
    }

    pub fn take_outcomes(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.outcomes)
    }

    /// Stops looking for the nodes that OLSR has found.
    pub fn handle_new_routes(&mut self, routes: &Routes) {
        let found = self.demand.wanted().filter(|&n| routes.get(n).is_some());
        for node in found.collect::<Vec<_>>() {
            self.demand.satisfy(node);
            self.outcomes.push((node, Ok(())));
        }
    }

    /// An Lreq, Lconf or Lstop from a neighbour.
    pub fn handle_step(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        link: LinkId,
        (kind, message): (Kind, &Message<'_>),
    ) -> Result<(), DropReason> {
        let (step, origin) = (Step::parse(message.body)?, message.envelope.origin);
        let link = cx.links.get(&link).ok_or(DropReason::UnknownSender)?;
        let (from, quality) = (link.node(), link.measured().inbound());
        if !is_coherent(kind, origin, from, &step) {
            return Err(DropReason::Malformed);
        }
        let (me, key) = (self.me, (origin, message.envelope.sequence));
        let (flooded, for_me) = (step.to == NodeId::ALL, step.to == me);
        let has_part = self.relays || me == origin || me == step.target;
        if !has_part || !(flooded || for_me || kind == Kind::Lstop) {
            return Ok(());
        }
        if flooded && step.path.out.len() >= Loop::MAX_HALF {
            return Err(DropReason::LoopTooLong);
        }
        for node in step.path.nodes().chain([origin]) {
            self.demand.meet(cx.now, node);
        }
        if self.searches.get(cx.now, &key).is_none() {
            if origin == me {
                return Ok(());
            }
            self.join(cx.now, routes, key, &step)?;
        }
        let mut chosen = None;
        self.take_part(cx, routes, key, |search, at| match kind {
            Kind::Lreq if flooded => search.handle_copy(at, from, quality, step),
            Kind::Lreq => search.handle_return(at, step.homed, step.path),
            Kind::Lconf if flooded => search.handle_offer(at, from, step.path.back),
            Kind::Lconf => search.handle_confirmation(at, step.path),
            _ => {
                search.stop();
                let is_news = for_me && search.pass_out(at, kind, step.path.clone());
                chosen = (is_news && step.target == me).then_some(step.path);
            }
        });
        if let Some(path) = chosen {
            self.adopt(cx.now, origin, path.swapped());
        }
        Ok(())
    }

    pub fn handle_check(
        &mut self,
        cx: &mut Context<'_>,
        from: NodeId,
        Lcheck { answer, path }: Lcheck,
    ) {
        let known = self.cache.get(cx.now, from);
        if answer && known == Some(&path) {
            self.adopt(cx.now, from, path);
        } else if !answer && path.fits() && path.joins(from, self.me) {
            // The Lstop was lost, or this node has restarted or has had nothing to say for long.
            if known.is_none() {
                self.adopt(cx.now, from, path.clone().swapped());
            }
            cache::send_check(cx, self.me, true, path);
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, routes: &Routes) {
        let now = cx.now;
        self.repeats.handle_timeout(cx);
        // A loop that seems broken is used until another is found, as it may only be lossy.
        for node in self.cache.handle_timeout(cx) {
            self.demand.meet(now, node);
            if routes.get(node).is_some() || self.demand.want(now, node).is_err() {
                self.cache.remove(node);
            }
        }
        for due in self.demand.handle_timeout(now) {
            match due {
                Due::Search(target, sendings) => self.start(cx, routes, target, sendings),
                Due::GiveUp(node, reason) => {
                    self.cache.remove(node);
                    self.outcomes.push((node, Err(reason)));
                }
            }
        }
        if self.search_timer.fire(now) {
            let searches = self.searches.iter(now);
            let timed = searches.filter(|(_, search)| search.deadline() != Time::NEVER);
            for key in timed.map(|(&key, _)| key).collect::<Vec<_>>() {
                self.take_part(cx, routes, key, Search::handle_timeout);
            }
        }
    }

    fn start(&mut self, cx: &mut Context<'_>, routes: &Routes, target: NodeId, sendings: u8) {
        self.sequence = self.sequence.wrapping_add(1);
        let key = (self.me, self.sequence);
        let step = Step {
            to: NodeId::ALL,
            target,
            homed: true,
            sendings,
            path: Loop::default(),
        };
        if self.join(cx.now, routes, key, &step).is_ok() {
            self.take_part(cx, routes, key, |search, at| search.flood(at, Vec::new()));
        }
    }

    fn join(
        &mut self,
        now: Time,
        routes: &Routes,
        (origin, sequence): (NodeId, u16),
        step: &Step,
    ) -> Result<(), DropReason> {
        self.searches.expire(now);
        let of_origin = self.searches.iter(now).filter(|(key, _)| key.0 == origin);
        let envelope = Envelope {
            sequence,
            ..Envelope::direct(origin)
        };
        let search = Search::new(self.me, self.relays, envelope, step, routes);
        let joined = of_origin.count() < MAX_PER_ORIGIN
            && self
                .searches
                .insert(now, (origin, sequence), now + SEARCH_KEPT, search);
        joined.then_some(()).ok_or(DropReason::SearchLimit)
    }

    /// Lets a search act, and takes up the loop that this may bring back.
    fn take_part(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        key: (NodeId, u16),
        act: impl FnOnce(&mut Search, &mut Setting<'_, '_>),
    ) {
        let now = cx.now;
        let Some(search) = self.searches.get_mut(now, &key) else {
            return;
        };
        let mut at = Setting {
            cx,
            routes,
            repeats: &mut self.repeats,
            found: None,
        };
        act(search, &mut at);
        self.search_timer.no_later_than(search.deadline());
        let Some(path) = at.found.take() else {
            return;
        };
        let target = search.target();
        if !path.fits() {
            self.demand.handle_overlong_loop(target);
        } else if self.demand.wanted().any(|node| node == target) {
            search.pass_out(&mut at, Kind::Lstop, path.clone());
            self.adopt(now, target, path);
        }
    }

    fn adopt(&mut self, now: Time, turn: NodeId, path: Loop) {
        let kept = self.cache.insert(now, turn, path);
        if self.demand.satisfy(turn) {
            let result = kept.then_some(()).ok_or(DropReason::TableFull);
            self.outcomes.push((turn, result));
        }
    }

    /// Each node that a loop is known to, and the way there.
    pub fn ways(&self, now: Time) -> impl Iterator<Item = (NodeId, &[NodeId])> {
        self.cache.ways(now)
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        self.searches.expire(now);
        self.demand.expire(now);
        self.cache.expire(now);
    }

    pub fn table_sizes(&self) -> impl Iterator<Item = (&'static str, usize)> {
        let own = [
            ("searches", self.searches.len()),
            ("loops", self.cache.len()),
        ];
        own.into_iter().chain(self.demand.table_sizes())
    }

    pub fn deadline(&self) -> Time {
        let others = [
            self.repeats.deadline(),
            self.demand.deadline(),
            self.cache.deadline(),
        ];
        others
            .into_iter()
            .fold(self.search_timer.deadline(), Time::min)
    }
}

/// Whether the ways in a message begin and end where its kind requires.
fn is_coherent(kind: Kind, origin: NodeId, from: NodeId, step: &Step) -> bool {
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
