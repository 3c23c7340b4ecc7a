//! Neighbourhood, flooding and routes.

use std::collections::BTreeSet;

use super::*;
use crate::wire;

/// How many messages of one kind and origin each frame has.
fn carried(frame: &Frame, kind: wire::Kind, origin: usize) -> usize {
    let flooded = frame.messages().filter(|m| m.envelope.ttl > 1);
    flooded
        .filter(|m| m.kind == kind as u8 && m.envelope.origin == id(origin))
        .count()
}

fn component(mesh: &Mesh, node: usize) -> Vec<usize> {
    let costs = mesh.graph.best_costs(node).into_iter().enumerate();
    costs
        .filter(|(_, cost)| cost.is_finite())
        .map(|(n, _)| n)
        .collect()
}

fn name_at(mesh: &Mesh, observer: usize, node: usize) -> Option<String> {
    let routes = mesh.router(observer).routes(mesh.now());
    routes
        .into_iter()
        .find(|route| route.node == id(node))
        .map(|route| route.name)
}

#[test]
fn a_line_of_ten_works_within_a_second_of_whichever_host_starts_last() {
    for seed in 0..30 {
        let last = seed as usize % 10;
        let mut mesh = Mesh::new(Graph::line(10), seed);
        mesh.stop(last);
        mesh.run_for(millis(seed * seed * 30));
        mesh.restart(last);
        let both_ways = |mesh: &mut Mesh| mesh.route(0, 9).and(mesh.route(9, 0)).is_some();
        let took = mesh.run_until(millis(700), both_ways);
        assert!(took.is_some(), "seed {seed}");
    }
}

#[test]
fn routes_equal_a_plain_search_and_mprs_cover_every_two_hop_node() {
    for seed in 0..20 {
        let mut mesh = Mesh::new(Graph::random_disc(40, 5.0 + seed as f64 / 2.0, seed), seed);
        mesh.run_for(secs(3));
        for node in 0..40 {
            let costs = mesh.graph.best_costs(node);
            for (to, cost) in costs.iter().enumerate() {
                let hops = mesh.route(node, to).map(|route| route.len() as f64 - 1.0);
                assert_eq!(
                    hops.unwrap_or(f64::INFINITY),
                    *cost,
                    "seed {seed}: {node} to {to}"
                );
            }
            let mprs = mesh
                .router(node)
                .neighbors(mesh.now())
                .into_iter()
                .filter(|n| n.mpr);
            let behind = mprs.flat_map(|mpr| mesh.graph.links(host::node(mpr.address)));
            let covered: BTreeSet<_> = behind.map(|(to, _)| to).collect();
            let mut two_hop = (0..40).filter(|&to| costs[to] == 2.0);
            assert!(
                two_hop.all(|to| covered.contains(&to)),
                "seed {seed}: node {node}"
            );
        }
    }
}

#[test]
fn a_flood_reaches_all_through_fewer_than_all() {
    for seed in 0..10 {
        let mut mesh = Mesh::new(Graph::random_disc(50, 12.0, seed), seed);
        mesh.run_for(secs(60));
        mesh.drive(0, |router, now| router.handle_shutdown(now));
        let mut senders = Vec::new();
        mesh.run_tapped(millis(150), |_, frame| {
            if frame.to.is_none() && carried(frame, wire::Kind::LqTc, 0) > 0 {
                senders.push(frame.from);
            }
            // Only the goodbye leaves node 0, and no repair by unicast helps the flood.
            frame.to.is_none() && (frame.from != 0 || senders == [0])
        });
        let hearers = senders.iter().flat_map(|&from| mesh.graph.links(from));
        let reached: BTreeSet<_> = hearers.map(|(to, _)| to).chain([0]).collect();
        assert_eq!(
            Vec::from_iter(reached.clone()),
            component(&mesh, 0),
            "seed {seed}"
        );
        let relays = BTreeSet::from_iter(&senders).len();
        assert!(
            relays * 4 <= reached.len() * 3,
            "seed {seed}: {relays} relays"
        );
    }
}

