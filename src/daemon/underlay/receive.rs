//! From the sockets to the router.

use std::io::IoSliceMut;
use std::net::SocketAddr;

use quinn_udp::RecvMeta;

use super::medium::{BEACONS, medium_id};
use super::sockets::Role;
use super::{ReturnPath, Underlay};
use crate::base::{InterfaceId, LinkId, Time};
use crate::router::Router;
use crate::wire::{Beacon, TrafficClass};

/// Buffers per system call: as many full ones as stay in a core's second-level cache.
const BATCH: usize = 8;
/// The most that receive offload joins, and the largest datagram.
const BUFFER: usize = 1 << 16;
/// After this many bytes the router's queues are emptied, while the bytes are still in cache.
const FLUSH_AFTER: usize = 32 << 10;
/// Batches that are thrown away at most after a wake, which is more than a socket holds.
const BACKLOG: usize = 1024;

/// What the last call received. Pages that no datagram has touched take no memory.
pub(super) struct Inbox {
    bytes: Vec<u8>,
    meta: [RecvMeta; BATCH],
    /// The position of the socket, and which of its buffers are yet to be handed over.
    socket: usize,
    waiting: std::ops::Range<usize>,
    /// The last peer to call in.
    pub last_call: Option<(SocketAddr, ReturnPath)>,
}

impl Inbox {
    pub fn new() -> Self {
        Self {
            bytes: vec![0; BATCH * BUFFER],
            meta: [RecvMeta::default(); BATCH],
            socket: 0,
            waiting: 0..0,
            last_call: None,
        }
    }
}

impl Underlay {
    pub fn is_readable(&self) -> bool {
        !self.inbox.waiting.is_empty() || self.sockets.all.iter().any(|bound| bound.socket.readable)
    }

    /// Hands the router about one batch, taking the sockets in turn, and gives its bytes.
    pub fn receive(&mut self, now: Time, router: &mut Router) -> usize {
        let (mut bytes, mut buffers) = (0, 0);
        while bytes < FLUSH_AFTER && buffers < 8 * BATCH {
            let Some(slot) = self.inbox.waiting.next() else {
                if self.fill_inbox() {
                    continue;
                }
                break;
            };
            let meta = self.inbox.meta[slot];
            (bytes, buffers) = (bytes + meta.len, buffers + 1);
            let range = slot * BUFFER..slot * BUFFER + meta.len.min(BUFFER);
            if meta.dst_ip == Some(BEACONS.into()) {
                if let Ok(beacon) = Beacon::parse(&self.inbox.bytes[range]) {
                    self.handle_beacon(now, &meta, beacon, router);
                }
            } else if let Some(id) = self.attribute(now, &meta, router) {
                let datagrams = &mut self.inbox.bytes[range];
                let link = LinkId {
                    interface: id,
                    remote: meta.addr,
                };
                let ecn = TrafficClass(meta.ecn.map_or(0, |ecn| ecn as u8)).ecn();
                router.handle_batch(now, link, datagrams, meta.stride.max(1), ecn);
            }
        }
        bytes
    }

    /// Throws away what arrived while the process was away, which would pass for fresh.
    pub fn discard_backlog(&mut self) {
        for bound in &mut self.sockets.all {
            bound.socket.readable = true;
        }
        for _ in 0..BACKLOG {
            self.fill_inbox();
        }
        self.inbox.waiting = 0..0;
    }

    /// Reads from the next socket that is readable, and tells whether that gave anything.
    fn fill_inbox(&mut self) -> bool {
        let (inbox, sockets) = (&mut self.inbox, &mut self.sockets.all);
        for _ in 0..sockets.len() {
            inbox.socket = (inbox.socket + 1) % sockets.len();
            let socket = &mut sockets[inbox.socket].socket;
            if socket.readable {
                let mut chunks = inbox.bytes.chunks_mut(BUFFER);
                let mut buffers: [_; BATCH] =
                    std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
                inbox.waiting = 0..socket.receive(&mut buffers, &mut inbox.meta);
                if !inbox.waiting.is_empty() {
                    return true;
                }
            }
        }
        false
    }

    /// The interface that a datagram came by, or `None` if it is not for the router.
    fn attribute(
        &mut self,
        now: Time,
        meta: &RecvMeta,
        router: &mut Router,
    ) -> Option<InterfaceId> {
        let bound = self.sockets.all.get_mut(self.inbox.socket)?;
        let (from, to) = (meta.addr, meta.dst_ip?);
        let index = meta.interface_index?;
        // Some systems give a broadcast to the medium's socket as well as to the listener.
        let is_copy = bound.medium().is_some() && to != bound.local.ip();
        if index == self.tun || is_copy {
            return None;
        }
        if let Role::Caller(peer) = bound.role {
            if peer.ip() == from.ip() {
                bound.handle_heard(now);
            }
            return Some(InterfaceId::PEERS);
        }
        if from.port() == self.port {
            if self.own.contains(from.ip()) {
                return None;
            }
            let id = medium_id(index, from.ip());
            let is_broadcast = !self.own.contains(to);
            if let Some(attachment) = self.attachments.iter_mut().find(|a| a.index == index) {
                let media_changed = is_broadcast && attachment.handle_broadcast(now, from.ip(), to);
                let is_on_link = attachment.may_be_on_link(from.ip());
                if media_changed {
                    self.reopen(now, router);
                }
                if is_on_link && self.sockets.media().any(|medium| medium.id() == id) {
                    return Some(id);
                }
            }
            // A NAT may hand a caller this very port, but it cannot make a broadcast.
            if is_broadcast {
                return None;
            }
        }
        let known = self.callers.get_mut(now, &from);
        let path = ReturnPath {
            source: self.own.contains(to).then_some(to),
            index,
            pinned: known.as_ref().is_some_and(|known| known.pinned),
        };
        if let Some(known) = known {
            *known = path;
        }
        self.inbox.last_call = Some((from, path));
        Some(InterfaceId::PEERS)
    }

    fn handle_beacon(&mut self, now: Time, meta: &RecvMeta, beacon: Beacon, router: &mut Router) {
        let is_own = self.own.contains(beacon.address.into());
        let mut attachments = self.attachments.iter_mut();
        if beacon.vni == self.vni
            && !self.own.contains(meta.addr.ip())
            && let Some(attachment) = attachments.find(|a| Some(a.index) == meta.interface_index)
            && attachment.handle_beacon(now, beacon, is_own)
        {
            self.reopen(now, router);
        }
    }
}
