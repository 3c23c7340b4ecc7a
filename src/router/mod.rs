//! Joins the protocols and decides each packet's fate.

mod config;
pub(crate) mod report;

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

pub use config::{Config, ConfigError};
pub(crate) use config::{
    DEFAULT_LMR, DEFAULT_NETWORK, DetourMode, MAX_ALIASES, MAX_ANNOUNCED, MAX_NAME, MTU,
};

use crate::base::{DropReason, InterfaceId, Time};

/// Datagrams to send, back to back, all to one place.
#[derive(Debug)]
#[non_exhaustive]
pub struct Transmit<'a> {
    /// Where they leave.
    pub interface: InterfaceId,
    /// The neighbour's underlay address, or `None` to broadcast.
    pub to: Option<SocketAddr>,
    /// Whether they are control traffic, which must not wait behind data.
    pub control: bool,
    /// The UDP payloads: at most 64 of them and 65,000 bytes, as UDP segmentation offload takes them.
    pub bytes: &'a [u8],
    /// The length of each but the last, which may be shorter.
    pub segment_size: usize,
}

/// IP packets for the host, in order.
#[derive(Clone, Debug)]
pub struct Packets<'a> {
    bytes: &'a [u8],
}

impl<'a> Iterator for Packets<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        Some(std::mem::take(&mut self.bytes)).filter(|bytes| !bytes.is_empty())
    }
}

/// IP packets of one flow, all of one length but perhaps the last, that are written out only
/// once their place in a ring is known. A segmentation offload is thus cut with a single copy.
pub(crate) trait Train {
    /// Bytes that begin with the IP header which the packets share.
    fn header(&self) -> &[u8];
    fn count(&self) -> usize;
    fn packet_len(&self, index: usize) -> usize;
    /// Appends exactly `packet_len(index)` bytes.
    fn write(&self, index: usize, out: &mut Vec<u8>);
}

/// Something that the driver must act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    /// [`Router::remote_prefixes`] has changed.
    PrefixesChanged,
    /// Another node has this one's automatic address and the better claim. Start a new router
    /// with another address, and do not say goodbye from this one.
    AddressLost,
}

/// A datagram as it would be in an open network.
#[derive(Debug)]
pub(crate) struct Captured {
    pub interface: InterfaceId,
    /// `None` for a broadcast that this node sent.
    pub remote: Option<SocketAddr>,
    pub outgoing: bool,
    pub datagram: Vec<u8>,
}

/// One node of a mesh.
///
/// A router does no I/O, reads no clock and draws all randomness from its seed. Its driver feeds
/// it through the `handle_*` methods, each with the present time, and after any number of those:
///
/// 1. sends what [`poll_transmit`](Self::poll_transmit) gives, until it gives `None`;
/// 2. hands the host what [`poll_packets`](Self::poll_packets) gives;
/// 3. calls [`handle_timeout`](Self::handle_timeout) once [`poll_timeout`](Self::poll_timeout)
///    has come.
///
/// No input makes it panic or grow without bound.
pub struct Router {
    config: Config,
}

#[allow(unused_variables, missing_docs)]
impl Router {
    /// In a keyed network `seed` must be secret, random and new at each start.
    pub fn new(config: Config, seed: [u8; 32], now: Time) -> Self {
        Self { config }
    }
    /// Adds an interface, or says that it has changed. `max_datagram` is the largest UDP payload.
    pub fn add_interface(&mut self, now: Time, id: InterfaceId, name: &str, max_datagram: usize) {}
    pub fn remove_interface(&mut self, now: Time, id: InterfaceId) {}
    /// The resolved `--peer` addresses. Peers that call in are learnt by the router itself.
    pub(crate) fn set_peers(&mut self, now: Time, peers: &[SocketAddr]) {}
    /// While an interface is blocked its data waits in the rings. Control is given out regardless.
    pub(crate) fn set_blocked(&mut self, id: InterfaceId, blocked: bool) {}
    pub(crate) fn set_capture(&mut self, on: bool) {}
    pub fn handle_datagram(
        &mut self,
        now: Time,
        interface: InterfaceId,
        from: SocketAddr,
        datagram: &mut [u8],
    ) {
    }
    /// Datagrams back to back, each `segment_size` long but perhaps the last.
    pub fn handle_datagrams(
        &mut self,
        now: Time,
        interface: InterfaceId,
        from: SocketAddr,
        bytes: &mut [u8],
        segment_size: usize,
    ) {
    }
    /// An IP packet from the host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {}
    pub(crate) fn handle_train(&mut self, now: Time, train: &impl Train) {}
    /// The radio needed `retries` more tries for its last `frames` frames to a neighbour.
    pub(crate) fn handle_retries(
        &mut self,
        now: Time,
        interface: InterfaceId,
        to: IpAddr,
        frames: u32,
        retries: u32,
    ) {
    }
    /// The driver had to drop what it was given.
    pub(crate) fn handle_drop(&mut self, reason: DropReason, packets: usize) {}
    /// The machine slept or the process was frozen. `seed` must be new.
    pub(crate) fn handle_wake(&mut self, now: Time, seed: [u8; 32]) {}
    /// Queues a goodbye. Send it, then drop the router.
    pub fn handle_shutdown(&mut self, now: Time) {}
    pub fn handle_timeout(&mut self, now: Time) {}
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit<'_>> {
        None
    }
    /// Every packet that has arrived for the host since the last call.
    pub fn poll_packets(&mut self) -> Packets<'_> {
        Packets { bytes: &[] }
    }
    pub(crate) fn poll_event(&mut self) -> Option<Event> {
        None
    }
    pub(crate) fn poll_capture(&mut self) -> Option<Captured> {
        None
    }
    pub fn poll_timeout(&self) -> Time {
        Time::NEVER
    }
    /// Prefixes and further addresses of reachable nodes, which the host should route here.
    pub(crate) fn remote_prefixes(&self) -> Vec<IpNet> {
        Vec::new()
    }
    pub(crate) fn status(&self, now: Time) -> report::Status {
        unimplemented!()
    }
    pub(crate) fn neighbors(&self, now: Time) -> Vec<report::Neighbor> {
        Vec::new()
    }
    pub(crate) fn routes(&self, now: Time) -> Vec<report::Route> {
        Vec::new()
    }
    /// The next hop towards a node, cheaply.
    pub(crate) fn next_hop(&self, to: crate::base::NodeId) -> Option<crate::base::NodeId> {
        None
    }
    pub(crate) fn topology(&self, now: Time) -> report::Topology {
        unimplemented!()
    }
}
