//! Keeping up with the host's network.
//!
//! A notification says only that something changed. A scan then reads interfaces and routes afresh
//! and mends every difference, so no missed or reordered event leaves lasting harm.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use ipnet::IpNet;

use super::Daemon;
use crate::base::{RateLimit, Time, Timer};
use crate::daemon::control::protocol::{HeldBack, Overlap};
use crate::daemon::interfaces::{self, Interface};
use crate::daemon::routes::{Announcements, Routes, Selection};
use crate::daemon::{Settings, device, os};

/// Changes come in bursts, and other nodes can cause them, so scans have a rate.
const RATE: RateLimit = RateLimit::new(Duration::from_millis(200), 4);
/// The most prefixes that `status` lists as overlapping, and as held back.
const MAX_LISTED: usize = 16;

pub(super) struct Scanner {
    next: Timer,
    rate: RateLimit,
    /// All but the TUN.
    interfaces: Vec<Interface>,
    /// The addresses that the TUN was seen to have, of those that it should.
    addresses: Vec<IpNet>,
    pub routes: Routes,
    pub announcements: Announcements,
    pub held_back: Vec<HeldBack>,
    /// The verified peers that the routes were planned for.
    verified: Vec<SocketAddr>,
    overlay_overlap: Option<Overlap>,
    shadowed: Vec<Overlap>,
    /// What was last warned of, so that each is said once.
    isolated: bool,
    forwarding_off: bool,
}

impl Scanner {
    pub fn new(tun: u32, settings: &Settings) -> io::Result<Self> {
        Ok(Self {
            next: Timer::default(),
            rate: RATE,
            interfaces: Vec::new(),
            addresses: Vec::new(),
            routes: Routes::new(tun)?,
            announcements: Announcements::new(&settings.router.announce),
            held_back: Vec::new(),
            verified: Vec::new(),
            overlay_overlap: None,
            shadowed: Vec::new(),
            isolated: false,
            forwarding_off: false,
        })
    }

    pub fn request(&mut self, now: Time) {
        self.next.no_later_than(self.rate.next(now));
    }

    pub fn deadline(&self) -> Time {
        match self.routes.has_changes() {
            true => Time::ZERO,
            false => self.next.deadline(),
        }
    }

    pub fn overlaps(&self) -> Vec<Overlap> {
        self.overlay_overlap
            .iter()
            .chain(&self.shadowed)
            .cloned()
            .collect()
    }

    pub fn local_networks(&self) -> impl Iterator<Item = IpNet> {
        interfaces::networks(&self.interfaces).map(|(_, net)| net)
    }

    fn check_overlay(&mut self, overlay: IpNet) {
        let collides = |local: &IpNet| local.contains(&overlay) || overlay.contains(local);
        let overlap = interfaces::overlap(&self.interfaces, overlay, collides);
        if let (Some(overlap), None) = (&overlap, &self.overlay_overlap) {
            log::warn!(
                "the overlay {overlay} overlaps {} on {}, so some hosts of one are out of reach; give every node another --prefix or --address",
                overlap.local,
                overlap.interface
            );
        }
        self.overlay_overlap = overlap;
    }
}

impl Daemon {
    pub(super) fn poll_watcher(&mut self, now: Time) {
        if self.watcher.take_change() {
            self.scanner.request(now);
        }
    }

    /// Call it after the router's timers, which follow every change of a link.
    pub(super) fn check_verified_peers(&mut self, now: Time) {
        if !self
            .router
            .verified_peers()
            .eq(self.scanner.verified.iter().copied())
        {
            self.scanner.request(now);
        }
    }

    pub(super) fn scan_if_due(&mut self, now: Time) {
        if self.scanner.routes.has_changes() {
            self.scanner.routes.apply_some();
        } else if self.scanner.next.fire(now) {
            self.scan(now);
        }
    }

