//! The underlay interfaces, and the lanes that a broadcast takes.

use std::net::SocketAddr;

use rand::Rng as _;

use crate::base::{InterfaceId, LinkId, Map, Rng};
use crate::datapath::Lane;
use crate::link::Links;
use crate::wire::SAFE_DATAGRAM;

/// What fits 1500 bytes of IPv6. A peer behind a narrower path is found out by probing.
const PEER_DATAGRAM: usize = 1452;

#[derive(Debug)]
struct Interface {
    name: String,
    max_datagram: usize,
    /// Of the last control broadcast.
    sequence: u16,
}

#[derive(Debug)]
pub(super) struct Interfaces {
    interfaces: Map<InterfaceId, Interface>,
    /// The peers that this node calls. Those that call it are known by their links.
    pub peers: Vec<SocketAddr>,
}

impl Interfaces {
    pub fn new(rng: &mut Rng) -> Self {
        let mut interfaces = Self {
            interfaces: Map::default(),
            peers: Vec::new(),
        };
        interfaces.insert(InterfaceId::PEERS, "peer", PEER_DATAGRAM, rng);
        interfaces
    }

    pub fn insert(&mut self, id: InterfaceId, name: &str, max_datagram: usize, rng: &mut Rng) {
        let known = self.interfaces.get(&id);
        let interface = Interface {
            name: name.to_owned(),
            max_datagram: max_datagram.max(SAFE_DATAGRAM),
            sequence: known.map_or_else(|| rng.random(), |known| known.sequence),
        };
        // Peers come last, so that the copies for a crowd of callers cannot fill the control queue
        // ahead of the broadcasts.
        self.interfaces.insert_sorted(id, interface);
    }

    pub fn remove(&mut self, id: InterfaceId) {
        if id != InterfaceId::PEERS {
            self.interfaces.shift_remove(&id);
        }
    }

    pub fn contains(&self, id: InterfaceId) -> bool {
        self.interfaces.contains_key(&id)
    }

    pub fn name(&self, id: InterfaceId) -> &str {
        self.interfaces.get(&id).map_or("", |known| &known.name)
    }

    /// Those on which there may be someone to send to.
    pub fn active(&self, links: &Links) -> impl Iterator<Item = InterfaceId> + use<'_> {
        let has_peers = !self.peers.is_empty() || links.has_senders(InterfaceId::PEERS);
        let ids = self.interfaces.keys().copied();
        ids.filter(move |&id| has_peers || id != InterfaceId::PEERS)
    }

    pub fn next_sequence(&mut self, id: InterfaceId) -> u16 {
        self.interfaces.get_mut(&id).map_or(0, |interface| {
            interface.sequence = interface.sequence.wrapping_add(1);
            interface.sequence
        })
    }

    /// Where a broadcast on `interface` goes: to the medium, or as a copy to each peer.
    pub fn lanes(&self, interface: InterfaceId, links: &Links) -> impl Iterator<Item = Lane> {
        let to_peers = interface == InterfaceId::PEERS;
        let peers = to_peers.then(|| {
            // A sender that has never been a neighbour may be a recording from a forged address.
            let heard = links
                .iter()
                .filter(|(_, link)| !link.is_stranger())
                .map(|(id, _)| id);
            let calls_in =
                move |id: &LinkId| id.interface == interface && !self.peers.contains(&id.remote);
            let callers = heard.filter(calls_in).map(|id| id.remote);
            self.peers.iter().copied().chain(callers).map(Some)
        });
        let targets = peers
            .into_iter()
            .flatten()
            .chain((!to_peers).then_some(None));
        targets.map(move |to| Lane { interface, to })
    }

    /// The lanes of a broadcast on every interface.
    pub fn all_lanes(&self, links: &Links) -> impl Iterator<Item = Lane> {
        self.interfaces
            .keys()
            .flat_map(move |&id| self.lanes(id, links))
    }

    /// The largest datagram that gets across a lane.
    pub fn max_datagram(&self, lane: Lane, links: &Links) -> usize {
        let narrow = match lane.link() {
            Some(id) => links.get(&id).is_some_and(|link| link.is_narrow()),
            None => {
                (links.iter()).any(|(id, link)| id.interface == lane.interface && link.is_narrow())
            }
        };
        let interface = self.interfaces.get(&lane.interface).filter(|_| !narrow);
        interface.map_or(SAFE_DATAGRAM, |interface| interface.max_datagram)
    }
}
