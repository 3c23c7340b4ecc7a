//! The UDP side: which media are in use, and datagrams to and from the router.

mod attachment;
mod budget;
mod medium;
mod own;
mod peers;
mod reaction;
mod receive;
mod send;
mod socket;
mod sockets;

use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use etherparse::{IpNumber, LaxIpSlice, UdpHeaderSlice};
use mio::Registry;

use super::control::protocol;
use super::interfaces::Interface;
use super::{Error, Settings};
use crate::base::{ExpiringMap, InterfaceId, RateLimit, Time};
use crate::router::Router;
use attachment::Attachment;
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
/// How long a silent caller is remembered: many HELLO intervals.
const CALLER_HOLD: Duration = Duration::from_secs(60);

/// How to answer a peer that called in.
#[derive(Clone, Copy, Debug, Default)]
struct ReturnPath {
    /// The address that it called. Its NAT lets in only what comes from there.
    source: Option<IpAddr>,
    /// The interface by which its datagrams arrive.
    index: u32,
    /// Whether the host routes its address into the mesh, so that answers must name `index`.
    pinned: bool,
}

pub(super) struct Underlay {
    sockets: Sockets,
    port: u16,
    inbox: receive::Inbox,
    vni: u32,
    /// One for each interface in use.
    attachments: Vec<Attachment>,
    own: Own,
    /// The index of the TUN.
    tun: u32,
    /// The addresses of `--peer`.
    called: Vec<SocketAddr>,
    /// Peers that called in and that the router answers.
    callers: ExpiringMap<SocketAddr, ReturnPath>,
    /// Until when peers get the smallest datagrams, because a path refused larger ones.
    narrow_until: Option<Time>,
    /// Whether a medium seems out of date.
    wants_scan: bool,
    complaints: RateLimit,
}

impl Underlay {
    pub fn new(settings: &Settings, registry: Registry) -> Result<Self, Error> {
        Ok(Self {
            sockets: Sockets::new(settings, registry)?,
            port: settings.port,
            inbox: receive::Inbox::new(),
            vni: settings.router.vni(),
            attachments: Vec::new(),
            own: Own::default(),
            tun: 0,
            called: Vec::new(),
            callers: ExpiringMap::new(MAX_CALLERS),
            narrow_until: None,
            wants_scan: false,
            complaints: RateLimit::new(Duration::from_secs(60), 5),
        })
    }

    /// Tells a new router of the peers and media.
    pub fn configure(&self, now: Time, router: &mut Router) {
        router.add_interface(now, InterfaceId::PEERS, "peers", PEER_DATAGRAM);
        router.set_peers(now, &self.called);
        for medium in self.sockets.media() {
            router.add_interface(now, medium.id(), &medium.name, medium.max_datagram);
        }
    }

    /// Uses the `chosen` interfaces from now on. Tells whether that changed anything.
    pub fn follow(&mut self, now: Time, chosen: &[&Interface], router: &mut Router) -> bool {
        let is_chosen = |known: &Attachment| chosen.iter().any(|i| i.index == known.index);
        let mut changed = false;
        for gone in self.attachments.extract_if(.., |known| !is_chosen(known)) {
            self.sockets.set_member(medium::BEACONS, gone.index, false);
            changed = true;
        }
        for interface in chosen.iter().take(MAX_MEDIA) {
            let known = (self.attachments.iter()).position(|known| known.index == interface.index);
            let position = known.unwrap_or_else(|| {
                self.attachments.push(Attachment::new(interface.index));
                self.attachments.len() - 1
            });
            if self.attachments[position].update(now, interface, self.port) {
                self.sockets
                    .set_member(medium::BEACONS, interface.index, true);
                changed = true;
            }
        }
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
        if let Err(error) = self.sockets.set_called(now, &self.called)
            && self.complaints.allow(now)
        {
            log::warn!("cannot open a socket for a peer: {error}");
        }
    }

    pub fn called(&self) -> &[SocketAddr] {
        &self.called
    }

    pub fn take_wants_scan(&mut self) -> bool {
        std::mem::take(&mut self.wants_scan)
    }

    /// Whether a packet from the TUN is one of this daemon's own datagrams, routed back at it. If
    /// it answers a caller, later answers leave by the caller's interface.
    pub fn catch_loop(&mut self, now: Time, packet: &[u8]) -> bool {
        let Ok((ip, _)) = LaxIpSlice::from_slice(packet) else {
            return false;
        };
        let payload = ip.payload();
        if payload.ip_number != IpNumber::UDP || payload.fragmented {
            return false;
        }
        let Ok(udp) = UdpHeaderSlice::from_slice(payload.payload) else {
            return false;
        };
        let is_source = |bound: &sockets::Bound| bound.local.port() == udp.source_port();
        if !self.sockets.all.iter().any(is_source) || !self.own.contains(ip.source_addr()) {
            return false;
        }
        let to = SocketAddr::new(ip.destination_addr(), udp.destination_port());
        if let Some(path) = self.callers.get_mut(now, &to) {
            path.pinned = true;
        }
        true
    }

    /// This node's address on a medium, and where its broadcasts go.
    pub fn ends(&self, id: InterfaceId) -> Option<(IpAddr, IpAddr)> {
        let medium = self.sockets.media().find(|medium| medium.id() == id)?;
        Some((medium.local.ip(), self.broadcast(id)?.ip()))
    }

    fn broadcast(&self, id: InterfaceId) -> Option<SocketAddr> {
        self.attachments
            .iter()
            .find_map(|known| known.broadcast(id))
    }

    pub fn report(&self) -> Vec<protocol::Interface> {
        let report = |medium: &Medium| protocol::Interface {
            name: medium.name.clone(),
            address: medium.local.ip(),
            ipv4_only: (self.attachments.iter())
                .any(|known| known.index == medium.index && !known.has_ipv6()),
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
        let wanted: Vec<_> = self
            .attachments
            .iter()
            .flat_map(Attachment::media)
            .collect();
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
                // The address is still being checked for duplicates; a later scan will find it.
                Err(error) if error.kind() == ErrorKind::AddrNotAvailable => {}
                Err(error) if self.complaints.allow(now) => {
                    log::warn!("cannot use {}: {error}", medium.name)
                }
                Err(_) => {}
            }
        }
    }
}
