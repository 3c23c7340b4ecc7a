//! A packet's life from "next hop chosen" to "acknowledged".
//!
//! ```text
//! enqueue ─► fair queue ─► batch ─► link ─► receiver ─► reassembly
//!                            ▲ │               │
//!                      resend└ sender ◄─ Sack ─┘
//! ```

mod arq;
mod batch;
mod codel;
mod delivery;
mod fair_queue;
mod packet;
mod reassembly;
mod receiver;
mod scheduler;
mod sender;
mod serials;
mod stranded;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use arrayvec::ArrayVec;
use rand::Rng as _;

use arq::Arq;
use batch::Batch;
pub(crate) use delivery::Delivery;
pub use delivery::Packets;
pub(crate) use packet::Packet;
use packet::Pool;
pub(crate) use reassembly::Piece;
use reassembly::{MAX_PACKET, Reassembly};
pub(crate) use receiver::Order;
use scheduler::Scheduler;
use serials::Serials;

use crate::base::{DropReason, Drops, InterfaceId, LinkId, NodeId, Rng, Time};
use crate::link::Links;
use crate::wire::{Ecn, FlowTag, Header, ip};

/// Control datagrams that may wait: the whole outbox, on two interfaces.
const MAX_CONTROL: usize = 1024;
/// A queue or a stream that has been unused this long is freed.
const IDLE: Duration = Duration::from_secs(10);

/// Where datagrams leave: towards one underlay address, or to all on an interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Lane {
    pub interface: InterfaceId,
    pub to: Option<SocketAddr>,
}

impl Lane {
    pub fn link(self) -> Option<LinkId> {
        let interface = self.interface;
        self.to.map(|remote| LinkId { interface, remote })
    }

    /// Counts a packet that the lane's queue dropped, which is also a sign of congestion.
    fn count_drop(self, now: Time, reason: DropReason, links: &mut Links, drops: &mut Drops) {
        drops.count(reason, 1);
        if let Some(id) = self.link() {
            links.handle_backlog(now, &id, 1);
        }
    }
}

impl From<LinkId> for Lane {
    fn from(id: LinkId) -> Self {
        Self {
            interface: id.interface,
            to: Some(id.remote),
        }
    }
}

/// What the datagrams with one header on one lane have in common.
#[derive(Debug)]
pub(crate) struct Template {
    lane: Lane,
    control: bool,
    header: ArrayVec<u8, { Header::MAX_LEN }>,
}

/// A payload that is written only once it has a buffer.
#[derive(Clone, Copy)]
pub(crate) struct Payload<W> {
    pub len: usize,
    /// Appends exactly `len` bytes.
    pub write: W,
}

pub(crate) fn copy_of(bytes: &[u8]) -> Payload<impl Fn(&mut Vec<u8>)> {
    Payload {
        len: bytes.len(),
        write: move |out: &mut Vec<u8>| out.extend_from_slice(bytes),
    }
}

/// A datagram that was held for an earlier one, and whose turn has come.
#[derive(Debug)]
pub(crate) struct Received {
    pub link: LinkId,
    pub packet: Packet,
}

impl Received {
    /// The open datagram, and the ECN field of the outer header that it came with.
    pub fn datagram(&mut self) -> (&mut [u8], Ecn) {
        (&mut self.packet.bytes, self.packet.flow.class.ecn())
    }
}

/// Totals since the start, as `report::Counters` explains them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counters {
    pub resent: u64,
    pub rerouted: u64,
    pub given_up: u64,
    pub marked: u64,
}

pub(crate) struct Datapath {
    me: NodeId,
    /// Whether packets are kept until they are acknowledged.
    resends: bool,
    /// Keeps flow labels from showing addresses and ports.
    salt: u64,
    pool: Pool,

    control: VecDeque<(Lane, Packet)>,
    scheduler: Scheduler,
    next_shed: Time,
    fragment_id: u16,
    /// The packets of the batch that is being made.
    selected: Vec<Packet>,
    /// What [`next_batch`](Self::next_batch) last made.
    pub batch: Batch,

    arq: Arq,
    received: VecDeque<Received>,
    undeliverable: VecDeque<(LinkId, Packet)>,
    pub reassembly: Reassembly,
    pub serials: Serials,
    pub counters: Counters,
}