    pub(super) fn scan(&mut self, now: Time) {
        self.scanner.rate.allow(now);
        self.scanner.next.no_later_than(now + os::SCAN_PERIOD);
        if let Err(error) = self
            .scan_interfaces(now)
            .and_then(|()| self.scan_routes(now))
        {
            // A table that changes while it is read can fail the reading.
            log::debug!("cannot scan the host's network: {error}");
            self.scanner.request(now + Duration::from_secs(1));
        }
        self.scan_groups(now);
        let off = forwarding_is_off(&self.settings, self.tun.index());
        if off && !self.scanner.forwarding_off {
            log::warn!(
                "this host does not forward packets, so what it announces is out of reach; {}",
                os::FORWARDING_CURE
            );
        }
        self.scanner.forwarding_off = off;
    }

    /// A firewall may drop the router's IGMP and MLD queries, so the system is asked as well.
    pub(super) fn scan_groups(&mut self, now: Time) {
        for group in os::joined_groups(self.tun.index()) {
            self.router.handle_membership(now, group);
        }
    }

    fn scan_interfaces(&mut self, now: Time) -> io::Result<()> {
        let mut all = interfaces::list()?;
        self.underlay.set_own(&all, self.tun.index());
        self.underlay.set_peers(now, &self.peers, &mut self.router);
        for own in all.extract_if(.., |interface| interface.index == self.tun.index()) {
            device::restore_addresses(&self.tun, &self.settings, &own);
            let is_there = |address: &IpNet| own.addresses.contains(address);
            self.scanner.addresses = device::addresses(&self.settings).filter(is_there).collect();
        }
        let usable = |i: &&Interface| i.up && i.is_chosen(&self.settings.interfaces);
        let chosen: Vec<_> = all.iter().filter(usable).collect();
        if self.underlay.follow(now, &chosen, &mut self.router) {
            self.peers.refresh(now);
        }
        self.radios.follow(&chosen, &self.waker);
        let isolated = self.underlay.report().is_empty();
        if isolated && !self.scanner.isolated {
            log::info!("no interface is ready; waiting for one");
        }
        self.scanner.isolated = isolated;
        self.scanner.interfaces = all;
        self.scanner
            .check_overlay(self.settings.router.address.trunc().into());
        self.router
            .set_local_networks(self.scanner.local_networks());
        Ok(())
    }

    fn scan_routes(&mut self, now: Time) -> io::Result<()> {
        let (scanner, remote) = (&mut self.scanner, self.router.remote_prefixes());
        let shadowed = |prefix: &IpNet| {
            interfaces::overlap(&scanner.interfaces, *prefix, |local| local.contains(prefix))
        };
        scanner.shadowed = remote
            .iter()
            .filter_map(shadowed)
            .take(MAX_LISTED)
            .collect();

        let host = scanner.routes.read(&scanner.interfaces)?;
        let accept_default = self.settings.accept_default_route;
        let accepted = if accept_default { &remote[..] } else { &[] };
        if scanner.announcements.update(&host, accepted) {
            self.router
                .set_announced(now, &scanner.announcements.active());
        }
        scanner.verified = self.router.verified_peers().collect();
        let peers = self.underlay.called().iter().chain(&scanner.verified);
        let own = device::addresses(&self.settings).chain(scanner.announcements.active());
        let selection = Selection {
            remote,
            local: scanner.local_networks().chain(own).collect(),
            addresses: scanner.addresses.clone(),
            peers: peers.map(SocketAddr::ip).collect(),
            resolvers: os::name_servers(),
            accept_default,
        };
        scanner.held_back = scanner.routes.plan(&host, &selection)?;
        scanner
            .held_back
            .sort_by_key(|held| (held.reason, held.prefix.prefix_len()));
        scanner.held_back.truncate(MAX_LISTED);
        Ok(())
    }
}

pub(super) fn forwarding_is_off(settings: &Settings, tun: u32) -> bool {
    let announces = |v4| (settings.router.announce.iter()).any(|net| net.addr().is_ipv4() == v4);
    let off = |v4| announces(v4) && os::forwards(v4, tun) == Some(false);
    off(true) || off(false)
}
