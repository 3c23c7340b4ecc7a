//! Packets that were queued for a link that has failed, or lost on it, go another way.

use super::Router;
use crate::base::{DropReason, LinkId, Map, NodeId, Time};
use crate::datapath::{Lane, Packet, copy_of};
use crate::detour::Offered;
use crate::wire::Header;

/// What going another way takes from a packet's hop limit of 128, so that it can do so twice. Packets
/// that wander round a jam for longer congest the ways round it.
const REROUTE_HOPS: u8 = 48;

impl Router {
    /// Moves the packets of links that are silent or gone. Those with no other way stay with a
    /// silent link, which may answer again.
    pub(super) fn leave_failed_links(&mut self, now: Time) {
        let links = &self.shared.links;
        let has_failed = |lane: &Lane| match lane.link() {
            Some(id) => (links.get(&id)).is_none_or(|link| link.is_silent() || !link.is_two_way()),
            None => !self.interfaces.contains(lane.interface),
        };
        for lane in Vec::from_iter(self.datapath.busy_lanes().filter(has_failed)) {
            let link = lane.link().and_then(|id| self.shared.links.get(&id));
            let is_gone = link.is_none_or(|link| !link.is_two_way());
            let headers = self.datapath.headers(lane).filter(|_| !is_gone);
            let mut staying = Map::from_iter(headers.filter_map(|h| Some((destination(&h)?, h))));
            staying.retain(|_, header| self.link_for(now, header) == lane.link());

            let moves =
                |h: &Header| destination(h).map_or(is_gone, |to| !staying.contains_key(&to));
            let packets = self.datapath.withdraw(now, lane, moves);
            let mut salvaged = Vec::new();
            for packet in packets {
                match resumed(&packet) {
                    Ok(header) => salvaged.push((header, packet)),
                    Err(reason) => {
                        self.drops.count(reason, 1);
                        self.datapath.recycle(packet);
                    }
                }
            }
            if !salvaged.is_empty() {
                log::debug!("{} packets leave the link to {:?}", salvaged.len(), lane.to);
                self.salvage(now, salvaged);
            }
        }
    }

    /// Sends what a congested link has lost by the detour round it, if this node has one.
    pub(super) fn reroute_undeliverable(&mut self, now: Time) {
        while let Some((link, packet)) = self.datapath.poll_undeliverable() {
            let steered =
                resumed(&packet).map(|header| self.steer(now, header, Offered::default()));
            match steered {
                Ok(Ok(mut dispatch)) if dispatch.link != Some(link) => {
                    self.datapath.counters.rerouted += 1;
                    let sent = self.dispatch(now, &mut dispatch, &copy_of(packet.payload()));
                    sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
                }
                _ => self.datapath.counters.given_up += 1,
            }
            self.datapath.recycle(packet);
        }
    }

    /// The link that a packet would take now.
    pub(super) fn link_for(&mut self, now: Time, header: &Header) -> Option<LinkId> {
        self.steer(now, header.clone(), Offered::default())
            .ok()?
            .link
    }
}

/// `None` for multicast, which mends its own paths.
fn destination(header: &Header) -> Option<NodeId> {
    let hop = header.hop.filter(|_| header.multicast.is_none())?;
    Some(hop.destination)
}

/// The header with which a queued packet is steered anew.
fn resumed(packet: &Packet) -> Result<Header, DropReason> {
    let header = packet.header().filter(|h| destination(h).is_some());
    let mut header = header.ok_or(DropReason::NoRoute)?;
    if let Some(hop) = &mut header.hop {
        hop.limit = (hop.limit.checked_sub(REROUTE_HOPS)).ok_or(DropReason::HopLimit)?;
    }
    // A way round that this node planned is planned again from what it knows now.
    if !header.strict && header.hop.is_some_and(|hop| hop.origin == hop.from) {
        header.route = None;
        header.marks.clear();
    }
    Ok(header)
}
