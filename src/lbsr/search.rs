//! One node's part in one search.
//!
//! Every node broadcasts the Lreq once, and holds the copies that it hears from nodes with no way
//! *home*, to the origin. Once it has one itself, it sees to it that they get one: a two-way
//! neighbour by a broadcast Lconf, any other by returning its copy to the origin, which sends an
//! Lconf to it. Ways home thus spread against the direction of every link, until one meets a copy
//! that has passed the target. So if a loop through the target exists, one is found.

use std::time::Duration;

use super::duplicates::{DuplicateSet, Purpose};
use super::repeats::Repeats;
use super::{unicast_link, way};
use crate::base::{Map, NodeId, Time, Timer, jitter};
use crate::context::Context;
use crate::olsr::Routes;
use crate::wire::{Envelope, Kind, Loop, Step};

/// A copy waits this long for each unit of its link's cost, and up to as long again by chance.
/// The flood thus runs ahead along good links, and neighbours do not collide.
pub(crate) const DELAY_PER_ETX: Duration = Duration::from_millis(4);
/// No link counts as costlier than this.
const MAX_COST: f64 = 25.0;
/// Held copies wait up to this long, in which a neighbour may see to their senders.
const RELEASE_JITTER: Duration = Duration::from_millis(30);
/// As many as the densest node of the Freifunk maps has neighbours, and more.
const MAX_HELD: usize = 256;

/// A search's origin and sequence number.
pub(super) type SearchId = (NodeId, u16);

/// A loop that a search has brought this node.
#[derive(Debug)]
pub(super) enum Finding {
    /// Its own search has come back, through the target.
    Returned(SearchId, Loop),
    /// A node has answered its roll call.
    Answered(Loop),
    /// It was the target, and the origin has chosen this loop, here seen from this end.
    Chosen(Loop),
}

/// What a search works with.
pub(super) struct SearchContext<'a, 'b> {
    pub cx: &'a mut Context<'b>,
    pub routes: &'a Routes,
    pub repeats: &'a mut Repeats,
    pub findings: &'a mut Vec<Finding>,
}

/// The best copy of the Lreq so far, with this node at its end.
#[derive(Debug)]
struct Candidate {
    out: Vec<NodeId>,
    cost: f64,
}

#[derive(Debug)]
pub(super) struct Search {
    me: NodeId,
    envelope: Envelope,
    target: NodeId,
    sendings: u8,
    /// Whether this node may act for others.
    relays: bool,
    candidate: Option<Candidate>,
    broadcast: Timer,
    has_broadcast: bool,
    home: Option<Vec<NodeId>>,
    /// The shortest copy that has passed the target, with this node at its end.
    past_target: Option<Vec<NodeId>>,
    /// Copies by sender. `None` stands for a sender that has been seen to.
    held: Map<NodeId, Option<Vec<NodeId>>>,
    release: Timer,
    passed_on: DuplicateSet,
}

impl Search {
    pub fn new(
        me: NodeId,
        relays: bool,
        envelope: Envelope,
        (target, sendings): (NodeId, u8),
        routes: &Routes,
    ) -> Self {
        let is_origin = envelope.origin == me;
        let by_olsr = routes.path(envelope.origin);
        Self {
            me,
            envelope,
            target,
            sendings,
            relays: relays || is_origin,
            candidate: None,
            broadcast: Timer::default(),
            has_broadcast: is_origin,
            home: (is_origin || !by_olsr.is_empty()).then_some(by_olsr),
            past_target: None,
            held: Map::default(),
            release: Timer::default(),
            passed_on: DuplicateSet::default(),
        }
    }

