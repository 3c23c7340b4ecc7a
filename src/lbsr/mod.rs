//! Loop-based source routing (Sakamoto and Higaki): ways to nodes that only one-way links reach.
//! `docs/lbsr.md` tells how it departs from the paper.

mod cache;
mod demand;
mod duplicates;
mod gateways;
mod introductions;
mod repeats;
mod search;
mod searches;
mod way;

use ipnet::IpNet;

use cache::Cache;
use demand::{Demand, Due, ROLL_CALL_SENDINGS};
use gateways::Gateways;
use introductions::Introductions;
#[cfg(feature = "sim")]
pub(crate) use search::DELAY_PER_ETX;
use search::Finding;
use searches::Searches;

use crate::airtime::To;
use crate::base::{DropReason, LinkId, NodeId, Rng, Time};
use crate::context::Context;
use crate::link::Links;
use crate::olsr::{Identity, Routes};
use crate::wire::{Body, Envelope, Kind, Lcheck, Lhint, Lintro, Loop, Message, Path, Step};

/// A node that was sought, and why its packets cannot be sent if they cannot.
pub(crate) type Outcome = (NodeId, Result<(), DropReason>);

#[derive(Debug)]
pub(crate) struct Lbsr {
    me: NodeId,
    demand: Demand,
    searches: Searches,
    cache: Cache,
    introductions: Introductions,
    gateways: Gateways,
    outcomes: Vec<Outcome>,
}

/// The link on which `neighbor` can be sent unicast, which needs the way back to work.
pub(crate) fn unicast_link(links: &Links, neighbor: NodeId) -> Option<LinkId> {
    let (id, link) = links.best(neighbor)?;
    (!link.is_silent()).then_some(id)
}

impl Lbsr {
    pub fn new(now: Time, identity: &Identity, rng: &mut Rng) -> Self {
        let me = identity.node;
        let aliases = identity.aliases.iter().map(|a| (a.addr().into(), true));
        let announced = identity.announced.iter().map(|p| (p.trunc(), false));
        let own = Lintro {
            validity_s: 0,
            name: identity.name.clone(),
            prefixes: aliases.chain(announced).collect(),
        };
        Self {
            me,
            demand: Demand::new(),
            searches: Searches::new(me, identity.willingness > 0, rng),
            cache: Cache::new(me),
            introductions: Introductions::new(me, own),
            gateways: Gateways::new(now, me, !identity.announced.is_empty()),
            outcomes: Vec::new(),
        }
    }

    pub fn set_announced(&mut self, prefixes: &[IpNet]) {
        self.introductions.set_announced(prefixes);
    }

    /// The relays for a packet that is about to go to `node`.
    pub fn route(&mut self, now: Time, node: NodeId) -> Option<Path> {
        let (_, relays) = way::source_route(self.cache.take_way(now, node)?)?;
        Some(relays)
    }

    /// Notes that `node` exists, which puts a search for it ahead of a scan's.
    pub fn note_existing(&mut self, now: Time, node: NodeId) {
        self.demand.note_existing(now, node);
    }

    /// Looks for a way to `node`. Unless it is refused, an [`Outcome`] follows.
    pub fn seek(&mut self, now: Time, node: NodeId) -> Result<(), DropReason> {
        self.demand.want(now, node)
    }

    pub fn take_outcomes(&mut self) -> Vec<Outcome> {
        std::mem::take(&mut self.outcomes)
    }

    /// Stops looking for the nodes that OLSR has found. `gateways` are those of them that announce
    /// prefixes.
    pub fn handle_new_routes(
        &mut self,
        now: Time,
        routes: &Routes,
        gateways: impl Iterator<Item = NodeId>,
    ) {
        let found = self.demand.wanted().filter(|&n| routes.get(n).is_some());
        for node in found.collect::<Vec<_>>() {
            self.demand.satisfy(node);
            self.outcomes.push((node, Ok(())));
        }
        self.gateways.handle_new_routes(now, gateways);
    }

