//! Names of nodes, interfaces and links.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};

/// A node's identity: its first overlay IPv4 address.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(from = "Ipv4Addr", into = "Ipv4Addr")]
pub(crate) struct NodeId(pub u32);

impl NodeId {
    /// Every neighbour, as the addressee of a datagram.
    pub const ALL: Self = Self(u32::MAX);

    pub fn address(self) -> Ipv4Addr {
        self.0.into()
    }

    /// Whether a host could have this address.
    pub fn is_host(self) -> bool {
        let address = self.address();
        !(address.is_unspecified()
            || address.is_loopback()
            || address.is_multicast()
            || address.is_broadcast())
    }
}

impl From<Ipv4Addr> for NodeId {
    fn from(address: Ipv4Addr) -> Self {
        Self(address.into())
    }
}

impl From<NodeId> for Ipv4Addr {
    fn from(node: NodeId) -> Self {
        node.address()
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address().fmt(f)
    }
}

impl fmt::Debug for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address().fmt(f)
    }
}

/// The driver's name for one underlay interface: a medium on which a broadcast reaches neighbours.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterfaceId(pub u32);

impl InterfaceId {
    /// The way to peers, which are reached by unicast through whatever route the host has.
    /// It always exists, and is never asked to broadcast.
    pub const PEERS: Self = Self(u32::MAX);
}

/// One way of hearing a neighbour: an interface, and the underlay address that it sends from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct LinkId {
    pub interface: InterfaceId,
    pub remote: SocketAddr,
}
