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
/// Longer than the gap between the copies of one broadcast, but so short that losing the link does
/// not make a loop time out.
const ACCEPTED_LINK_KEPT: Duration = Duration::from_millis(200);
const MAX_ACCEPTED_LINKS: usize = 1024;
/// A link that carries a loop's keep-alive is probed if it has not been heard for this long. OLSR
/// then withdraws a dead one while the search for another loop still has an attempt left.
const PROBE_AFTER: Duration = Duration::from_millis(500);

#[derive(Debug, Default)]
struct Queue {
    packets: Vec<(Header, Vec<u8>)>,
    bytes: usize,
}

#[derive(Debug)]
pub(super) struct Loops {
    /// One queue for each search under way, so the limit on those bounds it.
    waiting: Map<NodeId, Queue>,
    /// The link on which each neighbour's source-routed broadcasts are being taken.
    accepted_links: ExpiringMap<NodeId, LinkId>,
}

impl Loops {
    pub fn new() -> Self {
        Self {
            waiting: Map::default(),
            accepted_links: ExpiringMap::new(MAX_ACCEPTED_LINKS),
        }
    }

    /// A broadcast goes out on every interface, so a neighbour that shares two is heard twice.
    pub fn is_duplicate(&mut self, now: Time, from: NodeId, link: LinkId) -> bool {
        let is_duplicate = self
            .accepted_links
            .get(now, &from)
            .is_some_and(|&id| id != link);
        if !is_duplicate {
            self.accepted_links
                .renew(now, from, now + ACCEPTED_LINK_KEPT, || link);
        }
        is_duplicate
    }

    pub fn expire(&mut self, now: Time) {
        self.accepted_links.expire(now);
    }

    pub fn table_sizes(&self) -> [(&'static str, usize); 2] {
        let waiting = self.waiting.values().map(|queue| queue.packets.len());
        [
            ("waiting", waiting.sum()),
            ("inlets", self.accepted_links.len()),
        ]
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
        // Only data asks a link for feedback, and a loop's return half may carry none.
        if let Some(id) = link.filter(|_| header.control) {
            self.shared.links.verify(now, &id, PROBE_AFTER);
        }
        Ok(Dispatch::new(link, header, false))
    }

    /// Sends one packet of data, or buffers it while a loop is sought. Failing that, tells its origin.
    pub(super) fn send_or_buffer(&mut self, now: Time, header: Header, packet: &[u8]) {
        let sent = match self.steer(now, header.clone(), Offered::default()) {
            Ok(mut dispatch) => self.dispatch(now, &mut dispatch, &copy_of(packet)),
            Err(DropReason::NoRoute) => self.buffer(now, &header, packet),
            Err(reason) => Err(reason),
        };
        sent.unwrap_or_else(|reason| self.refuse(now, reason, &header, packet));
    }

    fn buffer(&mut self, now: Time, header: &Header, packet: &[u8]) -> Result<(), DropReason> {
        let node = header.hop.map(|hop| hop.destination);
        let node = node.filter(|&node| node != self.me && node.is_host());
        let node = node.ok_or(DropReason::NoRoute)?;
        if self.olsr.database().get(node).is_some() || self.olsr.neighborhood().get(node).is_some()
        {
            self.lbsr.note_existing(now, node);
        }
        self.lbsr.seek(now, node)?;
        if let Some(seal) = &mut self.seal
            && !self.loops.waiting.contains_key(&node)
        {
            seal.prioritise(&mut self.shared.at(now), node);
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

    /// A packet dropped for a full queue or table gets no ICMP error: its destination may well be there.
    fn refuse(&mut self, now: Time, reason: DropReason, header: &Header, packet: &[u8]) {
        self.drops.count(reason, 1);
        if let (DropReason::NoRoute | DropReason::LoopTooLong, Some(hop)) = (reason, header.hop) {
            self.send_error(now, icmp::Error::Unreachable, hop.origin, packet);
        }
    }

    pub(super) fn rebuild_addresses(&mut self, now: Time) {
        let lbsr_prefixes = self.lbsr.prefixes(now);
        self.prefixes_changed |= self.addresses.rebuild(&self.olsr, lbsr_prefixes);
    }

    /// Takes up the prefixes that loops have brought, and the packets whose search has ended.
    pub(super) fn apply_lbsr_results(&mut self, now: Time) {
        if self.lbsr.take_prefixes_changed() {
            self.rebuild_addresses(now);
        }
        for (node, outcome) in self.lbsr.take_outcomes() {
            let queue = self.loops.waiting.swap_remove(&node).unwrap_or_default();
            for (header, packet) in queue.packets {
                match outcome {
                    Ok(()) => self.send_or_buffer(now, header, &packet),
                    Err(reason) => self.refuse(now, reason, &header, &packet),
                }
            }
        }
    }

    /// LBSR's routes to the nodes that OLSR cannot reach.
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
