//! The addresses of simulated hosts, and the packets that they send.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use etherparse::{IpNumber, Ipv4HeaderSlice, PacketBuilder};

use crate::base::{InterfaceId, NodeId};
use crate::members::Membership;
use crate::router::DEFAULT_NETWORK;

const OVERLAY: u32 = Ipv4Addr::new(10, 157, 0, 0).to_bits();
pub(super) const PREFIX_LENGTH: u8 = 16;
/// 172.16.0.0/12: a /16 for each of 15 interfaces, and the last for tunnels.
const UNDERLAY: u32 = Ipv4Addr::new(172, 16, 0, 0).to_bits();
const GENEVE_PORT: u16 = 6081;
/// Discard, RFC 863.
const PORT: u16 = 9;
const TTL: u8 = 64;

/// A node's overlay address: node 0 has 10.157.0.1.
pub(super) fn address(node: usize) -> Ipv4Addr {
    Ipv4Addr::from_bits(OVERLAY + 1 + node as u32)
}

pub(super) fn id(node: usize) -> NodeId {
    address(node).into()
}

/// The inverse of [`id`].
pub(super) fn node(id: NodeId) -> usize {
    id.0.wrapping_sub(OVERLAY + 1) as usize
}

/// The membership of each node in a member network of so many, if one has room for them.
pub(super) fn memberships(nodes: usize) -> Option<impl Fn(usize) -> Option<Membership>> {
    let overlay = ipnet::Ipv4Net::new_assert(address(0), PREFIX_LENGTH);
    Membership::simulated(DEFAULT_NETWORK, overlay, nodes).ok()
}

pub(super) fn underlay(node: usize, interface: InterfaceId) -> SocketAddr {
    let bits = UNDERLAY | (interface.0 & 0xf) << 16 | (node as u32 + 1);
    (Ipv4Addr::from_bits(bits), GENEVE_PORT).into()
}

/// The inverse of [`underlay`]. A foreign address gives a number that no node has.
pub(super) fn underlay_node(address: SocketAddr) -> usize {
    match address.ip() {
        IpAddr::V4(ip) if ip.to_bits() >> 20 == UNDERLAY >> 20 => {
            (ip.to_bits() as u16 as usize).wrapping_sub(1)
        }
        _ => usize::MAX,
    }
}

/// An IPv4 UDP packet.
pub(super) fn udp(from: Ipv4Addr, to: Ipv4Addr, payload: &[u8]) -> Vec<u8> {
    udp_with_ttl(from, to, TTL, payload)
}

pub(super) fn udp_with_ttl(from: Ipv4Addr, to: Ipv4Addr, ttl: u8, payload: &[u8]) -> Vec<u8> {
    let builder = PacketBuilder::ipv4(from.octets(), to.octets(), ttl).udp(PORT, PORT);
    let mut packet = Vec::with_capacity(builder.size(payload.len()));
    builder
        .write_to_vec(&mut packet, payload)
        .expect("simulated payloads fit a packet");
    packet
}

/// The node that sent a packet, if it is UDP.
pub(super) fn udp_sender(packet: &[u8]) -> Option<usize> {
    let header = Ipv4HeaderSlice::from_slice(packet).ok()?;
    (header.protocol() == IpNumber::UDP).then(|| node(header.source_addr().into()))
}

/// An IGMPv2 report that a node's host listens to a group, or has left it.
pub(super) fn report(node: usize, group: Ipv4Addr, listens: bool) -> Vec<u8> {
    let mut message = [if listens { 0x16 } else { 0x17 }, 0, 0, 0, 0, 0, 0, 0];
    message[4..].copy_from_slice(&group.octets());
    let mut packet = Vec::new();
    PacketBuilder::ipv4(address(node).octets(), group.octets(), 1)
        .write_to_vec(&mut packet, IpNumber::IGMP, &message)
        .expect("eight bytes fit a packet");
    packet
}