impl Datapath {
    pub fn new(me: NodeId, keyed: bool, resends: bool, rng: &mut Rng) -> Self {
        Self {
            me,
            resends,
            salt: rng.random(),
            pool: Pool::default(),
            control: VecDeque::new(),
            scheduler: Scheduler::default(),
            next_shed: Time::ZERO,
            fragment_id: 0,
            selected: Vec::new(),
            batch: Batch::new(keyed),
            arq: Arq::default(),
            received: VecDeque::new(),
            undeliverable: VecDeque::new(),
            reassembly: Reassembly::new(),
            serials: Serials::new(rng.random()),
            counters: Counters::default(),
        }
    }

    /// While an interface is blocked its data waits. Control is given out regardless.
    pub fn set_blocked(&mut self, interface: InterfaceId, blocked: bool) {
        self.scheduler.set_blocked(interface, blocked);
    }

    /// Says how many bytes the interface takes at once without holding up what follows.
    pub fn set_burst(&mut self, interface: InterfaceId, bytes: usize) {
        self.scheduler.set_burst(interface, bytes);
    }

    pub fn remove_interface(&mut self, interface: InterfaceId) {
        self.scheduler.remove_interface(interface);
    }

    /// The tag of the first of `count` packets like `packet` that this node sends to `destination`.
    pub fn tag(&mut self, destination: NodeId, packet: &[u8], count: usize) -> FlowTag {
        FlowTag {
            flow: ip::flow(packet, self.salt),
            serial: self.serials.take(destination, count),
            rerouted: false,
        }
    }

    /// Leaves out the header's tag, which differs from packet to packet.
    pub fn template(&mut self, lane: Lane, header: &mut Header) -> Template {
        header.peer = lane.interface == InterfaceId::PEERS;
        let mut scratch = self.pool.take(Time::ZERO, Header::MAX_LEN);
        header.write_fixed(&mut scratch.bytes);
        let bytes = scratch.bytes[..].try_into();
        self.pool.give(scratch);
        Template {
            lane,
            control: header.control,
            header: bytes.expect("all options together fit one header"),
        }
    }

    /// Queues a packet. Others that must make room for it are counted in `drops`.
    pub fn enqueue(
        &mut self,
        now: Time,
        template: &Template,
        tag: Option<FlowTag>,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
        (links, drops): (&mut Links, &mut Drops),
    ) -> Result<(), DropReason> {
        if template.control && self.control.len() >= MAX_CONTROL {
            return Err(DropReason::QueueFull);
        }
        if payload.len > MAX_PACKET {
            return Err(DropReason::TooLarge);
        }
        let mut packet = self.pool.take(now, template.header.len() + payload.len);
        packet.bytes.extend_from_slice(&template.header);
        packet.header_len = packet.bytes.len();
        (payload.write)(&mut packet.bytes);
        debug_assert_eq!(packet.payload().len(), payload.len);
        if template.control {
            self.control.push_back((template.lane, packet));
            return Ok(());
        }
        packet.flow = tag.map_or_else(|| ip::flow(packet.payload(), self.salt), |tag| tag.flow);
        packet.tag = tag;
        self.scheduler.push(template.lane, packet, |lane, packet| {
            lane.count_drop(now, DropReason::QueueFull, links, drops);
            self.pool.give(packet);
        });
        Ok(())
    }

    /// The next datagram that was held and may now go on. [`recycle`](Self::recycle) it after use.
    pub fn poll_received(&mut self) -> Option<Received> {
        self.received.pop_front()
    }

    pub fn recycle(&mut self, packet: Packet) {
        self.pool.give(packet);
    }

    pub fn deadline(&self) -> Time {
        self.arq.timer.deadline()
    }

    /// Frees what has lapsed.
    pub fn expire(&mut self, now: Time) {
        self.scheduler.expire(now, IDLE);
        self.expire_streams(now, IDLE);
        self.reassembly.expire(now);
        self.serials.expire(now);
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 5] {
        [
            ("rings", self.scheduler.iter().count()),
            ("streams", self.arq.streams()),
            ("reassembly", self.reassembly.len()),
            ("serials", self.serials.len()),
            ("buffered_kib", self.pool.in_use().div_ceil(1024)),
        ]
    }
}
