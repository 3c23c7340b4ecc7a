//! Joins the protocols and decides each packet's fate.

mod addresses;
mod capture;
mod config;
mod control;
mod egress;
mod forward;
mod groups;
mod hellos;
mod host;
mod ingress;
mod interfaces;
mod loops;
mod members;
mod packing;
pub(crate) mod report;
mod reroute;
mod salvage;
mod sealing;
mod tunnels;
mod views;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;
use rand::SeedableRng as _;

use addresses::Addresses;
use capture::Capture;
pub(crate) use capture::Captured;
pub use config::{Config, ConfigError};
pub(crate) use config::{DEFAULT_NETWORK, MAX_ALIASES, MAX_ANNOUNCED, MAX_NAME, MTU};
#[cfg(any(target_os = "linux", test))]
pub(crate) use egress::FULL_BATCH;
pub use egress::Transmit;
pub(crate) use forward::Train;
use interfaces::Interfaces;

use crate::airtime::Outbox;
use crate::base::{
    DropReason, Drops, ExpiringMap, InterfaceId, NodeId, RateLimit, Rng, Time, Timer,
};
use crate::context::Shared;
use crate::datapath::{Datapath, Delivery, Lane, Packets};
pub(crate) use crate::detour::DetourMode;
use crate::detour::Detours;
use crate::lbsr::Lbsr;
use crate::link::{Changes, Links};
use crate::odmrp::Odmrp;
use crate::olsr::{Identity, Olsr};
use crate::seal::Seal;
use crate::wire::{Envelope, Header, Probe};

const MAX_STRANGERS: usize = 16;
/// A hundred ICMP errors a second, and at once as many as a traceroute provokes.
const ERRORS: RateLimit = RateLimit::new(Duration::from_millis(10), 64);
/// How often lapsed entries are freed.
const SWEEP: Duration = Duration::from_secs(15);

/// Something that the driver must act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// [`Router::remote_prefixes`] has changed.
    PrefixesChanged,
    /// The host was asked for its groups. Answer with [`Router::handle_membership`] if the system
    /// lists them.
    MembershipQueried,
    /// Another node has this one's automatic address and the better claim. Start a new router
    /// with another address, and do not say goodbye from this one.
    AddressLost,
}

/// One node of a mesh.
///
/// A router does no I/O, reads no clock and draws all randomness from its seed. Its driver feeds
/// it through the `handle_*` methods, each with the present time, and after any number of those:
///
/// 1. sends what [`poll_transmit`](Self::poll_transmit) gives, until it gives `None`;
/// 2. hands the host what [`poll_packets`](Self::poll_packets) gives;
/// 3. calls [`handle_timeout`](Self::handle_timeout) once [`poll_timeout`](Self::poll_timeout)
///    has come.
///
/// No input makes it panic or grow without bound.
pub struct Router {
    config: Config,
    me: NodeId,
    vni: u32,
    started: Time,

    shared: Shared,
    olsr: Olsr,
    detours: Detours,
    lbsr: Lbsr,
    loops: loops::Loops,
    /// Present in a keyed network.
    seal: Option<Seal>,
    member_network: Option<Box<members::MemberNetwork>>,
    odmrp: Odmrp,
    groups: groups::Scratch,

    interfaces: Interfaces,
    addresses: Addresses,
    host: host::Host,
    prefixes_changed: bool,
    sweep: Timer,

    salvage: salvage::Salvage,
    packer: packing::Packer,
    datapath: Datapath,
    /// The lanes of the broadcast that is being queued.
    lanes: Vec<Lane>,
    delivery: Delivery,
    errors: RateLimit,

    capture: Capture,
    counters: report::Counters,
    drops: Drops,
    strangers: ExpiringMap<SocketAddr, DropReason>,
}

