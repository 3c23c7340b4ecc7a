//! Link sensing, ETX and LMR.

use super::*;

fn cost(mesh: &Mesh, from: usize, to: usize) -> Option<f64> {
    let neighbors = mesh.router(from).neighbors(mesh.now());
    neighbors.into_iter().find(|n| n.address == id(to))?.cost
}

/// ```text
/// 0 ~~~~~ 2
///  \     /
///     1
/// ```
#[test]
fn two_clean_hops_win_over_a_link_that_loses_half() {
    for seed in 0..20 {
        let mut mesh = Mesh::new(Graph::ring(3), seed);
        // The link is bad from the start, or turns so later.
        mesh.run_for(secs(seed % 2 * 60));
        mesh.set_loss(0, 2, 0.5);
        mesh.run_for(secs(20 + seed % 2 * 10));
        let tally = mesh.run_flow(Flow::new(0, 2, 20.0, secs(60)));
        assert!(
            tally.delivery() >= 0.97,
            "seed {seed}: {}",
            tally.delivery()
        );
    }
}

#[test]
fn a_link_that_loses_a_fifth_is_never_declared_dead() {
    for (seed, per_second) in [(1, 100.0), (2, 1.0), (3, 0.01)] {
        let mut mesh = Mesh::new(Graph::ring(5).with(|_, _, link| link.loss = 0.2), seed);
        mesh.run_for(secs(5));
        mesh.run_flow(Flow::new(0, 2, per_second, secs(600)));
        for node in 0..5 {
            assert_eq!(mesh.router(node).status(mesh.now()).counters.links_lost, 0);
        }
    }
}

#[test]
fn an_idle_link_that_is_cut_is_withdrawn_within_eight_seconds_and_comes_back_whole() {
    let mut mesh = Mesh::new(Graph::ring(4), 1);
    mesh.run_for(secs(30));
    mesh.cut(0, 1);
    mesh.run_for(secs(8));
    assert_eq!(mesh.route(0, 1), Some(vec![0, 3, 2, 1]));
    mesh.restore(0, 1);
    mesh.run_for(secs(3));
    assert_eq!(cost(&mesh, 0, 1), Some(1.0));
}

#[test]
fn a_link_that_turns_one_way_is_not_used() {
    let mut mesh = Mesh::new(Graph::ring(4), 1);
    mesh.run_for(secs(10));
    mesh.change_one_way(0, 1, |link| link.cut = true);
    let tally = mesh.run_flow(Flow::new(0, 1, 100.0, secs(30)));
    assert!(tally.longest_gap <= millis(500), "{:?}", tally.longest_gap);
    assert_eq!((cost(&mesh, 0, 1), cost(&mesh, 1, 0)), (None, None));
    assert_eq!(mesh.router(0).status(mesh.now()).one_way_neighbors, 1);
}

#[test]
fn a_cost_moves_by_at_most_r_a_second_and_every_node_routes_by_it() {
    let mut mesh = Mesh::configured(Graph::line(3), 1, |_, config| config.lmr = Some(1.1));
    mesh.run_for(secs(60));
    mesh.set_loss(1, 2, 0.5);
    let mut costs = vec![1.0];
    for _ in 0..60 {
        mesh.run_for(secs(1));
        costs.push(cost(&mesh, 1, 2).unwrap());
    }
    assert!(
        costs
            .windows(2)
            .all(|w| w[1] / w[0] <= 1.1 && w[0] / w[1] <= 1.1),
        "{costs:?}"
    );
    assert!(costs[60] > 2.5, "{costs:?}");
    let agree = |mesh: &mut Mesh| {
        let far = mesh.router(0).routes(mesh.now())[1].cost;
        far == cost(mesh, 1, 2).map(|last| 1.0 + last)
    };
    assert!(mesh.run_until(secs(2), agree).is_some());
}

#[test]
fn a_new_link_gets_its_real_cost_without_creeping() {
    let graph = Graph::line(2).with(|_, _, link| link.loss = 0.5);
    for seed in 0..10 {
        let mut mesh = Mesh::configured(graph.clone(), seed, |_, config| config.lmr = Some(1.01));
        mesh.run_for(secs(15));
        let cost = cost(&mesh, 0, 1).unwrap();
        assert!((2.2..7.5).contains(&cost), "seed {seed}: {cost}");
    }
}