    /// A copy of the flooded Lreq, from a neighbour of whose broadcasts `quality` arrive.
    pub fn handle_copy(
        &mut self,
        at: &mut SearchContext<'_, '_>,
        from: NodeId,
        quality: f64,
        step: Step,
    ) {
        let copy = step.path.out;
        let extended = || [&copy[..], &[self.me]].concat();
        if !self.has_broadcast && !step.leaf && !copy.contains(&self.me) {
            let link_cost = quality.powi(-2).min(MAX_COST);
            let cost = copy.len() as f64 + link_cost;
            if self.candidate.as_ref().is_none_or(|best| cost < best.cost) {
                let out = extended();
                self.candidate = Some(Candidate { out, cost });
                let wait = DELAY_PER_ETX.mul_f64(link_cost) + jitter(at.cx.rng, DELAY_PER_ETX);
                self.broadcast.no_later_than(at.cx.now + wait);
            }
        }
        if step.homed || !self.relays {
            return;
        }
        let is_shorter = |best: &Vec<NodeId>| copy.len() + 1 < best.len();
        if copy.contains(&self.target) && self.past_target.as_ref().is_none_or(is_shorter) {
            self.past_target = Some(extended());
            self.close(at);
        }
        if self.held.len() < MAX_HELD {
            self.held.entry(from).or_insert(Some(copy));
            self.schedule_release(at.cx);
        }
    }

    /// Passes an Lreq on along its loop's way back. At the origin it is a loop found.
    pub fn handle_return(&mut self, at: &mut SearchContext<'_, '_>, homed: bool, path: Loop) {
        let Some(&turn) = path.out.last() else {
            return;
        };
        let through = path.turned_at(self.envelope.origin, self.target);
        let purpose = match &through {
            Some(through) if through.fits() => Purpose::Found,
            Some(_) if homed => Purpose::Answer(self.target),
            None if homed => Purpose::Answer(turn),
            _ => Purpose::Return(turn),
        };
        let ahead = way::ahead(self.me, &path.back);
        if !self.passed_on.is_news(purpose, ahead.len()) {
            return;
        }
        if !homed {
            // The Lconf that answers it gives all of these a way home.
            for &node in &path.out {
                self.passed_on.is_news(Purpose::Return(node), ahead.len());
            }
        }
        if let Some(&next) = ahead.first() {
            return self.send(at, Kind::Lreq, next, homed, path);
        }
        let id = (self.envelope.origin, self.envelope.sequence);
        at.findings
            .extend(through.map(|through| Finding::Returned(id, through)));
        match purpose {
            Purpose::Return(_) => _ = self.pass_out(at, Kind::Lconf, path),
            Purpose::Answer(_) if self.target == NodeId::ALL => {
                at.findings.push(Finding::Answered(path))
            }
            _ => {}
        }
    }

    /// An Lconf on its way out to its loop's turn.
    pub fn handle_confirmation(&mut self, at: &mut SearchContext<'_, '_>, path: Loop) {
        let rest = way::ahead(self.me, &path.out).iter().chain(&path.back);
        let home = way::straighten(self.me, rest.copied());
        self.pass_out(at, Kind::Lconf, path);
        self.learn_home(at, home);
    }

    /// An Lconf by which `from` gives its way home to all its two-way neighbours.
    pub fn handle_offer(
        &mut self,
        at: &mut SearchContext<'_, '_>,
        from: NodeId,
        back: Vec<NodeId>,
    ) {
        let served = at.routes.graph.links(from).map(|(node, _)| node);
        for node in served.chain([from]) {
            if let Some(copy) = self.held.get_mut(&node) {
                *copy = None;
            }
        }
        if unicast_link(at.cx.links, from).is_some() {
            let home = way::straighten(self.me, [from].into_iter().chain(back));
            self.learn_home(at, home);
        }
    }

    /// An Lstop, which ends the search for all who hear it.
    pub fn handle_stop(&mut self, at: &mut SearchContext<'_, '_>, for_me: bool, path: Loop) {
        self.passed_on.is_news(Purpose::Found, 0);
        if for_me && self.pass_out(at, Kind::Lstop, path.clone()) && self.target == self.me {
            at.findings.push(Finding::Chosen(path.swapped()));
        }
    }

    /// Sends an Lconf or Lstop one hop nearer to its loop's turn. Tells whether it was news.
    pub fn pass_out(&mut self, at: &mut SearchContext<'_, '_>, kind: Kind, path: Loop) -> bool {
        let purpose = match path.out.last() {
            Some(&turn) if kind == Kind::Lconf => Purpose::Confirm(turn),
            _ => Purpose::Stop,
        };
        let ahead = way::ahead(self.me, &path.out);
        let is_news = self.passed_on.is_news(purpose, ahead.len());
        if let Some(&next) = ahead.first().filter(|_| is_news && self.relays) {
            self.send(at, kind, next, true, path);
        }
        is_news
    }

