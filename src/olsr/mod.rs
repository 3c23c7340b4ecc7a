//! OLSR (RFC 3626) with link qualities: neighbourhood, MPRs, topology and shortest paths.

mod clash;
mod graph;
mod hello;
mod identity;
mod mpr;
mod neighborhood;
mod routes;
mod tc;
mod topology;

use std::ops::RangeInclusive;
use std::time::Duration;

use rand::Rng as _;

use clash::Clash;
pub(crate) use graph::Graph;
use hello::Hellos;
pub(crate) use identity::Identity;
pub(crate) use neighborhood::Neighborhood;
pub(crate) use routes::{Routes, Tree};
use topology::{DEBOUNCE, Sources, Topology};

use crate::airtime::{Priority, To};
use crate::base::{DropReason, NodeId, Rng, Time, Timer};
use crate::context::Context;
use crate::link::{Arrival, Changes};
use crate::lsdb::{Database, Effect, Lsdb, Mesh, Subject};
use crate::wire::{Body, Envelope, Hello, Kind, Message, NodeInfo};

/// The work of choosing MPRs grows with the square of the neighbours, and so does the pause after it.
const MPR_PAUSE_PER_PAIR: Duration = Duration::from_micros(100);
const MAX_MPR_PAUSE: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(crate) struct Olsr {
    identity: Identity,
    /// Tells this run of the node from others with its address.
    instance: u64,
    born: Time,
    clash: Clash,
    address_lost: bool,

    hellos: Hellos,
    neighborhood: Neighborhood,
    mpr_timer: Timer,
    next_mpr_choice: Time,
    advertised: tc::Advertised,
    lsdb: Lsdb,
    topology: Topology,
}

/// The routes and the neighbourhood, as the database sees them.
struct View<'a>(&'a Topology, &'a Neighborhood);

impl Mesh for View<'_> {
    fn is_connected(&self, node: NodeId) -> bool {
        self.0.routes.graph.contains(node)
    }

    fn is_selector(&self, neighbor: NodeId) -> bool {
        self.1.is_selector(neighbor)
    }

    fn is_next_hop(&self, neighbor: NodeId) -> bool {
        (self.0.routes.get(neighbor)).is_none_or(|route| route.next_hop == neighbor)
    }
}

impl Olsr {
    pub fn new(now: Time, identity: Identity, rng: &mut Rng) -> Self {
        let me = identity.node;
        let mut lsdb = Lsdb::new(me);
        lsdb.set_outdated(now, Subject::Identity, Some(Priority::Topology));
        Self {
            instance: rng.random(),
            born: now,
            clash: Clash::default(),
            address_lost: false,
            hellos: Hellos::new(me, identity.willingness),
            neighborhood: Neighborhood::new(me),
            mpr_timer: Timer::default(),
            next_mpr_choice: now,
            advertised: tc::Advertised::default(),
            lsdb,
            topology: Topology::new(now, me),
            identity,
        }
    }

    pub fn neighborhood(&self) -> &Neighborhood {
        &self.neighborhood
    }

    pub fn database(&self) -> &Database {
        self.lsdb.database()
    }

    pub fn lsdb(&mut self) -> &mut Lsdb {
        &mut self.lsdb
    }

    pub fn routes(&self) -> &Routes {
        &self.topology.routes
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
        self.identity.announced = prefixes.to_vec();
        (self.lsdb).set_outdated(now, Subject::Identity, Some(Priority::Topology));
    }

    fn info(&self, now: Time) -> NodeInfo {
        (self.identity).info(self.instance, (now - self.born).as_secs())
    }

    /// `scope` holds the addresses that the HELLO speaks for besides those that it lists.
    pub fn handle_hello(
        &mut self,
        cx: &mut Context<'_>,
        from: NodeId,
        hello: &Hello,
        scope: Option<RangeInclusive<NodeId>>,
    ) {
        let news = self.neighborhood.handle_hello(from, hello, scope);
        if news.links || news.costs {
            self.schedule_mprs(cx.now);
            self.topology.schedule(cx.now, news.links);
        }
        if news.routing_selector {
            self.review_tc(cx);
        }
        if news.new_selector {
            self.lsdb.handle_new_selector(cx, from);
        }
    }

    /// A HELLO has come from this node's own address. Its sender is shown who holds it.
    pub fn handle_namesake(&mut self, cx: &mut Context<'_>) {
        if cx.outbox.has_air(cx.now, &To::All, Priority::Routine) {
            self.repeat(cx, Subject::Identity, Priority::Routine);
        }
    }

    /// A message of any record, flooded or pulled.
    pub fn handle_record(
        &mut self,
        cx: &mut Context<'_>,
        arrival: Arrival,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let view = View(&self.topology, &self.neighborhood);
        match self.lsdb.handle_record(cx, arrival, message, &view)? {
            Effect::Stored { resized } => self.topology.schedule(cx.now, resized),
            Effect::Contested if message.kind == Kind::NodeInfo as u8 => {
                let (own, claim) = (self.info(cx.now), NodeInfo::parse(message.body)?);
                let sequence = message.envelope.sequence;
                self.address_lost |= self.clash.handle_claim(cx.now, &own, claim, sequence);
            }
            Effect::Contested | Effect::None => {}
        }
        Ok(())
    }

