//! Packets that OLSR has no route for: they wait for a loop, and then follow it strictly.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Router;
use super::egress::Dispatch;
use super::report::{self, RouteKind};
use crate::base::{DropReason, ExpiringMap, LinkId, Map, NodeId, Time};
use crate::datapath::copy_of;
use crate::detour::Offered;
use crate::lbsr::unicast_link;
use crate::wire::{Header, Hop, icmp};

/// The bytes that may wait for one node, with their headers: a second of a 1 Mbit/s stream.
const MAX_WAITING: usize = 128 * 1024;
/// Longer than two copies of a broadcast are apart, and too short for a loop to look broken.
const INLET_KEPT: Duration = Duration::from_millis(200);
const MAX_INLETS: usize = 1024;
/// A two-way link that a check takes is probed if it has not been heard for this long. OLSR then
/// withdraws a dead one while the search for another loop still has an attempt left.
const UNVERIFIED: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
struct Queue {
    packets: Vec<(Header, Vec<u8>)>,
    bytes: usize,
}

#[derive(Debug)]
pub(super) struct Loops {
    /// Only for nodes that are being sought, which caps it.
    waiting: Map<NodeId, Queue>,
    /// The link on which each neighbour's source-routed broadcasts are being taken.
    inlets: ExpiringMap<NodeId, LinkId>,
}

impl Loops {
    pub fn new() -> Self {
        Self {
            waiting: Map::default(),
            inlets: ExpiringMap::new(MAX_INLETS),
        }
    }

    /// A broadcast goes out on every interface, so a neighbour that shares two is heard twice.
    pub fn is_echo(&mut self, now: Time, from: NodeId, link: LinkId) -> bool {
        let is_echo = self.inlets.get(now, &from).is_some_and(|&id| id != link);
        if !is_echo {
            self.inlets.renew(now, from, now + INLET_KEPT, || link);
        }
        is_echo
    }

    pub fn expire(&mut self, now: Time) {
        self.inlets.expire(now);
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 2] {
        let waiting = self.waiting.values().map(|queue| queue.packets.len());
        [("waiting", waiting.sum()), ("inlets", self.inlets.len())]
    }
}

impl Router {
    /// Sends a packet along its strict route, or along this node's loop if it has none yet.
    pub(super) fn steer_by_loop(
        &mut self,
        now: Time,
        mut header: Header,
        hop: Hop,
    ) -> Result<Dispatch, DropReason> {
        if !header.strict {
            let route = self.lbsr.route(now, hop.destination);
            header.route = Some(route.ok_or(DropReason::NoRoute)?);
            header.strict = true;
            header.marks.clear();
        }
        header.hop = Some(Hop {
            from: self.me,
            ..hop
        });
        let next_hop = header.named_receiver().ok_or(DropReason::Malformed)?;
        let link = unicast_link(&self.shared.links, next_hop);
        // Only data asks for feedback, and a loop's way back may carry nothing but checks.
        if let Some(id) = link.filter(|_| header.control) {
            self.shared.links.verify(now, &id, UNVERIFIED);
        }
        Ok(Dispatch::new(link, header, false))
    }

    /// Sends one packet of data, or keeps it while a way is sought. If none can be, its origin is told.
    pub(super) fn send_or_keep(&mut self, now: Time, header: Header, packet: &[u8]) {
        let sent = match self.steer(now, header.clone(), Offered::default()) {
            Ok(mut dispatch) => self.dispatch(now, &mut dispatch, &copy_of(packet)),
            Err(DropReason::NoRoute) => self.keep(now, &header, packet),
            Err(reason) => Err(reason),
        };
        sent.unwrap_or_else(|reason| self.refuse(now, reason, &header, packet));
    }

    fn keep(&mut self, now: Time, header: &Header, packet: &[u8]) -> Result<(), DropReason> {
        let node = header.hop.map(|hop| hop.destination);
        let node = node.filter(|&node| node != self.me && node.is_host());
        let node = node.ok_or(DropReason::NoRoute)?;
        if self.olsr.database().get(node).is_some() || self.olsr.neighborhood().get(node).is_some()
        {
            self.lbsr.meet(now, node);
        }
        self.lbsr.seek(now, node)?;
        if let Some(seal) = &mut self.seal
            && !self.loops.waiting.contains_key(&node)
        {
            seal.hasten(&mut self.shared.at(now), node);
        }
        let queue = self.loops.waiting.entry(node).or_default();
        let bytes = queue.bytes + size_of::<Header>() + packet.len();
        if bytes > MAX_WAITING {
            return Err(DropReason::QueueFull);
        }
        queue.bytes = bytes;
        queue.packets.push((header.clone(), packet.to_vec()));
        Ok(())
    }

    /// A packet that met a limit gets no error: its destination may well be there.
    fn refuse(&mut self, now: Time, reason: DropReason, header: &Header, packet: &[u8]) {
        self.drops.count(reason, 1);
        if let (DropReason::NoRoute | DropReason::LoopTooLong, Some(hop)) = (reason, header.hop) {
            self.send_error(now, icmp::Error::Unreachable, hop.origin, packet);
        }
    }

    pub(super) fn rebuild_addresses(&mut self, now: Time) {
        let looped = self.lbsr.prefixes(now);
        self.prefixes_changed |= self.addresses.rebuild(&self.olsr, looped);
    }

    /// Takes up the prefixes that loops have brought, and the packets whose search has ended.
    pub(super) fn follow_lbsr(&mut self, now: Time) {
        if self.lbsr.take_prefixes_changed() {
            self.rebuild_addresses(now);
        }
        for (node, outcome) in self.lbsr.take_outcomes() {
            let queue = self.loops.waiting.swap_remove(&node).unwrap_or_default();
            for (header, packet) in queue.packets {
                match outcome {
                    Ok(()) => self.send_or_keep(now, header, &packet),
                    Err(reason) => self.refuse(now, reason, &header, &packet),
                }
            }
        }
    }

    /// The source routes that packets would take, which are those that OLSR has no route beside.
    pub(super) fn source_routes(&self, now: Time) -> Vec<report::Route> {
        let ways = self.lbsr.ways(now);
        let ways: BTreeMap<_, _> = ways
            .filter(|&(node, _)| self.next_hop(node).is_none())
            .collect();
        let to_nodes = ways
            .keys()
            .map(|&node| (node.to_string(), node, RouteKind::Lbsr));
        let describe = |(destination, node, kind)| {
            let way = ways.get(&node)?;
            Some(report::Route {
                destination,
                node,
                name: self.name(node),
                kind,
                next_hop: *way.first()?,
                hops: way.len(),
                cost: None,
                time_cost: None,
                centre: None,
                path: way.to_vec(),
            })
        };
        to_nodes
            .chain(self.prefix_destinations())
            .filter_map(describe)
            .collect()
    }
}