    /// An Lreq, Lconf or Lstop from a neighbour.
    pub fn handle_step(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        link: LinkId,
        (kind, message): (Kind, &Message<'_>),
    ) -> Result<(), DropReason> {
        let step = Step::parse(message.body)?;
        let Envelope {
            origin, sequence, ..
        } = message.envelope;
        let link = cx.links.get(&link).ok_or(DropReason::UnknownSender)?;
        let sender = (link.node(), link.measured().inbound());
        if !searches::is_coherent(kind, origin, link.node(), &step) {
            return Err(DropReason::Malformed);
        }
        for node in step.path.nodes().chain([origin]) {
            self.demand.note_existing(cx.now, node);
        }
        let step = ((origin, sequence), kind, step);
        self.searches.handle_step(cx, routes, sender, step)?;
        self.follow_findings(cx, routes);
        Ok(())
    }

    /// An Lcheck, Lintro or Lhint that was routed here.
    pub fn handle_routed(
        &mut self,
        cx: &mut Context<'_>,
        routes: &Routes,
        from: NodeId,
        (kind, body): (Kind, &[u8]),
    ) -> Result<(), DropReason> {
        match kind {
            Kind::Lcheck => self.handle_check(cx, from, Body::parse(body)?),
            // It follows the answer that gave or proved the loop.
            Kind::Lintro if self.cache.get(cx.now, from).is_some() => {
                self.introductions.learn(cx.now, from, Body::parse(body)?);
            }
            Kind::Lhint => self.handle_hint(cx, routes),
            _ => {}
        }
        Ok(())
    }

    fn handle_check(&mut self, cx: &mut Context<'_>, from: NodeId, check: Lcheck) {
        let own = match check.answer {
            true => check.path,
            false => check.path.swapped(),
        };
        if !own.fits() || !own.joins(self.me, from) {
            return;
        }
        if !check.answer {
            self.answer(cx, own.clone(), check.curious);
        }
        // Without a loop, this node has lost the Lstop, restarted, or had nothing to say for long.
        let known = self.cache.get(cx.now, from);
        if known.is_none_or(|known| check.answer && *known == own) {
            self.adopt(cx.now, own);
        }
    }

    /// Tells the turn of one of this node's loops that the loop is whole.
    fn answer(&mut self, cx: &mut Context<'_>, own: Loop, introduce: bool) {
        let way = own.out.clone();
        let answer = Lcheck {
            answer: true,
            curious: false,
            path: own.swapped(),
        };
        cache::send_check(cx, self.me, &answer);
        if introduce {
            self.introductions.send(cx, &way, self.gateways.validity());
        }
    }

    fn handle_hint(&mut self, cx: &mut Context<'_>, routes: &Routes) {
        if self.gateways.handle_hint(cx.now) {
            self.searches
                .start(cx, routes, NodeId::ALL, ROLL_CALL_SENDINGS);
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>, routes: &Routes) {
        let now = cx.now;
        let is_curious = |node| !self.introductions.is_fresh(now, node);
        // A loop that seems broken is used until another is found, as it may only be lossy.
        for node in self.cache.handle_timeout(cx, is_curious) {
            self.demand.note_existing(now, node);
            if routes.get(node).is_some() || self.demand.want(now, node).is_err() {
                self.cache.remove(node);
            }
        }
        for due in self.demand.handle_timeout(now, cx.outbox) {
            match due {
                Due::Search(target, sendings) => self.searches.start(cx, routes, target, sendings),
                Due::GiveUp(node, reason) => {
                    self.cache.remove(node);
                    self.introductions.forget(node);
                    self.outcomes.push((node, Err(reason)));
                }
            }
        }
        match self.gateways.poll_hint(cx, routes) {
            Some(gateway) if gateway == self.me => self.handle_hint(cx, routes),
            Some(gateway) => {
                let envelope = Envelope::direct(self.me);
                cx.outbox.send(now, To::Node(gateway), envelope, &Lhint);
            }
            None => {}
        }
        self.searches.handle_timeout(cx, routes);
        self.follow_findings(cx, routes);
    }

    fn follow_findings(&mut self, cx: &mut Context<'_>, routes: &Routes) {
        for finding in self.searches.take_findings() {
            match finding {
                Finding::Returned(_, path) if !path.fits() => {
                    self.demand.handle_overlong_loop(path.turn());
                }
                Finding::Returned(id, path) if self.demand.wanted().any(|n| n == path.turn()) => {
                    self.searches.stop(cx, routes, id, path.clone());
                    self.adopt(cx.now, path);
                }
                Finding::Answered(path) if self.gateways.announces() && path.fits() => {
                    self.answer(cx, path, true);
                }
                Finding::Chosen(path) => {
                    // The origin may send too briefly for a check to ask.
                    (self.introductions).send(cx, &path.out, self.gateways.validity());
                    self.adopt(cx.now, path);
                }
                Finding::Returned(..) | Finding::Answered(_) => {}
            }
        }
    }

    fn adopt(&mut self, now: Time, path: Loop) {
        let turn = path.turn();
        let kept = self.cache.insert(now, path);
        if self.demand.satisfy(turn) {
            let result = kept.then_some(()).ok_or(DropReason::TableFull);
            self.outcomes.push((turn, result));
        }
    }

    /// Each node that a loop is known to, and the way there.
    pub fn ways(&self, now: Time) -> impl Iterator<Item = (NodeId, &[NodeId])> {
        self.cache.ways(now)
    }

    pub fn name(&self, node: NodeId) -> Option<&str> {
        self.introductions.name(node)
    }

    /// The prefixes of nodes at the ends of loops, each with whether it is the node's own address.
    pub fn prefixes(&self, now: Time) -> impl Iterator<Item = (NodeId, IpNet, bool)> {
        self.introductions.prefixes(now)
    }

    pub fn take_prefixes_changed(&mut self) -> bool {
        self.introductions.take_prefixes_changed()
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        self.searches.expire(now);
        self.demand.expire(now);
        self.cache.expire(now);
        self.introductions.expire(now);
    }

    pub fn table_sizes(&self) -> impl Iterator<Item = (&'static str, usize)> {
        let own = [
            ("searches", self.searches.len()),
            ("loops", self.cache.len()),
            ("introductions", self.introductions.len()),
        ];
        own.into_iter().chain(self.demand.table_sizes())
    }

    pub fn deadline(&self) -> Time {
        let others = [
            self.demand.deadline(),
            self.cache.deadline(),
            self.gateways.deadline(),
        ];
        others.into_iter().fold(self.searches.deadline(), Time::min)
    }
}
