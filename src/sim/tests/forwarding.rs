//! What happens to a unicast packet on its way.

use etherparse::{Icmpv4Type, PacketBuilder, SlicedPacket, TransportSlice};

use super::*;
use crate::router::MTU;

fn line(nodes: usize) -> Mesh {
    let mut mesh = Mesh::new(Graph::line(nodes), 1);
    mesh.run_for(secs(2));
    mesh
}

/// The sender and type of the only packet that node 0 has received.
fn icmp_error(mesh: &mut Mesh) -> (std::net::Ipv4Addr, Icmpv4Type) {
    let [packet] = &mesh.received(0)[..] else {
        panic!("not one reply");
    };
    let packet = SlicedPacket::from_ip(packet).unwrap();
    let Some(TransportSlice::Icmpv4(icmp)) = packet.transport else {
        panic!("not ICMP");
    };
    (
        packet
            .net
            .unwrap()
            .ipv4_ref()
            .unwrap()
            .header()
            .source_addr(),
        icmp.icmp_type(),
    )
}

#[test]
fn each_relay_lowers_the_ttl_and_answers_when_it_runs_out() {
    let mut mesh = line(5);
    for ttl in 1..=3 {
        mesh.send(0, &host::udp_with_ttl(address(0), address(4), ttl, b"x"));
        mesh.run_for(millis(50));
        let (from, kind) = icmp_error(&mut mesh);
        assert_eq!(from, address(ttl.into()));
        assert!(matches!(kind, Icmpv4Type::TimeExceeded(_)));
    }
    mesh.send(0, &host::udp_with_ttl(address(0), address(4), 4, b"x"));
    mesh.run_for(millis(50));
    assert_eq!(
        mesh.received(4),
        [host::udp_with_ttl(address(0), address(4), 1, b"x")]
    );
}

#[test]
fn no_route_gives_unreachable() {
    let mut mesh = line(2);
    for to in [address(77), [192, 0, 2, 1].into()] {
        mesh.send(0, &host::udp(address(0), to, b"x"));
        mesh.run_for(secs(10));
        assert!(matches!(
            icmp_error(&mut mesh).1,
            Icmpv4Type::DestinationUnreachable(_)
        ));
    }
}

#[test]
fn ipv6_is_carried_like_ipv4() {
    let mut mesh = line(3);
    let [from, to] = [0, 2].map(|node| mesh.nodes[node].config.address6().addr().octets());
    let packet = |hop_limit| {
        let mut packet = Vec::new();
        PacketBuilder::ipv6(from, to, hop_limit)
            .udp(9, 9)
            .write(&mut packet, b"x")
            .unwrap();
        packet
    };
    mesh.send(0, &packet(64));
    mesh.send(0, &packet(1));
    mesh.run_for(millis(50));
    assert_eq!(mesh.received(2), [packet(63)]);
    let error = mesh.received(0).pop().unwrap();
    let transport = SlicedPacket::from_ip(&error).unwrap().transport;
    assert!(matches!(transport, Some(TransportSlice::Icmpv6(icmp)) if icmp.type_u8() == 3));
}

#[test]
fn full_size_packets_cross_a_narrow_link_whether_or_not_its_ends_know() {
    for known in [true, false] {
        let narrow = |link: &mut Link| link.max_datagram = 1252;
        let graph = Graph::line(4).with(|a, b, link| {
            if known && a + b == 3 {
                narrow(link);
            }
        });
        let mut mesh = Mesh::new(graph, 1);
        mesh.change(1, 2, narrow);
        mesh.run_for(secs(2));
        let flow = Flow::new(0, 3, 20.0, secs(130));
        let tally = mesh.run_flow(Flow {
            size: MTU - 28,
            ..flow
        });
        assert!(
            tally.sent - tally.delivered <= if known { 0 } else { 12 },
            "{tally:?}"
        );
    }
}

/// On a ring of eight, the link from 2 to 3 is cut and no TC gets through. Node 1 knows of it from
/// node 2's HELLO and turns packets back to node 0, which does not know and sends them to node 1.
#[test]
fn packets_arrive_while_two_nodes_disagree_and_their_tables_form_a_loop() {
    let mut mesh = Mesh::new(Graph::ring(8), 1);
    mesh.run_for(secs(10));
    mesh.cut(2, 3);
    let no_tcs =
        |_, frame: &Frame| !(frame.messages()).any(|m| m.kind == crate::wire::Kind::LqTc as u8);
    mesh.run_tapped(secs(12), no_tcs);
    let next_hop = |node| mesh.router(node).next_hop(id(3));
    assert_eq!((next_hop(0), next_hop(1)), (Some(id(1)), Some(id(0))));

    let flow = mesh.start(Flow::new(0, 3, 50.0, secs(1)));
    mesh.run_tapped(secs(2), no_tcs);
    let tally = mesh.tally(flow);
    assert_eq!(tally.delivery(), 1.0, "{tally:?}");
    assert!(tally.paths.keys().all(|path| path.len() <= 8), "{tally:?}");
}

#[test]
fn a_malformed_datagram_is_counted() {
    let mut mesh = line(2);
    for datagram in [&b""[..], b"\x00", b"\xc0\x00\x08\x00\x00\x00\x00\x00"] {
        mesh.inject(0, host::underlay(1, InterfaceId(0)), datagram);
    }
    assert_eq!(mesh.drops()["malformed"], 3);
}

#[test]
fn networks_of_different_names_ignore_each_other() {
    let mut mesh = Mesh::configured(Graph::line(2), 1, |node, config| {
        config.network = node.to_string()
    });
    mesh.run_for(secs(2));
    let status = mesh.router(0).status(mesh.now());
    assert_eq!((status.neighbors, status.one_way_neighbors), (0, 0));
    assert_eq!(status.strangers[0].reason, "other_network");
}

#[test]
fn the_host_is_given_nothing_for_a_network_that_it_never_announced() {
    let mut mesh = line(2);
    mesh.send(0, &host::udp(address(0), address(1), b"astray"));
    let mut held = Vec::new();
    mesh.run_tapped(millis(1), |_, frame| {
        held.extend((frame.kind == Kind::Data).then(|| frame.bytes.to_vec()));
        frame.kind != Kind::Data
    });
    let destination = held[0].len() - b"astray".len() - 8 - 4;
    held[0][destination..][..4].copy_from_slice(&[192, 168, 1, 1]);
    mesh.inject(1, host::underlay(0, InterfaceId(0)), &held[0]);
    mesh.run_for(millis(1));
    assert!(mesh.received(1).is_empty());
    assert_eq!(mesh.router(1).status(mesh.now()).drops["not_announced"], 1);
}