/// On a ring of four under steady load, each second for ten minutes: the next hop from 0 to 2, and
/// which of the two ways measures better.
fn choices(link: Link, seed: u64) -> [usize; 2] {
    let mut mesh = Mesh::new(Graph::ring(4).with(|_, _, each| *each = link), seed);
    mesh.run_for(secs(120));
    mesh.start(Flow::at_rate(0, 2, 130.0, secs(600)));
    let (mut routed, mut measured) = (Vec::new(), Vec::new());
    for _ in 0..600 {
        mesh.run_for(secs(1));
        let etx_by = |relay| -> f64 {
            let links = mesh.router(relay).neighbors(mesh.now()).into_iter();
            links.filter_map(|link| link.etx).sum()
        };
        measured.push(etx_by(1) < etx_by(3));
        routed.push(mesh.router(0).next_hop(id(2)));
    }
    measured.dedup();
    routed.dedup();
    [routed.len() - 1, measured.len() - 1]
}

/// A packet takes 15 ms on these links, so a cost that followed the loaded round trip would rise.
#[test]
fn load_does_not_make_equal_paths_flap() {
    let slow = Link {
        rate: 300e3,
        ..Link::CLEAN
    };
    assert_eq!(choices(slow, 1)[0], 0);
}

#[test]
fn chance_does_not_make_equal_paths_flap() {
    let runs = (0..4).map(|seed| choices(Link::lossy(0.05), seed));
    let [routed, measured] = runs.fold([0, 0], |a, b| [a[0] + b[0], a[1] + b[1]]);
    assert!(
        routed * 5 <= measured && measured > 20,
        "{routed}, {measured}"
    );
}

#[test]
fn a_relay_is_back_within_three_seconds_of_a_restart_or_a_freeze() {
    for seed in 0..10 {
        let mut mesh = Mesh::new(Graph::line(3), seed);
        mesh.run_for(secs(10));
        mesh.start(Flow::new(0, 2, 20.0, secs(60)));
        mesh.stop(1);
        mesh.run_for(millis(seed * 1700));
        if seed % 2 == 0 {
            mesh.restart(1);
        } else {
            mesh.thaw(1);
        }
        mesh.run_for(secs(1));
        assert!(mesh.reaches(0, 2) && mesh.reaches(2, 0), "seed {seed}");
    }
}

#[test]
fn a_peer_that_is_set_on_one_side_makes_a_two_way_link() {
    let graph = Graph::line(3).with(|a, b, link| {
        if a + b == 3 {
            link.interface = InterfaceId::PEERS;
        }
    });
    let mut mesh = Mesh::new(graph, 1);
    mesh.drive(1, |router, now| router.set_peers(now, &[]));
    let callee = host::underlay(1, InterfaceId::PEERS);
    mesh.drive(2, |router, now| router.set_peers(now, &[callee]));
    assert!(mesh.settle() < secs(1));
    assert!(mesh.reaches(0, 2) && mesh.reaches(2, 0));
}

/// An access point holds broadcasts for up to 300 ms, and passes unicast at once.
#[test]
fn a_hello_that_a_greeting_has_overtaken_does_not_end_the_link() {
    let mut mesh = Mesh::new(Graph::line(2), 1);
    let mut held = None;
    mesh.run_tapped(millis(300), |_, frame| {
        let is_held = frame.from == 0 && frame.to.is_none();
        is_held.then(|| held.get_or_insert_with(|| frame.bytes.clone()));
        !is_held
    });
    let links = |mesh: &Mesh| {
        let status = mesh.router(1).status(mesh.now());
        (status.neighbors, status.counters.links_lost)
    };
    assert_eq!(links(&mesh), (1, 0));
    mesh.inject(1, host::underlay(0, InterfaceId(0)), &held.unwrap());
    assert_eq!(links(&mesh), (1, 0));
}
