//! Routes by time: distance, speed, several paths to one neighbour, and links that are seldom heard.

use rand::{Rng as _, SeedableRng as _};

use super::*;
use crate::base::Rng;

const CABLE: InterfaceId = InterfaceId(1);

/// The mean, over all pairs, of the ETX of the route divided by the least possible.
fn cost_ratio(mesh: &Mesh) -> f64 {
    let (graph, nodes) = (&mesh.graph, mesh.nodes.len());
    let ratios = (0..nodes).flat_map(|from| {
        let best = graph.best_costs(from);
        (0..nodes).filter(move |&to| to != from).map(move |to| {
            let path = mesh
                .route(from, to)
                .unwrap_or_else(|| panic!("{from} to {to}"));
            path.windows(2).map(|w| graph.etx(w[0], w[1])).sum::<f64>() / best[to]
        })
    });
    ratios.sum::<f64>() / (nodes * (nodes - 1)) as f64
}

#[test]
fn links_that_are_clean_one_way_and_nearly_dead_the_other_are_left_alone() {
    for (seed, back) in [(1, 0.01), (2, 0.02), (3, 0.1)] {
        let mut graph = Graph::line(21);
        for far in 2..21 {
            graph.add_one_way(0, far, Link::CLEAN);
            graph.add_one_way(far, 0, Link::lossy(1.0 - back));
        }
        for mut mesh in [Mesh::new(graph.clone(), seed), Mesh::keyed(graph, seed)] {
            mesh.run_for(secs(60));
            assert!(cost_ratio(&mesh) <= 1.25, "{back}: {}", cost_ratio(&mesh));
        }
    }
}

#[test]
fn so_are_links_that_are_seldom_heard_in_either_direction() {
    for seed in 0..4 {
        let mut rng = Rng::seed_from_u64(seed);
        let mut graph = Graph::grid(6, 5);
        for _ in 0..25 {
            let (a, b) = (rng.random_range(0..30), rng.random_range(0..30));
            if a != b && graph.links(a).all(|(to, _)| to != b) {
                let mut poor = || Link::lossy(rng.random_range(0.85..0.99));
                graph.add_one_way(a, b, poor());
                graph.add_one_way(b, a, [poor(), Link::CLEAN][(a + b) % 2]);
            }
        }
        let mut mesh = Mesh::keyed(graph, seed);
        mesh.run_for(secs(60));
        assert!(
            cost_ratio(&mesh) <= 1.25,
            "seed {seed}: {}",
            cost_ratio(&mesh)
        );
    }
}

/// ```text
/// 0 ······· 2     75 ms each way
///   \     /
///      1
/// ```
#[test]
fn two_local_hops_win_over_a_distant_one_which_is_still_there_when_they_fail() {
    let mut graph = Graph::line(3);
    let distant = Link {
        delay: millis(75),
        ..Link::CLEAN
    };
    graph.add(0, 2, distant);
    let mut mesh = Mesh::keyed(graph, 1);
    mesh.run_for(secs(5));
    assert_eq!(mesh.route(0, 2), Some(vec![0, 1, 2]));
    let route = mesh.router(0).routes(mesh.now()).remove(1);
    assert_eq!((route.cost, route.time_cost), (Some(2.0), Some(2.0)));

    mesh.cut(1, 2);
    let tally = mesh.run_flow(Flow::new(0, 2, 50.0, secs(10)));
    assert!(tally.delivery() > 0.95, "{tally:?}");
    let route = mesh.router(0).routes(mesh.now()).remove(1);
    assert_eq!(route.cost, Some(1.0));
    assert!(
        (130.0..150.0).contains(&route.time_cost.unwrap()),
        "{route:?}"
    );
}

#[test]
fn a_distant_neighbor_is_never_taken_for_a_silent_one() {
    let mut mesh = Mesh::keyed(Graph::line(2).with(|_, _, l| l.delay = millis(150)), 1);
    mesh.run_for(secs(5));
    mesh.start(Flow::new(0, 1, 2.0, secs(60)));
    for _ in 0..6000 {
        mesh.run_for(millis(10));
        assert_eq!(mesh.router(0).detours(mesh.now()).links.len(), 0);
    }
}

#[test]
fn a_neighbor_that_scans_for_three_seconds_keeps_its_link() {
    for (seed, per_second) in (0..12).zip([0.01, 2.0, 100.0].into_iter().cycle()) {
        let mut mesh = Mesh::keyed(Graph::line(2), seed);
        mesh.start(Flow::new(0, 1, per_second, secs(60)));
        mesh.run_for(secs(20) + millis(seed * 170));
        mesh.cut(0, 1);
        mesh.run_for(secs(3));
        mesh.restore(0, 1);
        mesh.run_for(secs(10));
        let lost = |node| mesh.router(node).status(mesh.now()).counters.links_lost;
        assert_eq!(lost(0) + lost(1), 0, "seed {seed}");
    }
}

#[test]
fn the_quicker_of_two_paths_to_a_neighbor_carries_its_data_and_the_other_takes_over() {
    let mut graph = Graph::line(2).with(|_, _, link| link.delay = millis(20));
    let cable = Link {
        interface: CABLE,
        ..Link::CLEAN
    };
    graph.add(0, 1, cable);
    let mut mesh = Mesh::keyed(graph, 1);
    mesh.run_for(secs(5));
    let tally = mesh.run_flow(Flow::new(0, 1, 100.0, secs(2)));
    assert!(tally.mean_delay < millis(2), "{tally:?}");

    mesh.graph = (mesh.graph.clone()).with(|_, _, link| link.cut = link.interface == CABLE);
    let tally = mesh.run_flow(Flow::new(0, 1, 100.0, secs(2)));
    assert!(tally.longest_gap < millis(350), "{tally:?}");
    let neighbors = mesh.router(0).neighbors(mesh.now());
    let chosen = neighbors.iter().find(|link| link.path.chosen).unwrap();
    assert!(
        (39.0..43.0).contains(&chosen.path.rtt_ms.unwrap()),
        "{chosen:?}"
    );
}

/// Offers 10 Mbit/s of TCP segments from node 0 to node 2, and gives the Mbit/s of the last second.
fn bulk(mesh: &mut Mesh, seconds: u32) -> f64 {
    let mut segment = Vec::new();
    let builder = etherparse::PacketBuilder::ipv4(address(0).octets(), address(2).octets(), 64);
    (builder.tcp(1, 1, 0, 0).write(&mut segment, &[0; 1210])).unwrap();
    let mut second = || {
        for _ in 0..1000 {
            mesh.send(0, &segment);
            mesh.run_for(millis(1));
        }
        mesh.received(2).len() as f64 / 100.0
    };
    (0..seconds).fold(0.0, |_, _| second())
}

#[test]
fn a_link_that_tcp_finds_slow_is_left_for_two_fast_hops_and_not_tried_again() {
    let mut mesh = Mesh::keyed(Graph::ring(3), 1);
    mesh.change(0, 2, |link| link.rate = 3e6);
    mesh.run_for(secs(5));
    assert!(bulk(&mut mesh, 2) > 9.9);
    let rate = mesh.router(0).neighbors(mesh.now())[1].path.rate.unwrap();
    assert!(rate.abs_diff(3_000_000) < 300_000, "{rate}");
    mesh.run_for(secs(600));
    assert_eq!(mesh.route(0, 2), Some(vec![0, 1, 2]));
}
