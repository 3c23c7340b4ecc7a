//! Layouts that strain the router: crowds, poor links, overloaded radios and movement.

use super::*;
use crate::router::DetourMode;
use crate::sim::field::Walk;

/// ```text
/// grid of 25 ~~~~~ line of 5
/// ```
#[test]
fn nodes_behind_a_link_that_passes_a_fifth_learn_the_whole_mesh() {
    for seed in 0..5 {
        let mut graph = Graph::grid(5, 5);
        graph.out.resize(30, Vec::new());
        (24..29).for_each(|node| graph.add(node, node + 1, Link::CLEAN));
        graph.add_one_way(24, 25, Link::lossy(0.8));
        let took = Mesh::new(graph, seed).settle();
        assert!(took < secs(20), "seed {seed}: {took:?}");
    }
}

#[test]
fn a_crowd_that_starts_at_once_soon_knows_all_names_and_stops_pulling() {
    let star: Vec<_> = (1..100).map(|leaf| (0, leaf)).collect();
    let clique: Vec<_> = (0..40).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    for pairs in [star, clique] {
        let mut mesh = Mesh::new(Graph::of(&pairs), 1);
        mesh.run_for(secs(8));
        let routes = mesh.router(1).routes(mesh.now());
        assert_eq!(routes.len(), mesh.nodes.len() - 1);
        assert!(routes.iter().all(|route| route.name.starts_with("node")));
        let frames = mesh.record(secs(5));
        assert!((frames.iter()).all(|(_, frame)| {
            !frame
                .messages()
                .any(|m| m.kind == crate::wire::Kind::Pull as u8)
        }));
    }
}

#[test]
fn probes_leave_an_overloaded_radio_to_the_data() {
    let mut mesh = Mesh::configured(Graph::ring(6), 1, |_, config| {
        config.detour = DetourMode::Off;
    });
    mesh.use_radio(1e6);
    mesh.run_for(secs(10));
    mesh.traffic = Default::default();
    for (from, to) in [(0, 3), (3, 0)] {
        mesh.start(Flow {
            size: 50,
            ..Flow::new(from, to, 400.0, secs(20))
        });
    }
    mesh.run_for(secs(20));
    let traffic = mesh.traffic;
    assert!(traffic.control_frames < traffic.data_frames, "{traffic:?}");
}

#[test]
fn routes_follow_moving_nodes() {
    const NODES: usize = 50;
    for (km_h, least) in [(5.0, 0.9), (30.0, 0.7)] {
        let field = Field::random(NODES, 1000.0, 250.0..=250.0, 1);
        let mut mesh = Mesh::new(field.graph(Link::CLEAN), 1);
        mesh.set_walking(Walk::new(field, Link::CLEAN, km_h / 3.6, 1));
        mesh.run_for(secs(10));
        mesh.traffic = Default::default();
        let flow = |from| Flow::new(from, from + NODES / 2, 10.0, secs(60));
        let flows: Vec<_> = (0..10).map(|from| mesh.start(flow(from))).collect();
        mesh.run_for(secs(60));
        let deliveries = flows.iter().map(|&flow| mesh.tally(flow).delivery());
        let delivery = deliveries.sum::<f64>() / flows.len() as f64;
        let control = mesh.traffic.control_bytes / 60 / NODES as u64;
        println!("{km_h} km/h: {delivery:.3} delivered, {control} bytes a node and second");
        assert!(delivery >= least, "{km_h} km/h: {delivery}");
    }
}
