//! Member networks: how a new roster reaches everyone, and what is left to the expelled.

use std::time::Duration;

use super::*;
use crate::airtime::{Account, Priority};
use crate::members::{Entropy, Membership, NodeKey};
use crate::sim::scene::{Scene, SceneKind};
use crate::wire::enrolment::{Enrolment, RosterMessage};

impl Mesh {
    fn revise(&mut self, change: impl FnOnce(&Membership, &mut Entropy) -> Membership) {
        let mut seed = [0; 32];
        seed[..8].copy_from_slice(&self.version(0).to_be_bytes());
        let revised = change(self.membership(0), &mut Entropy::new(seed));
        self.drive(0, |router, now| router.set_membership(now, revised));
    }

    fn expel(&mut self, node: usize) {
        self.revise(|old, entropy| old.expel(id(node), entropy).unwrap());
    }

    fn version(&self, node: usize) -> u64 {
        self.membership(node).pages().version()
    }

    /// How long it takes until all of `nodes` have the founder's roster.
    fn spread(&mut self, nodes: impl Iterator<Item = usize> + Clone) -> Duration {
        let is_done = |mesh: &mut Self| {
            nodes
                .clone()
                .all(|node| mesh.version(node) == mesh.version(0))
        };
        self.run_until(secs(120), is_done)
            .expect("the roster has not spread")
    }
}

/// ```text
/// 0 - 1 - 2
/// |       |
/// 5 - 4 - 3
/// ```
#[test]
fn the_others_refuse_the_expelled_and_go_on_talking() {
    let mut mesh = Mesh::settled_members(Graph::ring(6));
    assert!((0..6).all(|node| node == 1 || (mesh.reaches(1, node) && mesh.reaches(node, 1))));
    let through_it = mesh.start(Flow::new(0, 2, 100.0, secs(6)));
    let past_it = mesh.start(Flow::new(5, 3, 100.0, secs(6)));
    mesh.run_for(secs(2));
    mesh.expel(1);
    assert!(mesh.spread([2, 3, 4, 5].into_iter()) < secs(1));
    for node in [0, 2, 3, 4, 5] {
        assert!(
            !mesh.reaches(1, node) && !mesh.reaches(node, 1),
            "node {node}"
        );
        assert!(
            mesh.router(node)
                .neighbors(mesh.now())
                .iter()
                .all(|n| n.address != id(1))
        );
    }
    for flow in [through_it, past_it] {
        let tally = mesh.tally(flow);
        assert!(
            tally.longest_gap < secs(1) && tally.delivery() > 0.85,
            "{tally:?}"
        );
    }
    assert!(mesh.membership(1).expelled);
    assert_ne!(
        mesh.membership(1).group_key().bytes(),
        mesh.membership(0).group_key().bytes()
    );
}

#[test]
fn an_expulsion_crosses_lossy_meshes_within_three_seconds() {
    for seed in 0..6 {
        let graph = Graph::random_disc(30, 7.0, seed).with(|_, _, link| link.loss = 0.1);
        let mut mesh = Mesh::of_members(graph, seed, |_, _| ());
        mesh.run_for(secs(10));
        mesh.expel(29);
        let costs = mesh
            .graph
            .search(0, |_, to| if to == 29 { f64::INFINITY } else { 1.0 });
        let took = mesh.spread((0..29).filter(|&node| costs[node].is_finite()));
        println!("seed {seed}: {took:?}");
        assert!(took < secs(3), "seed {seed}: {took:?}");
    }
}

#[test]
fn an_expulsion_in_a_full_room_takes_little_air_and_costs_few_packets() {
    let scene = Scene {
        members: true,
        settle: secs(20),
        measure: secs(10),
        ..Scene::new(SceneKind::Room)
    };
    let mut run = scene.settled(1);
    run.mesh.expel(49);
    let frames = run.mesh.record(secs(3));
    assert_eq!(run.mesh.spread(1..49), Duration::ZERO);
    let unsealed = frames
        .iter()
        .map(|(_, frame)| &frame.bytes)
        .filter(|bytes| Enrolment::is_one(bytes));
    let bytes: usize = unsealed.map(|bytes| bytes.len()).sum();
    let outcome = run.measure();
    println!("{bytes} bytes of roster; {} delivered", outcome.delivered);
    let air = (bytes * 8) as f64 / 1e6;
    assert!(air < Account::burst(Priority::Routine), "{air} s");
    assert!(outcome.delivered >= 0.95, "{outcome:?}");
}