#[test]
fn a_restarted_node_is_heard_at_once_with_no_storm() {
    for seed in 0..20 {
        let mut mesh = Mesh::new(Graph::random_disc(30, 9.0, seed), seed);
        mesh.run_for(secs(60));
        let others = &component(&mesh, 0)[1..];
        mesh.nodes[0].config.name = "reborn".into();
        mesh.restart(0);
        let mut frames = mesh.record(millis(1500));
        for &other in others {
            assert_eq!(
                name_at(&mesh, other, 0).as_deref(),
                Some("reborn"),
                "seed {seed}"
            );
            assert!(mesh.route(0, other).is_some(), "seed {seed}");
        }
        // Periodic HELLOs may still change who needs which of its links.
        frames.extend(mesh.record(secs(5)));
        let later = mesh.record(secs(10));
        let copies = |frames: &[(Time, Frame)]| -> usize {
            frames
                .iter()
                .map(|(_, frame)| carried(frame, wire::Kind::LqTc, 0))
                .sum()
        };
        assert!(
            copies(&frames) <= 4 * 30,
            "seed {seed}: {}",
            copies(&frames)
        );
        assert_eq!(copies(&later), 0, "seed {seed}");
    }
}

#[test]
fn an_idle_grid_sends_under_90_bytes_a_second_per_node() {
    const ETHERNET_IP_UDP: usize = 42;
    let mut mesh = Mesh::new(Graph::grid(5, 5), 1);
    mesh.run_for(secs(25));
    let frames = mesh.record(secs(120));
    let bytes: usize = frames
        .iter()
        .map(|(_, f)| f.bytes.len() + ETHERNET_IP_UDP)
        .sum();
    assert!(bytes / 120 / 25 <= 90, "{}", bytes / 120 / 25);
}

/// ```text
/// 0 -- 1 -- 2
///  \       /
///   3 --- 4
/// ```
#[test]
fn a_node_of_willingness_0_is_reached_but_never_relays() {
    let graph = Graph::of(&[(0, 1), (1, 2), (0, 3), (3, 4), (4, 2)]);
    let mut mesh = Mesh::configured(graph, 1, |node, config| {
        config.willingness = if node == 1 { 0 } else { 3 };
    });
    mesh.run_for(secs(2));
    assert_eq!(mesh.route(0, 2), Some(vec![0, 3, 4, 2]));
    assert!(mesh.reaches(0, 1) && mesh.reaches(1, 4));
    mesh.cut(3, 4);
    mesh.run_for(secs(10));
    assert_eq!(mesh.route(0, 2), None);
}

#[test]
fn a_hub_with_more_neighbours_than_one_message_holds_joins_them_all() {
    let spokes: Vec<_> = (1..=160).map(|leaf| (0, leaf)).collect();
    let mut mesh = Mesh::new(Graph::of(&spokes), 1);
    let frames = mesh.record(secs(8));
    assert!(
        frames
            .iter()
            .all(|(_, f)| f.bytes.len() <= wire::SAFE_DATAGRAM)
    );
    assert!((1..160).all(|leaf| mesh.route(leaf, leaf + 1) == Some(vec![leaf, 0, leaf + 1])));
    mesh.run_for(secs(10));
    assert_eq!(mesh.router(0).status(mesh.now()).counters.links_lost, 0);
}

#[test]
fn a_node_joins_the_media_of_its_interfaces() {
    let graph = Graph::line(5).with(|a, b, link| link.interface = InterfaceId(a.min(b) as u32));
    let mut mesh = Mesh::new(graph, 1);
    assert!(mesh.settle() < secs(1));
    assert!(mesh.reaches(0, 4));
}

#[test]
fn routes_move_at_once_after_a_goodbye() {
    let mut mesh = Mesh::new(Graph::ring(6), 1);
    mesh.run_for(secs(10));
    mesh.shut_down(1);
    mesh.run_for(millis(100));
    assert_eq!(mesh.route(0, 2), Some(vec![0, 5, 4, 3, 2]));
    assert_eq!(mesh.router(4).next_hop(id(1)), None);
}

#[test]
fn two_meshes_merge_and_forget_each_other_when_they_part() {
    let mut mesh = Mesh::new(Graph::line(12), 1);
    mesh.cut(5, 6);
    mesh.run_for(secs(30));
    mesh.restore(5, 6);
    assert!(mesh.settle() < secs(3));
    mesh.cut(5, 6);
    mesh.run_for(secs(100));
    assert_eq!(mesh.router(0).status(mesh.now()).tables["topology"], 6);
}
