//!   0 --- 1 --- 2      Node 1 is told, in an open network, of far more than there is room for.

use ipnet::Ipv4Net;

use super::*;
use crate::base::NodeId;
use crate::wire::control::Packet;
use crate::wire::{
    Body, Envelope, Header, Hello, HelloLink, Hna, LinkType, NeighborType, Quality, Tc, TimeByte,
};

/// A node that does not exist.
fn phantom(number: usize) -> NodeId {
    NodeId(0x0b00_0000 + number as u32)
}

/// Node 1 hears a broadcast with one message, as if from the place of node `at`.
fn tell<B: Body>(mesh: &mut Mesh, (at, from): (usize, NodeId), origin: (NodeId, u16), body: &B) {
    let envelope = Envelope {
        validity: TimeByte::LONGEST,
        sequence: origin.1,
        ..Envelope::direct(origin.0)
    };
    let (mut messages, mut datagram) = (Vec::new(), Vec::new());
    envelope.write(B::KIND as u8, &mut messages, |out| body.write(out));
    let header = Header {
        vni: mesh.nodes[1].config.vni(),
        control: true,
        ..Header::default()
    };
    header.write(&mut datagram);
    let packet = Packet {
        from,
        to: NodeId::ALL,
        sequence: 0,
        messages: &messages,
    };
    packet.write(&mut datagram);
    mesh.inject(1, host::underlay(at, InterfaceId(0)), &datagram);
}

fn hello() -> Hello {
    Hello {
        interval: TimeByte::LONGEST,
        willingness: 3,
        more_before: false,
        more_after: false,
        crowd: None,
        links: Vec::new(),
    }
}

/// The liar, a two-way neighbour of node 1 that never has to answer.
const LIAR: (usize, NodeId) = (9, NodeId(0x0a9d_0909));

fn with_liar() -> Mesh {
    let mut mesh = Mesh::configured(Graph::line(3), 1, |node, config| {
        config
            .announce
            .extend((node == 2).then(|| "192.0.2.0/24".parse::<ipnet::IpNet>().unwrap()));
    });
    mesh.run_for(secs(5));
    let mut greeting = hello();
    greeting.more_after = true;
    greeting.links.push(HelloLink {
        node: id(1),
        link_type: LinkType::Symmetric,
        neighbor_type: NeighborType::Symmetric,
        metric: Quality::PERFECT.into(),
        routing_mpr: false,
    });
    tell(&mut mesh, LIAR, (LIAR.1, 0), &greeting);
    mesh
}

fn tell_links(mesh: &mut Mesh, origin: NodeId, links: impl Iterator<Item = NodeId>) {
    let tc = Tc {
        ansn: 0,
        whole: true,
        links: links.map(|node| (node, Quality::PERFECT.into())).collect(),
    };
    tell(mesh, LIAR, (origin, 0), &tc);
}

fn table(mesh: &Mesh, name: &str) -> usize {
    mesh.router(1).status(mesh.now()).tables[name]
}

#[test]
fn a_crowd_of_senders_displaces_no_neighbor() {
    let mut mesh = Mesh::new(Graph::line(3), 1);
    mesh.run_for(secs(5));
    let flow = mesh.start(Flow::new(0, 2, 20.0, secs(4)));
    for number in 0..3000 {
        let node = phantom(number);
        tell(&mut mesh, (10 + number, node), (node, 0), &hello());
        mesh.run_for(millis(1));
    }
    assert_eq!(table(&mesh, "links"), 1024);
    mesh.run_for(secs(2));
    assert_eq!(mesh.tally(flow).delivery(), 1.0);
}

#[test]
fn an_endless_tree_of_nodes_fills_the_topology_only_so_far() {
    const BRANCHES: usize = 100;
    let mut mesh = with_liar();
    let children = |number: usize| (1..=BRANCHES).map(move |i| phantom(number * BRANCHES + i));
    tell_links(&mut mesh, LIAR.1, children(0).chain([id(1)]));
    for number in 1..7000 {
        let parent = Some((number - 1) / BRANCHES).filter(|&n| n > 0);
        let parent = parent.map_or(LIAR.1, phantom);
        tell_links(&mut mesh, phantom(number), children(number).chain([parent]));
        if [BRANCHES, 3000].contains(&number) {
            mesh.run_for(millis(600));
        }
    }
    mesh.run_for(secs(2));
    assert!((4000..=4096).contains(&table(&mesh, "topology")));
    let reachable = mesh.router(1).status(mesh.now()).reachable;
    assert!((4096..=2 * 4096).contains(&reachable), "{reachable}");
    mesh.restart(2);
    mesh.run_for(secs(5));
    assert!(mesh.reaches(1, 2) && mesh.reaches(1, 0));
}

#[test]
fn a_flood_of_prefixes_displaces_none_that_is_in_use() {
    let mut mesh = with_liar();
    tell_links(&mut mesh, LIAR.1, (0..4).map(phantom).chain([id(1)]));
    let mut prefixes = (0x0c00_0000..).map(|bits: u32| Ipv4Net::new_assert(bits.into(), 32));
    for origin in (0..4).map(phantom) {
        for sequence in 0..40 {
            let hna = Hna(prefixes.by_ref().take(Hna::MAX_PREFIXES).collect());
            tell(&mut mesh, LIAR, (origin, sequence), &hna);
        }
    }
    mesh.run_for(secs(1));
    assert_eq!(table(&mesh, "prefixes"), 16_384);
    let held = mesh.router(1).remote_prefixes();
    assert!(held.contains(&"192.0.2.0/24".parse().unwrap()));

    // The liar is nearer than its phantoms, and comes too late all the same.
    let late = Hna(prefixes.take(9).collect());
    tell(&mut mesh, LIAR, (LIAR.1, 0), &late);
    mesh.run_for(secs(1));
    assert!(mesh.router(1).remote_prefixes() == held);
}
