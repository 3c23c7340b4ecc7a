//! Control keeps within its share of the air, whatever happens to the mesh.

use std::time::Duration;

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};

use super::*;
use crate::airtime::{Account, Cast, Priority, SHARE};
use crate::base::Rng;
use crate::sim::scene::{Scene, SceneKind};
use crate::wire::control::FRAMING_LEN;
use crate::wire::{Header, seal};

const STORM: Duration = secs(90);
const CALM: Duration = secs(20);

/// Runs a keyed mesh, and adds to `air` the seconds that each node's frames take.
fn run_metered(mesh: &mut Mesh, span: Duration, air: &mut [f64]) {
    mesh.run_tapped(span, |_, frame| {
        let len = frame.bytes.len() - Header::BARE_LEN - seal::OVERHEAD - FRAMING_LEN;
        let cast = frame.to.map_or(Cast::Broadcast, |_| Cast::Unicast);
        air[frame.from] += cast.frame_time(len).as_secs_f64();
        true
    });
}

/// The most air that any node and its neighbours have taken together.
fn busiest(graph: &Graph, air: &[f64]) -> f64 {
    let around = |node| air[node] + graph.links(node).map(|(to, _)| air[to]).sum::<f64>();
    (0..graph.nodes()).map(around).fold(0.0, f64::max)
}

/// One random event: a link breaks, turns one-way or returns, or a node looks for nobody.
fn disturb(mesh: &mut Mesh, rng: &mut Rng) {
    let node = rng.random_range(0..mesh.nodes.len());
    let Some(&(neighbor, _)) = mesh.graph.out[node].choose(rng) else {
        return;
    };
    match rng.random_range(0..7) {
        0 => mesh.cut(node, neighbor),
        1 => mesh.change_one_way(node, neighbor, |link| link.cut = true),
        2 => {
            let nobody = address(1000 + rng.random_range(0..9000));
            mesh.send(node, &host::udp(address(node), nobody, b"anyone?"));
        }
        _ => mesh.restore(node, neighbor),
    }
}

#[test]
fn a_neighborhood_keeps_to_its_budget_in_a_storm_and_is_idle_half_a_minute_after_it() {
    let mut fullest: f64 = 0.0;
    for seed in 0..6 {
        let mut rng = Rng::seed_from_u64(seed);
        let nodes = rng.random_range(4..=45);
        let degree = [6.0, 14.0, 400.0][seed as usize % 3];
        let loss = [0.0, rng.random_range(0.05..0.3)][seed as usize % 2];
        let whole = Graph::random_disc(nodes, degree, seed).with(|_, _, link| link.loss = loss);
        let calm = |mesh: &mut Mesh| {
            let mut air = vec![0.0; nodes];
            run_metered(mesh, CALM, &mut air);
            busiest(&whole, &air)
        };
        let mut mesh = Mesh::keyed(whole.clone(), seed);
        mesh.run_for(secs(40));
        let idle = calm(&mut mesh);

        let (mut air, end) = (vec![0.0; nodes], mesh.now() + STORM);
        while mesh.now() < end {
            disturb(&mut mesh, &mut rng);
            run_metered(&mut mesh, secs(1) / nodes as u32, &mut air);
        }
        let budget = SHARE * STORM.as_secs_f64() + Account::burst(Priority::Traffic);
        let used = busiest(&whole, &air) / budget;
        assert!(used <= 1.0, "seed {seed}: {used} of the budget");
        fullest = fullest.max(used);

        mesh.graph = whole.clone();
        mesh.run_for(secs(30));
        let after = calm(&mut mesh);
        // Where a fifth is lost, short cuts pass for loss, and measuring that away takes minutes.
        let limit = if loss < 0.2 {
            1.5 * idle
        } else {
            SHARE * CALM.as_secs_f64()
        };
        assert!(
            after <= limit,
            "seed {seed}: {after} s, and {idle} s before"
        );
    }
    assert!(
        fullest > 0.6,
        "the storms take only {fullest} of the budget"
    );
}

/// Version 0.1 delivers 5% here, and broadcasts 4,000 bytes a node a second.
#[test]
fn a_room_of_thirty_on_one_radio_channel_delivers_everything_and_is_quiet() {
    let scene = Scene {
        nodes: 30,
        settle: secs(15),
        measure: secs(5),
        ..Scene::new(SceneKind::Room)
    };
    let outcome = scene.run(1);
    assert!(outcome.delivered >= 0.99, "{outcome:?}");
    assert!(outcome.broadcast_bytes_per_node_s <= 240.0, "{outcome:?}");
}

#[test]
fn hellos_do_not_grow_with_the_crowd_and_still_tell_every_link() {
    let pairs: Vec<_> = (0..70).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut mesh = Mesh::new(Graph::of(&pairs), 1);
    mesh.run_for(secs(60));
    let frames = mesh.record(secs(20));
    assert!(frames.iter().all(|(_, frame)| frame.bytes.len() < 200));
    assert_eq!(mesh.router(0).topology(mesh.now()).links.len(), 70 * 69);

    mesh.cut(5, 6);
    mesh.run_for(secs(25));
    assert_eq!(mesh.router(0).topology(mesh.now()).links.len(), 70 * 69 - 2);
    assert_eq!(mesh.route(5, 6).map(|path| path.len()), Some(3));
}

#[test]
fn status_gives_the_share_of_the_air_and_names_a_crowded_channel() {
    let pairs: Vec<_> = (0..60).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut mesh = Mesh::keyed(Graph::of(&pairs), 1);
    let air = |mesh: &Mesh| mesh.router(0).status(mesh.now()).air.remove(0);
    mesh.run_for(secs(2));
    assert!(air(&mesh).crowded, "{:?}", air(&mesh));

    mesh.run_for(secs(70));
    let mut taken = vec![0.0; 60];
    run_metered(&mut mesh, CALM, &mut taken);
    let (air, share) = (air(&mesh), taken.iter().sum::<f64>() / CALM.as_secs_f64());
    assert_eq!((air.nodes, air.crowded), (60, false));
    assert!((air.share / share - 1.0).abs() < 0.15, "{air:?}, {share}");
    assert!((air.own_share * 60.0 / share - 1.0).abs() < 0.3, "{air:?}");
}
