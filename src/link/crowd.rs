//! How many nodes share the air of one interface.

use std::time::Duration;

use super::{Link, Links};
use crate::base::{InterfaceId, LinkId, Time};
use crate::wire::Crowd;

/// A sender without a link counts for this long after it was last heard.
const STRANGER_COUNTS: Duration = Duration::from_secs(20);
/// Round one radio there is room for five nodes that do not hear each other. A node with more
/// than five times its neighbours' neighbours is a hub of separate links, such as tunnels.
const HUB_RATIO: u16 = 5;
/// Loss slows control down by this factor at most, since it may be distance and not collisions.
const LEAST_RECEPTION: f64 = 0.8;

impl Links {
    fn on(&self, interface: InterfaceId) -> impl Iterator<Item = &Link> {
        let here = move |(id, link): (&LinkId, _)| (id.interface == interface).then_some(link);
        self.links.iter().filter_map(here)
    }

    /// Whether anybody has lately been heard on an interface, a neighbour or not.
    pub fn has_senders(&self, interface: InterfaceId) -> bool {
        self.on(interface).next().is_some()
    }

    /// What this node's HELLOs say of the crowd. Each peer has a path of its own, and so no crowd.
    pub fn crowd(&self, now: Time, interface: InterfaceId) -> Crowd {
        self.count(now, interface).0
    }

    /// The crowd, and the median of the neighbours' own.
    fn count(&self, now: Time, interface: InterfaceId) -> (Crowd, u16) {
        let counts = |link: &&Link| {
            link.heard || (link.is_stranger() && now < link.last_heard + STRANGER_COUNTS)
        };
        let shared = self
            .on(interface)
            .filter(|_| interface != InterfaceId::PEERS);
        // One node may be heard at several addresses, and a recording of it at any number.
        let mut heard: Vec<_> = (shared.filter(counts))
            .map(|link| (link.node, link.settled_crowd.unwrap_or(u16::MAX)))
            .collect();
        heard.sort_unstable();
        heard.dedup_by_key(|&mut (node, _)| node);
        heard.sort_unstable_by_key(|&(_, nodes)| nodes);
        let nodes = heard.len().min((Crowd::MAX_NODES - 1).into()) as u16 + 1;
        let median = heard.get(heard.len() / 2).map_or(nodes, |heard| heard.1);
        let hub = nodes > median.saturating_mul(HUB_RATIO);
        (Crowd { nodes, hub }, median)
    }

    /// Into how many separate neighbourhoods the links of an interface fall: one, except at a hub.
    pub fn neighborhoods(&self, now: Time, interface: InterfaceId) -> f64 {
        match self.count(now, interface) {
            (Crowd { nodes, hub: true }, median) => f64::from(nodes) / f64::from(median.max(1)),
            _ => 1.0,
        }
    }

    /// The number by which this node divides a neighbourhood's air: the size of the largest
    /// neighbourhood that it is part of, and more where broadcasts are being lost.
    pub fn divisor(&self, now: Time, interface: InterfaceId) -> f64 {
        let (own, median) = self.count(now, interface);
        let heard = || self.on(interface).filter(|link| link.heard);
        let theirs = heard().filter_map(|link| link.crowd.filter(|crowd| !crowd.hub));
        let nodes = match own.hub {
            true => median,
            false => theirs.fold(own.nodes, |most, crowd| {
                most.max(crowd.nodes.min(own.nodes * HUB_RATIO))
            }),
        };
        let mut ratios: Vec<_> = heard().map(|link| link.reception.ratio()).collect();
        ratios.sort_unstable_by(f64::total_cmp);
        let reception = ratios.get(ratios.len() / 2).copied().unwrap_or(1.0);
        f64::from(nodes) / reception.max(LEAST_RECEPTION)
    }
}
