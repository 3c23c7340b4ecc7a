//! OLSR (RFC 3626) with link qualities: neighbourhood, MPRs, topology and shortest paths.

mod clash;
mod database;
mod flooding;
mod graph;
mod hello;
mod mpr;
mod neighborhood;
mod origin;
mod pulling;
mod record;
mod routes;
mod sync;

use std::collections::BTreeSet;
use std::time::Duration;

use clash::Clash;
pub(crate) use database::Database;
pub(crate) use graph::Graph;
use graph::Standing;
pub(crate) use neighborhood::Neighborhood;
pub(crate) use origin::Identity;
use origin::Origin;
use record::Subject;
pub(crate) use routes::{Routes, Tree};

use crate::base::{InterfaceId, NodeId, RateLimit, Rng, Time, Timer};
use crate::context::Context;
use crate::link::{Changes, Links};
use crate::outbox::To;
use crate::wire::{Digest, Envelope, Hello, Quality, TimeByte};

/// Routes are computed this long after a change, so that the changes of one event share the work.
const DEBOUNCE: Duration = Duration::from_millis(5);
/// And no oftener than this per known node, which holds the work to about 0.1% of a core.
const PAUSE_PER_NODE: Duration = Duration::from_micros(500);
/// Nodes of the graph that others list as neighbours, but from which no message has come.
const MAX_HEARSAY: usize = 4096;
/// News of costs alone waits this many such pauses, since the old routes still work.
const PAUSES_FOR_COSTS: u32 = 4;
const SWEEP: Duration = Duration::from_secs(15);
/// Neighbours are sent the own TC again with a HELLO this often, which spares them a pull.
const TC_REPEAT: Duration = Duration::from_secs(4);
/// A long TC is repeated more seldom, so that repeats take 8 bytes a second.
const TC_REPEAT_PER_LINK: Duration = Duration::from_secs(1);
/// This many HELLOs after a stranger has turned up carry the own identity. It was issued before
/// anybody listened, and pulls would gather a crowd's identities only one by one.
const INTRODUCTIONS: u8 = 2;
/// An identity with more is too long for that.
const FEW_PREFIXES: usize = 32;

#[derive(Debug)]
pub(crate) struct Olsr {
    neighborhood: Neighborhood,
    database: Database,
    routes: Routes,
    /// The nodes that have entered the graph as hearsay since it was built.
    hearsay: BTreeSet<NodeId>,
    digest: Digest,
    origin: Origin,
    sync: sync::Sync,
    clash: Clash,
    address_lost: bool,
    hello: hello::Schedule,
    hello_sequence: u16,
    next_tc_repeat: Time,
    introductions: u8,
    identity_repeats: RateLimit,
    mpr_timer: Timer,
    route_timer: Timer,
    routed_at: Time,
    route_pause: Duration,
    sweep_timer: Timer,
}

impl Olsr {
    pub fn new(now: Time, identity: Identity, rng: &mut Rng) -> Self {
        Self {
            neighborhood: Neighborhood::new(identity.node),
            database: Database::default(),
            routes: Routes::new(Graph::explore(identity.node, &mut |_, _| {
                Standing::default()
            })),
            hearsay: BTreeSet::new(),
            digest: Digest(0),
            origin: Origin::new(now, identity, rng),
            sync: sync::Sync::new(),
            clash: Clash::default(),
            address_lost: false,
            hello: hello::Schedule::new(now),
            hello_sequence: 0,
            next_tc_repeat: now,
            introductions: 0,
            identity_repeats: RateLimit::new(Duration::from_secs(1), 1),
            mpr_timer: Timer::default(),
            route_timer: Timer::default(),
            routed_at: now,
            route_pause: Duration::ZERO,
            sweep_timer: Timer::at(now + SWEEP),
        }
    }

    fn me(&self) -> NodeId {
        self.origin.identity.node
    }

    pub fn neighborhood(&self) -> &Neighborhood {
        &self.neighborhood
    }

    pub fn database(&self) -> &Database {
        &self.database
    }

    pub fn routes(&self) -> &Routes {
        &self.routes
    }

    /// The name of a node that has lately claimed this one's address.
    pub fn rival(&self, now: Time) -> Option<&str> {
        self.clash.rival(now)
    }

    /// Whether a rival has won this node's automatic address since the last call.
    pub fn take_address_lost(&mut self) -> bool {
        std::mem::take(&mut self.address_lost)
    }

    pub fn set_announced(&mut self, now: Time, prefixes: &[ipnet::IpNet]) {
        self.origin.set_announced(now, prefixes);
    }

    pub fn handle_hello(&mut self, cx: &mut Context<'_>, from: NodeId, hello: &Hello) {
        let was_selector = self.neighborhood.is_selector(from);
        if self.neighborhood.handle_hello(from, hello) {
            self.mpr_timer.no_later_than(cx.now + DEBOUNCE);
            self.schedule_routes(cx.now);
        }
        if !was_selector && self.neighborhood.is_selector(from) {
            self.relay_for_new_selector(cx, from);
        }
    }

    /// A HELLO has come from this node's own address. Its sender is shown who holds it.
    pub fn handle_namesake(&mut self, cx: &mut Context<'_>) {
        if self.identity_repeats.allow(cx.now) {
            self.repeat(cx, Subject::Identity, 1);
        }
    }

