//! From the sockets to the router.

use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr};

use quinn_udp::RecvMeta;

use super::medium::{EVERYONE, medium_id};
use super::sockets::Role;
use super::{MEMORY, Underlay};
use crate::base::{InterfaceId, Time};
use crate::router::Router;

/// Buffers per system call: as many full ones as stay in a core's second-level cache.
const BATCH: usize = 8;
/// The most that receive offload joins, and the largest datagram.
const BUFFER: usize = 1 << 16;
/// After this many bytes the router's rings are emptied, while the bytes are still in cache.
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
    /// The last peer to call in, and the address that it called.
    pub last_call: Option<(SocketAddr, IpAddr)>,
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
            if let Some(id) = self.attribute(now, &meta, router) {
                let datagrams = &mut self.inbox.bytes[slot * BUFFER..][..meta.len.min(BUFFER)];
                router.handle_datagrams(now, id, meta.addr, datagrams, meta.stride.max(1));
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
        let bound = self.sockets.all.get(self.inbox.socket)?;
        let (from, to) = (meta.addr, meta.dst_ip?);
        let index = (meta.interface_index).or_else(|| self.own.arrival(from.ip(), to))?;
        // Some systems give a broadcast to the medium's socket as well as to the listener.
        let is_copy = bound.medium().is_some() && to != bound.local.ip();
        if index == self.tun || is_copy {
            return None;
        }
        if bound.role == Role::Caller {
            return Some(InterfaceId::PEERS);
        }
        if from.port() == self.port {
            if self.own.contains(from.ip()) {
                return None;
            }
            let id = medium_id(index, from.ip());
            if to == EVERYONE {
                self.be_guest(now, id, router);
            }
            if self.sockets.media().any(|medium| medium.id() == id) {
                return Some(id);
            }
            // A NAT may hand a caller this very port, but it cannot make a broadcast.
            if !self.own.contains(to) {
                return None;
            }
        }
        self.inbox.last_call = Some((from, to));
        if let Some(called) = self.callers.get_mut(now, &from) {
            *called = Some(to).filter(|to| self.own.contains(*to));
        }
        Some(InterfaceId::PEERS)
    }

    /// A node without IPv4 was heard on the medium `id`.
    fn be_guest(&mut self, now: Time, id: InterfaceId, router: &mut Router) {
        if let Some((_, until)) = self.guest.iter_mut().find(|(medium, _)| medium.id() == id)
            && std::mem::replace(until, now + MEMORY) <= now
        {
            self.reopen(now, router);
        }
    }
}