    pub fn handle_pull(
        &mut self,
        cx: &mut Context<'_>,
        arrival: Arrival,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let view = View(&self.topology, &self.neighborhood);
        self.lsdb.handle_pull(cx, arrival, message, &view)
    }

    /// Sends a HELLO at once and a few more soon after, since there may be new neighbours.
    pub fn trigger_hellos(&mut self, cx: &mut Context<'_>) {
        self.hellos.follow_interfaces(cx);
        self.hellos.trigger(cx);
    }

    /// Sends one neighbour a HELLO and a digest by unicast. `lq` is how well it is heard, or `None`
    /// if its link is not taken up.
    pub fn greet(&mut self, cx: &mut Context<'_>, arrival: Arrival, lq: Option<u8>) {
        self.hellos.greet(cx, arrival, lq, &self.neighborhood);
        let to = To::Link(arrival.link, arrival.from);
        let envelope = Envelope::direct(self.identity.node);
        (cx.outbox).send_as(
            hello::greeting_priority(arrival),
            cx.now,
            to,
            envelope,
            &self.lsdb.digest(),
        );
    }

    pub fn handle_link_changes(&mut self, cx: &mut Context<'_>, changes: Changes) {
        self.hellos.follow_interfaces(cx);
        if changes.lost {
            self.hellos.advance(cx, Priority::Routine);
        }
        if changes.met || changes.unsettled {
            self.hellos.sample(cx, changes.unsettled);
        }
        if changes.topology {
            self.neighborhood.handle_link_changes(cx.links);
            self.lsdb.handle_link_changes(cx);
            self.review_tc(cx);
            self.schedule_mprs(cx.now);
            self.topology.schedule(cx.now, true);
        }
    }

    fn schedule_mprs(&mut self, now: Time) {
        (self.mpr_timer).no_later_than(self.next_mpr_choice.max(now + DEBOUNCE));
    }

    fn review_tc(&mut self, cx: &Context<'_>) {
        let urgency = self.advertised.urgency(cx.links, &self.neighborhood);
        self.lsdb.set_outdated(cx.now, Subject::Links, urgency);
    }

    /// Tells whether the routes have been computed anew.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) -> bool {
        let rerouted = self.topology.timer.fire(cx.now);
        if rerouted {
            self.compute_routes(cx);
        }
        if self.mpr_timer.fire(cx.now) {
            self.select_mprs(cx);
        }
        while let Some(id) = (self.hellos).send_due(cx, &self.neighborhood, self.lsdb.digest()) {
            self.lsdb.handle_broadcast_sent(cx.now, id);
        }
        while let Some(subject) =
            (self.lsdb).poll_outdated(cx, &View(&self.topology, &self.neighborhood))
        {
            if subject == Subject::Links {
                self.advertised.revise(cx.links, &self.neighborhood);
            }
            self.publish(cx, subject);
        }
        (self.lsdb).handle_timeout(cx, &View(&self.topology, &self.neighborhood));
        rerouted
    }

    fn compute_routes(&mut self, cx: &mut Context<'_>) {
        let mut changed = self.lsdb.take_changed();
        changed.extend(self.neighborhood.take_changed());
        let sources = Sources {
            links: cx.links,
            neighborhood: &self.neighborhood,
            database: self.lsdb.database(),
        };
        self.topology.compute(cx.now, changed, sources);
        (self.lsdb).handle_new_routes(cx, &View(&self.topology, &self.neighborhood));
    }

    fn select_mprs(&mut self, cx: &mut Context<'_>) {
        if self.neighborhood.select_mprs(cx.links) {
            self.hellos.advance(cx, Priority::Topology);
        }
        self.review_tc(cx);
        let pairs = self.neighborhood.len().pow(2) as u32;
        self.next_mpr_choice = cx.now + MAX_MPR_PAUSE.min(MPR_PAUSE_PER_PAIR * pairs);
    }

    fn publish(&mut self, cx: &mut Context<'_>, subject: Subject) {
        let (info, view) = (self.info(cx.now), View(&self.topology, &self.neighborhood));
        self.lsdb
            .publish(cx, subject, &view, |draft| match subject {
                Subject::Links => self.advertised.compose(draft),
                _ => self.identity.compose(&info, draft),
            });
        self.topology.schedule(cx.now, true);
    }

    /// Broadcasts this node's present edition on a subject, ahead of any floods that wait.
    fn repeat(&self, cx: &mut Context<'_>, subject: Subject, priority: Priority) {
        let record = self.database().get(self.identity.node);
        for message in record.iter().flat_map(|record| record.messages(subject)) {
            cx.outbox.pass_on_as(priority, cx.now, To::All, &message);
        }
    }

    /// Withdraws every link. The TC goes first, while neighbours still relay for this node.
    pub fn say_goodbye(&mut self, cx: &mut Context<'_>) {
        self.advertised = tc::Advertised::default();
        self.publish(cx, Subject::Links);
        self.repeat(cx, Subject::Links, Priority::Essential);
        self.hellos.say_goodbye(cx);
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, cx: &mut Context<'_>) {
        (self.lsdb).expire(cx, &View(&self.topology, &self.neighborhood));
    }

    pub fn deadline(&self) -> Time {
        let timers = self
            .mpr_timer
            .deadline()
            .min(self.topology.timer.deadline());
        timers.min(self.hellos.deadline()).min(self.lsdb.deadline())
    }
}
