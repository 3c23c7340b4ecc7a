//! Keeping up with the host's network.
//!
//! A notification says only that something changed. The survey then reads interfaces and routes
//! afresh and mends every difference, so no missed or reordered event leaves lasting harm.

use std::io;
use std::time::Duration;

use ipnet::IpNet;

use super::Daemon;
use crate::base::{RateLimit, Time, Timer};
use crate::daemon::control::protocol::Overlap;
use crate::daemon::interfaces::{self, Interface};
use crate::daemon::routes::{Routes, Wishes};
use crate::daemon::{Settings, device, os};

/// Changes come in bursts, and other nodes can cause them, so surveys have a rate.
const PACE: RateLimit = RateLimit::new(Duration::from_millis(200), 4);
/// Announced prefixes that `status` names as colliding with a local network.
const MAX_OVERLAPS: usize = 16;

pub(super) struct Survey {
    next: Timer,
    pace: RateLimit,
    /// All but the TUN.
    interfaces: Vec<Interface>,
    routes: Routes,
    overlay_overlap: Option<Overlap>,
    shadowed: Vec<Overlap>,
    /// What was last warned of, so that each is said once.
    isolated: bool,
    forwarding_off: bool,
}

impl Survey {
    pub fn new(tun: u32) -> io::Result<Self> {
        Ok(Self {
            next: Timer::default(),
            pace: PACE,
            interfaces: Vec::new(),
            routes: Routes::new(tun)?,
            overlay_overlap: None,
            shadowed: Vec::new(),
            isolated: false,
            forwarding_off: false,
        })
    }

    pub fn request(&mut self, now: Time) {
        self.next.no_later_than(self.pace.next(now));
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
        if let (
            Some(Overlap {
                interface, local, ..
            }),
            None,
        ) = (&overlap, &self.overlay_overlap)
        {
            log::warn!(
                "the overlay {overlay} overlaps {local} on {interface}, so some hosts of one are out of reach; give every node another --prefix or --address"
            );
        }
        self.overlay_overlap = overlap;
    }
}

impl Daemon {
    pub(super) fn notice_network(&mut self, now: Time) {
        if self.watcher.take_change() {
            self.survey.request(now);
        }
    }

    pub(super) fn keep_survey(&mut self, now: Time) {
        if self.survey.routes.has_changes() {
            self.survey.routes.apply_some();
        } else if self.survey.next.fire(now) {
            self.take_survey(now);
        }
    }

    pub(super) fn take_survey(&mut self, now: Time) {
        self.survey.pace.allow(now);
        self.survey.next.no_later_than(now + os::SURVEY_PERIOD);
        if let Err(error) = self
            .follow_interfaces(now)
            .and_then(|()| self.plan_routes(now))
        {
            // A table that changes while it is read can fail the reading.
            log::debug!("cannot survey the host's network: {error}");
            self.survey.request(now + Duration::from_secs(1));
        }
        let off = forwarding_is_off(&self.settings, self.tun.index());
        if off && !self.survey.forwarding_off {
            log::warn!(
                "this host does not forward packets, so what it announces is out of reach; {}",
                os::FORWARDING_CURE
            );
        }
        self.survey.forwarding_off = off;
    }

    fn follow_interfaces(&mut self, now: Time) -> io::Result<()> {
        let mut all = interfaces::list()?;
        self.underlay.set_own(&all, self.tun.index());
        self.underlay.set_peers(now, &self.peers, &mut self.router);
        for own in all.extract_if(.., |interface| interface.index == self.tun.index()) {
            device::restore_addresses(&self.tun, &self.settings, &own);
        }
        let usable = |i: &&Interface| i.up && i.is_chosen(&self.settings.interfaces);
        let chosen: Vec<_> = all.iter().filter(usable).collect();
        if self.underlay.follow(now, &chosen, &mut self.router) {
            self.peers.refresh(now);
        }
        let radios = chosen.iter().filter(|i| i.radio).map(|i| i.index);
        self.radios.follow(radios.collect(), &self.waker);
        let isolated = self.underlay.report().is_empty();
        if isolated && !self.survey.isolated {
            log::info!("no interface is ready; waiting for one");
        }
        self.survey.isolated = isolated;
        self.survey.interfaces = all;
        self.survey
            .check_overlay(self.settings.router.address.trunc().into());
        Ok(())
    }

    fn plan_routes(&mut self, now: Time) -> io::Result<()> {
        let (survey, remote) = (&mut self.survey, self.router.remote_prefixes());
        let shadowed = |prefix: &IpNet| {
            interfaces::overlap(&survey.interfaces, *prefix, |local| local.contains(prefix))
        };
        survey.shadowed = remote
            .iter()
            .filter_map(shadowed)
            .take(MAX_OVERLAPS)
            .collect();
        let own =
            device::addresses(&self.settings).chain(self.settings.router.announce.iter().copied());
        let wishes = Wishes {
            remote,
            // A gateway to everywhere still needs the mesh's way to other gateways' networks.
            local: survey
                .local_networks()
                .chain(own.filter(|net| net.prefix_len() > 0))
                .collect(),
            peers: self.underlay.peer_addresses(now),
            accept_default: self.settings.accept_default_route,
        };
        survey.routes.plan(&wishes)
    }
}

pub(super) fn forwarding_is_off(settings: &Settings, tun: u32) -> bool {
    let off = |v4| {
        settings
            .router
            .announce
            .iter()
            .any(|net| net.addr().is_ipv4() == v4)
            && os::forwards(v4, tun) == Some(false)
    };
    off(true) || off(false)
}
