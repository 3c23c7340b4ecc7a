//! The UDP side: which media are in use, and datagrams to and from the router.

mod budget;
mod medium;
mod own;
mod peers;
mod receive;
mod send;
mod socket;
mod sockets;

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{IpNumber, LaxIpSlice};
use mio::Registry;

use super::control::protocol;
use super::interfaces::Interface;
use super::{Error, Settings};
use crate::base::{ExpiringMap, InterfaceId, RateLimit, Time};
use crate::router::Router;
use medium::Medium;
pub(super) use medium::medium_id;
use own::Own;
pub(crate) use peers::PeerName;
pub(super) use peers::Peers;
use sockets::Sockets;

/// Far more than a laptop or a router has, and few enough to search in line.
const MAX_MEDIA: usize = 64;
const MAX_CALLERS: usize = 1024;
/// What fits Ethernet under IPv6. A narrower path shows by refusals, or by the router's probes.
const PEER_DATAGRAM: usize = 1452;
/// How long a silent caller, or a silent node without IPv4, is remembered: many HELLO intervals.
const MEMORY: Duration = Duration::from_secs(60);

pub(super) struct Underlay {
    sockets: Sockets,
    port: u16,
    inbox: receive::Inbox,
    /// The media that interfaces always use.
    regular: Vec<Medium>,
    /// The media on which this node can be a guest, each with the time until which it is one.
    guest: Vec<(Medium, Time)>,
    own: Own,
    /// The index of the TUN.
    tun: u32,
    /// The addresses of `--peer`.
    called: Vec<SocketAddr>,
    /// Peers that called in and that the router answers, each with the address that it called.
    callers: ExpiringMap<SocketAddr, Option<IpAddr>>,
    /// Until when peers get the smallest datagrams, because a path refused larger ones.
    narrow_until: Option<Time>,
    /// Whether [`Self::peer_addresses`] has grown, or a medium seems out of date.
    wants_survey: bool,
    complaints: RateLimit,
}

impl Underlay {
    pub fn new(settings: &Settings, registry: Registry) -> Result<Self, Error> {
        Ok(Self {
            sockets: Sockets::new(settings, registry)?,
            port: settings.port,
            inbox: receive::Inbox::new(),
            regular: Vec::new(),
            guest: Vec::new(),
            own: Own::default(),
            tun: 0,
            called: Vec::new(),
            callers: ExpiringMap::new(MAX_CALLERS),
            narrow_until: None,
            wants_survey: false,
            complaints: RateLimit::new(Duration::from_secs(60), 5),
        })
    }

    /// Tells a new router what there is.
    pub fn introduce(&self, now: Time, router: &mut Router) {
        router.add_interface(now, InterfaceId::PEERS, "peers", PEER_DATAGRAM);
        router.set_peers(now, &self.called);
        for medium in self.sockets.media() {
            router.add_interface(now, medium.id(), &medium.name, medium.max_datagram);
        }
    }

    /// Uses the `chosen` interfaces from now on. Tells whether that changed anything.
    pub fn follow(&mut self, now: Time, chosen: &[&Interface], router: &mut Router) -> bool {
        let (regular, guest): (Vec<_>, Vec<_>) =
            chosen.iter().map(|i| Medium::of(i, self.port)).unzip();
        let regular: Vec<_> = regular.into_iter().flatten().collect();
        let with_term = |medium| {
            let known = self.guest.iter().find(|(known, _)| *known == medium);
            (medium, known.map_or(Time::ZERO, |(_, until)| *until))
        };
        self.guest = guest.into_iter().flatten().map(with_term).collect();
        let changed = regular != self.regular;
        self.regular = regular;
        self.reopen(now, router);
        changed
    }

    pub fn set_own(&mut self, interfaces: &[Interface], tun: u32) {
        (self.own, self.tun) = (Own::new(interfaces), tun);
    }

    /// Leaves this node itself out, so that all nodes can share one list.
    pub fn set_peers(&mut self, now: Time, peers: &Peers, router: &mut Router) {
        let is_self = |peer: &SocketAddr| peer.port() == self.port && self.own.contains(peer.ip());
        let called: Vec<_> = peers.addresses().filter(|peer| !is_self(peer)).collect();
        if called != self.called {
            router.set_peers(now, &called);
            self.called = called;
        }
    }

    /// The addresses that must be reached by the host's own routes.
    pub fn peer_addresses(&self, now: Time) -> Vec<IpAddr> {
        let callers = self.callers.iter(now).map(|(address, _)| address);
        self.called
            .iter()
            .chain(callers)
            .map(SocketAddr::ip)
            .collect()
    }

    pub fn take_wish_for_survey(&mut self) -> bool {
        std::mem::take(&mut self.wants_survey)
    }

    /// Whether a packet from the TUN is one of this daemon's own datagrams, routed back at it.
    pub fn is_own(&self, packet: &[u8]) -> bool {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else {
            return false;
        };
        let payload = ip.payload();
        let from_port = |bound: &sockets::Bound| {
            payload
                .payload
                .starts_with(&bound.local.port().to_be_bytes())
        };
        payload.ip_number == IpNumber::UDP
            && !payload.fragmented
            && self.sockets.all.iter().any(from_port)
            && self.own.contains(ip.source_addr())
    }

    /// This node's address on a medium, and where its broadcasts go.
    pub fn ends(&self, id: InterfaceId) -> Option<(IpAddr, IpAddr)> {
        let medium = self.sockets.media().find(|medium| medium.id() == id)?;
        Some((medium.local.ip(), medium.broadcast.ip()))
    }

    pub fn report(&self) -> Vec<protocol::Interface> {
        let report = |medium: &Medium| protocol::Interface {
            name: medium.name.clone(),
            address: medium.local.ip(),
        };
        self.sockets.media().map(report).collect()
    }

    /// The offloads that no socket has had to give up.
    pub fn offloads(&self) -> impl Iterator<Item = &'static str> {
        let sockets = || self.sockets.all.iter().map(|bound| &bound.socket);
        let gso = sockets().all(|socket| socket.has_gso()).then_some("gso");
        gso.into_iter()
            .chain(sockets().all(|socket| socket.has_gro()).then_some("gro"))
    }

    /// Opens and closes sockets until they match the media that are wanted.
    fn reopen(&mut self, now: Time, router: &mut Router) {
        let guest = self
            .guest
            .iter()
            .filter(|(_, until)| *until > now)
            .map(|(medium, _)| medium);
        let wanted: Vec<_> = self.regular.iter().chain(guest).take(MAX_MEDIA).collect();
        let open: Vec<_> = self.sockets.media().cloned().collect();
        for medium in open.iter().filter(|medium| !wanted.contains(medium)) {
            log::info!("left {} at {}", medium.name, medium.local.ip());
            self.sockets.close_medium(medium);
            router.remove_interface(now, medium.id());
        }
        for medium in wanted.into_iter().filter(|medium| !open.contains(medium)) {
            match self.sockets.open_medium(medium) {
                Ok(()) => {
                    log::info!("using {} at {}", medium.name, medium.local.ip());
                    router.add_interface(now, medium.id(), &medium.name, medium.max_datagram);
                }
                // The address is still being checked for duplicates; a later survey will find it.
                Err(error) if error.kind() == ErrorKind::AddrNotAvailable => {}
                Err(error) if self.complaints.allow(now) => {
                    log::warn!("cannot use {}: {error}", medium.name)
                }
                Err(_) => {}
            }
        }
    }
}