    fn learn_home(&mut self, at: &mut SearchContext<'_, '_>, home: Vec<NodeId>) {
        let home = way::shorten(self.me, home, at.routes);
        if self
            .home
            .as_ref()
            .is_some_and(|old| old.len() <= home.len())
        {
            return;
        }
        // Where two-way links lead to the target, no other node needs to be told.
        let out = at.routes.path(self.target);
        let retraced = out.iter().rev().skip(1).chain([&self.me]);
        let back = way::straighten(self.target, retraced.chain(&home).copied());
        let to_target = Loop { out, back };
        self.home = Some(home);
        self.close(at);
        if to_target.fits() {
            self.pass_out(at, Kind::Lconf, to_target);
        } else {
            self.schedule_release(at.cx);
        }
    }

    /// Sends home the copy that has passed the target, once there are both.
    fn close(&mut self, at: &mut SearchContext<'_, '_>) {
        if let (Some(out), Some(back)) = (self.past_target.clone(), self.home.clone()) {
            self.handle_return(at, true, Loop { out, back });
        }
    }

    fn schedule_release(&mut self, cx: &mut Context<'_>) {
        if self.home.is_some() && self.relays && self.release.deadline() == Time::NEVER {
            self.release = Timer::at(cx.now + jitter(cx.rng, RELEASE_JITTER));
        }
    }

    pub fn handle_timeout(&mut self, at: &mut SearchContext<'_, '_>) {
        if self.broadcast.fire(at.cx.now)
            && let Some(Candidate { out, .. }) = self.candidate.take()
        {
            self.has_broadcast = true;
            let answers_roll_call =
                self.target == NodeId::ALL && at.routes.get(self.envelope.origin).is_none();
            if self.target == self.me || answers_roll_call {
                self.past_target = Some(out.clone());
                self.close(at);
            }
            self.flood(at, out);
        }
        if self.release.fire(at.cx.now) && !self.passed_on.is_over() {
            self.release_held(at);
        }
    }

    /// This node's one broadcast of the Lreq.
    pub fn flood(&mut self, at: &mut SearchContext<'_, '_>, out: Vec<NodeId>) {
        if !self.passed_on.is_over() {
            let (back, homed) = (Vec::new(), self.home.is_some());
            self.send(at, Kind::Lreq, NodeId::ALL, homed, Loop { out, back });
        }
    }

    fn release_held(&mut self, at: &mut SearchContext<'_, '_>) {
        let home = self.home.clone().unwrap_or_default();
        let held = self.held.iter_mut();
        let held: Vec<_> = held
            .filter_map(|(&n, copy)| Some((n, copy.take()?)))
            .collect();
        let mut offers = false;
        for (sender, out) in held {
            if unicast_link(at.cx.links, sender).is_some() {
                offers = true;
            } else if at.routes.get(sender).is_none() {
                // One that OLSR reaches is reached by the offers too.
                let back = [&[self.me], &home[..]].concat();
                self.handle_return(at, false, Loop { out, back });
            }
        }
        if offers {
            let (out, back) = (Vec::new(), home);
            self.send(at, Kind::Lconf, NodeId::ALL, true, Loop { out, back });
        }
    }

    fn send(
        &self,
        at: &mut SearchContext<'_, '_>,
        kind: Kind,
        to: NodeId,
        homed: bool,
        path: Loop,
    ) {
        if path.is_writable() {
            let step = Step {
                to,
                target: self.target,
                homed,
                leaf: !self.relays && self.target != self.me,
                sendings: self.sendings,
                path,
            };
            at.repeats.send(at.cx, kind, self.envelope, &step);
        }
    }

    /// Roughly the most memory that it takes.
    pub fn size(&self) -> usize {
        self.held.len() * size_of::<[NodeId; Loop::MAX_HALF]>() + self.passed_on.len() * 32
    }

    pub fn deadline(&self) -> Time {
        self.broadcast.deadline().min(self.release.deadline())
    }
}