impl Router {
    /// In a keyed network `seed` must be secret, random and new at each start.
    pub fn new(config: Config, mut seed: [u8; 32], now: Time) -> Self {
        let member_network = config.member_network(&mut seed);
        let mut rng = Rng::from_seed(seed);
        let me = config.node();
        let datapath_rng = &mut Rng::from_seed(seed.map(|byte| !byte));
        let identity = Identity {
            node: me,
            name: config.name.clone(),
            willingness: config.willingness,
            fixed_address: !config.automatic_address,
            aliases: config.aliases.clone(),
            announced: config.announce.clone(),
        };
        let probe_overhead = Header::BARE_LEN
            + crate::wire::control::FRAMING_LEN
            + Envelope::LEN
            + Probe::LEN
            + config.seal_overhead();
        Self {
            me,
            vni: config.vni(),
            started: now,
            lbsr: Lbsr::new(now, &identity, &mut rng),
            olsr: Olsr::new(now, identity, &mut rng),
            detours: Detours::new(me, config.detour),
            loops: loops::Loops::new(),
            seal: config.seal(&mut rng),
            member_network,
            odmrp: Odmrp::new(me, config.willingness > 0, config.multicast),
            groups: groups::Scratch::default(),
            interfaces: Interfaces::new(&mut rng),
            shared: Shared {
                links: Links::new(me, config.lmr, probe_overhead),
                outbox: Outbox::default(),
                rng,
            },
            addresses: Addresses::new(&config),
            host: host::Host::new(&config),
            prefixes_changed: false,
            sweep: Timer::at(now + SWEEP),
            salvage: salvage::Salvage::default(),
            packer: packing::Packer::default(),
            datapath: Datapath::new(me, config.seal_overhead() > 0, config.resend, datapath_rng),
            lanes: Vec::new(),
            delivery: Delivery::default(),
            errors: ERRORS,
            capture: Capture::default(),
            counters: report::Counters::default(),
            drops: Drops::default(),
            strangers: ExpiringMap::new(MAX_STRANGERS),
            config,
        }
    }

    /// Adds an interface, or says that it has changed. `max_datagram` is the largest UDP payload,
    /// and is taken to be at least 1232.
    pub fn add_interface(&mut self, now: Time, id: InterfaceId, name: &str, max_datagram: usize) {
        self.interfaces
            .insert(id, name, max_datagram, &mut self.shared.rng);
        self.trigger_hellos(now);
    }

    /// Forgets an interface and its links.
    pub fn remove_interface(&mut self, now: Time, id: InterfaceId) {
        self.interfaces.remove(id);
        self.datapath.remove_interface(id);
        self.shared.links.forget(|other| other == id);
        self.apply_link_changes(now);
    }

    /// The resolved `--peer` addresses. Peers that call in are learnt by the router itself.
    pub(crate) fn set_peers(&mut self, now: Time, peers: &[SocketAddr]) {
        if self.interfaces.peers != peers {
            self.interfaces.peers = peers.to_vec();
            self.trigger_hellos(now);
        }
    }

    /// While an interface is blocked its data waits in the queues. Control is given out regardless.
    pub(crate) fn set_blocked(&mut self, id: InterfaceId, blocked: bool) {
        self.datapath.set_blocked(id, blocked);
    }

    /// Says how many bytes of data an interface takes at once without holding up what follows.
    pub(crate) fn set_burst(&mut self, id: InterfaceId, bytes: usize) {
        self.datapath.set_burst(id, bytes);
    }

    pub(crate) fn set_capture(&mut self, on: bool) {
        self.capture.set(on);
    }

    /// The radio needed `retries` more tries for its last `frames` frames to a neighbour.
    pub(crate) fn handle_retries(
        &mut self,
        now: Time,
        interface: InterfaceId,
        to: IpAddr,
        frames: u32,
        retries: u32,
    ) {
        self.shared
            .links
            .handle_retries(now, (interface, to), frames, retries);
    }

    /// The driver had to drop what it was given.
    pub(crate) fn handle_drop(&mut self, reason: DropReason, packets: usize) {
        self.drops.count(reason, packets);
    }

    /// The machine slept or the process was frozen. `seed` must be new.
    pub(crate) fn handle_wake(&mut self, now: Time, mut seed: [u8; 32]) {
        self.member_network = self.config.member_network(&mut seed);
        self.shared.rng = Rng::from_seed(seed);
        // This may be one of several copies of a snapshot, which must not share a session.
        self.seal = self.config.seal(&mut self.shared.rng);
        self.shared.links.forget(|_| true);
        self.detours = Detours::new(self.me, self.config.detour);
        self.apply_link_changes(now);
        self.trigger_hellos(now);
    }