#[test]
fn a_member_that_missed_several_rosters_catches_up_from_any_neighbour() {
    let mut mesh = Mesh::settled_members(Graph::of(&[(0, 1), (1, 2), (0, 3), (0, 4)]));
    mesh.stop(2);
    for node in [3, 4] {
        mesh.expel(node);
        mesh.run_for(secs(200));
    }
    mesh.stop(0);
    mesh.restart(2);
    assert!(mesh.spread([2].into_iter()) < secs(1));
    mesh.run_for(secs(3));
    assert!(mesh.reaches(2, 1));
}

#[test]
fn two_parts_that_meet_again_agree_at_once() {
    let mut mesh = Mesh::settled_members(Graph::of(&[(0, 1), (1, 2), (2, 3), (0, 4)]));
    mesh.cut(1, 2);
    mesh.expel(4);
    mesh.run_for(secs(300));
    mesh.restore(1, 2);
    assert!(mesh.spread(1..4) < secs(5));
    mesh.run_for(secs(5));
    assert!(mesh.reaches(3, 0));
}

#[test]
fn rosters_go_round_a_one_way_ring_even_to_a_member_that_was_off() {
    let mut graph = Graph::one_way_ring(6);
    graph.out.push(Vec::new());
    let mut mesh = Mesh::of_members(graph, 1, |_, _| ());
    mesh.run_for(secs(10));
    mesh.stop(4);
    mesh.expel(6);
    assert!(mesh.spread(1..4) < secs(1));
    mesh.run_for(secs(100));
    mesh.restart(4);
    assert!(mesh.spread(1..6) < secs(10));

    // A restart brings back the first roster, and now the way to ask is through the whole ring.
    mesh.run_for(secs(100));
    mesh.restart(5);
    assert!(mesh.spread(1..6) < secs(10));
    mesh.run_for(secs(10));
    assert_eq!(
        mesh.run_flow(Flow::new(0, 5, 10.0, secs(3))).delivery(),
        1.0
    );
}

#[test]
fn old_and_forged_rosters_change_nothing() {
    let mut mesh = Mesh::settled_members(Graph::line(4));
    let newcomer = NodeKey::new([77; 32]).public();
    mesh.revise(|old, entropy| old.admit([(newcomer, "new")], entropy).unwrap());
    let (old, recording) = (mesh.membership(0).clone(), mesh.record(secs(2)));
    mesh.expel(3);
    mesh.spread(1..3);

    let from = host::underlay(3, InterfaceId(0));
    for (_, frame) in &recording {
        mesh.inject(2, from, &frame.bytes);
    }
    for mut page in old.pages().iter().cloned() {
        page.version = u64::MAX;
        mesh.inject(
            2,
            from,
            &old.founder.tag(RosterMessage::Page(page)).datagram(false),
        );
    }
    mesh.run_for(secs(2));
    assert_eq!(mesh.version(2), mesh.version(0));
    assert_eq!(mesh.router(2).status(mesh.now()).drops["forged"], 1);
    assert!(mesh.reaches(2, 0) && !mesh.reaches(3, 2));
}

#[test]
fn asking_for_the_roster_without_end_takes_little_air() {
    let mut mesh = Mesh::settled_members(Graph::line(2));
    let summary = RosterMessage::Summary(Default::default());
    let request = mesh.membership(0).founder.tag(summary).datagram(false);
    let mut pages = 0;
    for _ in 0..3000 {
        mesh.inject(0, host::underlay(9, InterfaceId(0)), &request);
        let frames = mesh.record(millis(20));
        pages += frames
            .iter()
            .filter(|(_, frame)| frame.bytes.len() > 300)
            .count();
    }
    assert!((1..=96 + 120).contains(&pages), "{pages}");
}