    pub fn handle_link_changes(&mut self, cx: &mut Context<'_>, changes: Changes) {
        if changes.greet {
            self.hello.trigger(cx.now, cx.rng);
        }
        if changes.hurry {
            self.hello.hurry(cx.now);
        }
        if changes.topology {
            let usable: Vec<_> = cx.links.usable().collect();
            if usable
                .iter()
                .any(|&(node, _)| !self.routes.graph.contains(node))
            {
                self.sync.handle_new_neighbor();
                if self.origin.identity.announced.len() <= FEW_PREFIXES {
                    self.introductions = INTRODUCTIONS;
                }
            }
            self.neighborhood.forget_unheard(cx.links);
            self.origin.set_links(cx.now, usable);
            self.mpr_timer.no_later_than(cx.now + DEBOUNCE);
            self.schedule_routes(cx.now);
        }
    }

    fn schedule_routes(&mut self, now: Time) {
        self.schedule_routes_after(now, 1);
    }

    fn schedule_routes_after(&mut self, now: Time, pauses: u32) {
        let soon = (self.routed_at + self.route_pause * pauses).max(now + DEBOUNCE);
        self.route_timer.no_later_than(soon);
    }

    /// Tells whether the routes have been computed anew.
    pub fn handle_timeout(
        &mut self,
        cx: &mut Context<'_>,
        interfaces: impl Iterator<Item = InterfaceId>,
    ) -> bool {
        let now = cx.now;
        let rerouted = self.route_timer.fire(now);
        if rerouted {
            self.compute_routes(now, cx.links);
        }
        if self.mpr_timer.fire(now) && self.neighborhood.select_mprs(cx.links) {
            self.hello.advance(now, cx.rng);
        }
        if self.hello.fire(now, cx.rng) {
            self.send_hellos(cx, interfaces);
        }
        self.repeat_pulls(cx);
        let issued = self.origin.issue_due(now);
        self.publish(cx, &issued);
        if self.sweep_timer.fire(now) {
            self.database.expire(now, &self.routes.graph);
            self.sweep_timer = Timer::at(now + SWEEP);
        }
        rerouted
    }

    fn send_hellos(&mut self, cx: &mut Context<'_>, interfaces: impl Iterator<Item = InterfaceId>) {
        let willingness = self.origin.identity.willingness;
        for interface in interfaces {
            for part in hello::compose(interface, willingness, cx.links, &self.neighborhood) {
                let envelope = self.hello_envelope(hello::VALIDITY);
                cx.outbox
                    .send(cx.now, To::Interface(interface), envelope, &part);
            }
        }
        if self.introductions > 0 {
            self.introductions -= 1;
            self.repeat(cx, Subject::Identity, u8::MAX);
        }
        if cx.now >= self.next_tc_repeat {
            let pause = TC_REPEAT_PER_LINK * cx.links.usable().count() as u32;
            self.next_tc_repeat = cx.now + pause.max(TC_REPEAT);
            self.repeat(cx, Subject::Links, 1);
        }
        cx.outbox
            .send(cx.now, To::All, Envelope::direct(self.me()), &self.digest);
    }

    fn hello_envelope(&mut self, validity: TimeByte) -> Envelope {
        self.hello_sequence = self.hello_sequence.wrapping_add(1);
        Envelope {
            validity,
            sequence: self.hello_sequence,
            ..Envelope::direct(self.me())
        }
    }

    /// Withdraws every link. The TC goes first, while neighbours still relay for this node.
    pub fn say_goodbye(&mut self, cx: &mut Context<'_>) {
        let mut withdrawal = Vec::new();
        self.origin.set_links(cx.now, Vec::new());
        self.origin.issue(cx.now, Subject::Links, &mut withdrawal);
        self.publish(cx, &withdrawal);
        for part in hello::split(mpr::WILL_NEVER, &[]) {
            let envelope = self.hello_envelope(TimeByte::SHORTEST);
            cx.outbox.send(cx.now, To::All, envelope, &part);
        }
    }

    fn compute_routes(&mut self, now: Time, links: &Links) {
        let me = self.me();
        let mut changed = self.database.take_changed();
        changed.extend(self.neighborhood.take_changed());
        let (database, neighborhood) = (&self.database, &self.neighborhood);
        let describe = |hearsay: &mut BTreeSet<NodeId>, node, out: &mut Vec<(NodeId, Quality)>| {
            if node == me {
                out.extend(links.usable());
                return Standing {
                    unwilling: false,
                    complete: true,
                };
            }
            let (record, neighbor) = (database.get(node), neighborhood.get(node));
            let complete = record.is_some_and(|record| record.list_links(out));
            if let Some(neighbor) = neighbor.filter(|_| !complete) {
                out.extend(&neighbor.links);
            }
            out.retain(|&(to, _)| {
                let is_known = database.get(to).is_some() || links.best(to).is_some();
                is_known
                    || hearsay.contains(&to)
                    || (hearsay.len() < MAX_HEARSAY && hearsay.insert(to))
            });
            let willingness = neighbor.map(|n| n.willingness);
            Standing {
                unwilling: willingness.or(record.map(|r| r.willingness)) == Some(mpr::WILL_NEVER),
                complete,
            }
        };
        let hearsay = &mut self.hearsay;
        self.routes
            .update(changed, &mut |node, out| describe(hearsay, node, out));
        if hearsay.len() >= MAX_HEARSAY {
            hearsay.clear();
            let graph = Graph::explore(me, &mut |node, out| describe(hearsay, node, out));
            self.routes = Routes::new(graph);
        }
        self.digest = sync::digest(&self.database, &self.routes.graph);
        self.routed_at = now;
        self.route_pause = PAUSE_PER_NODE * self.database.len() as u32;
    }

    pub fn deadline(&self) -> Time {
        let timers = [self.mpr_timer, self.route_timer, self.sweep_timer].map(Timer::deadline);
        let others = [
            self.hello.deadline(),
            self.origin.deadline(),
            self.sync.deadline(),
        ];
        timers
            .into_iter()
            .chain(others)
            .fold(Time::NEVER, Time::min)
    }
}