    /// Queues a goodbye. Send it, then drop the router.
    pub fn handle_shutdown(&mut self, now: Time) {
        self.olsr.say_goodbye(&mut self.shared.at(now));
    }

    /// Does what has come due.
    pub fn handle_timeout(&mut self, now: Time) {
        self.shared
            .links
            .handle_timeout(now, &mut self.shared.outbox);
        self.apply_link_changes(now);

        if self.olsr.handle_timeout(&mut self.shared.at(now)) {
            self.detours.handle_new_routes();
            self.rebuild_addresses(now);
            let gateways = self.addresses.gateways();
            self.lbsr
                .handle_new_routes(now, self.olsr.routes(), gateways);
            self.leave_failed_links(now);
        }

        self.detours.handle_timeout(&mut self.shared.at(now));
        let Shared { links, outbox, .. } = &mut self.shared;
        while let Some(load) = self.detours.poll_trial(now, links, outbox) {
            links.send_load(now, load.neighbor, (load.count, load.len), outbox);
        }

        self.datapath.handle_timeout(now, links, outbox);
        self.accept_held(now, &mut None);

        self.handle_group_timeouts(now);
        self.lbsr
            .handle_timeout(&mut self.shared.at(now), self.olsr.routes());
        self.apply_lbsr_results(now);

        if let Some(seal) = &mut self.seal {
            let has_route = |node| self.olsr.routes().get(node).is_some();
            seal.handle_timeout(&mut self.shared.at(now), has_route);
        }

        if let Some(network) = &mut self.member_network {
            network.members.handle_timeout(&mut self.shared.at(now));
            self.flush_members(now);
        }

        if self.sweep.fire(now) {
            self.seal.iter_mut().for_each(|seal| seal.expire(now));
            self.divide_air(now);
            self.olsr.expire(&mut self.shared.at(now));
            self.detours.expire(now);
            self.lbsr.expire(now);
            self.loops.expire(now);
            self.odmrp.expire(now);
            self.datapath.expire(now);
            self.strangers.expire(now);
            self.sweep = Timer::at(now + SWEEP);
        }
        self.flush_outbox(now);
    }

    /// Tells the protocols what has happened to the links.
    fn apply_link_changes(&mut self, now: Time) {
        let changes = self.shared.links.take_changes();
        if changes == Changes::default() {
            return;
        }
        if changes.crowd || changes.topology {
            self.divide_air(now);
        }
        self.olsr
            .handle_link_changes(&mut self.shared.at(now), changes);
        self.odmrp.handle_link_changes(&mut self.shared.at(now));
        let links = &self.shared.links;
        self.detours
            .handle_link_changes(now, links, self.olsr.routes());
        if changes.topology || changes.health {
            self.leave_failed_links(now);
        }
    }

    /// Every packet that has arrived for the host since the last call.
    pub fn poll_packets(&mut self) -> Packets<'_> {
        self.delivery.take()
    }

    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        if self.olsr.take_address_lost() {
            return Some(Event::AddressLost);
        }
        if std::mem::take(&mut self.host.queried) {
            return Some(Event::MembershipQueried);
        }
        std::mem::take(&mut self.prefixes_changed).then_some(Event::PrefixesChanged)
    }

    pub(crate) fn poll_capture(&mut self) -> Option<Captured> {
        self.capture.pop()
    }

    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Time {
        let deadlines = [
            self.shared.links.deadline(),
            self.shared.outbox.deadline(),
            self.datapath.deadline(),
            self.olsr.deadline(),
            self.detours.deadline(),
            self.lbsr.deadline(),
            self.seal.as_ref().map_or(Time::NEVER, Seal::deadline),
            self.odmrp.deadline(),
            (self.member_network.as_ref()).map_or(Time::NEVER, |it| it.deadline()),
        ];
        deadlines.into_iter().fold(self.sweep.deadline(), Time::min)
    }

    /// Prefixes and further addresses of reachable nodes, which the host should route here.
    pub(crate) fn remote_prefixes(&self) -> Vec<IpNet> {
        self.addresses
            .prefixes()
            .map(|(prefix, _)| prefix)
            .collect()
    }
}
