//!   0 --- 1 --- 2 --- 3
//!
//! Node 1 gets 100,000 damaged copies of what it has heard.

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};

use super::*;
use crate::base::Rng;
use crate::wire::Header;

const COPIES: usize = 100_000;

/// What node 1 hears from the start: of each protocol some.
fn heard(mesh: &mut Mesh) -> Vec<Frame> {
    let mut frames = mesh.record(secs(2));
    let (broadcast, group) = ([10, 157, 255, 255].into(), [239, 1, 2, 3].into());
    for _ in 0..5 {
        for to in [address(3), address(1), address(99), broadcast, group] {
            mesh.send(0, &host::udp(address(0), to, &[0; 200]));
        }
        mesh.send(3, &host::udp(address(3), address(0), &[0; 200]));
        frames.extend(mesh.record(secs(1)));
    }
    let frames = frames.into_iter().map(|(_, frame)| frame);
    let reaches = |f: &Frame| [0, 2].contains(&f.from) && f.to.is_none_or(|to| to == 1);
    frames.filter(reaches).collect()
}

fn damage(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.random_range(0..bytes.len());
    let run = at..bytes.len().min(at + rng.random_range(1..=4));
    match rng.random_range(0..5) {
        0 => bytes.truncate(at),
        1 => bytes.extend(rng.random::<[u8; 8]>()),
        2 => bytes[at] ^= 1 << rng.random_range(0..8),
        3 => rng.fill(&mut bytes[run]),
        _ => bytes[run].fill(if rng.random() { 0xff } else { 0 }),
    }
}

/// Without its inner UDP checksum, damage to a control datagram reaches the protocols.
fn strip_checksum(bytes: &mut [u8]) {
    if let Ok((Header { control: true, .. }, len)) = Header::parse(bytes) {
        bytes[len + 26..len + 28].fill(0);
    }
}

/// Takes twenty seconds.
fn bombard(mesh: &mut Mesh, frames: &[Frame], prepare: fn(&mut [u8]), seed: u64) {
    let mut rng = Rng::seed_from_u64(seed);
    for _ in 0..COPIES / 50 {
        for _ in 0..50 {
            let frame = frames.choose(&mut rng).unwrap();
            let mut bytes = frame.bytes.to_vec();
            prepare(&mut bytes);
            damage(&mut bytes, &mut rng);
            mesh.replay(1, frame, &bytes);
        }
        mesh.run_for(millis(10));
    }
}

fn recovers(prepare: fn(&mut [u8]), seed: u64) {
    let mut mesh = Mesh::new(Graph::line(4), seed);
    let frames = heard(&mut mesh);
    bombard(&mut mesh, &frames, prepare, seed);
    mesh.run_for(secs(24));
    let flows = [(0, 3), (3, 0), (1, 3), (0, 1)]
        .map(|(from, to)| mesh.start(Flow::new(from, to, 10.0, secs(10))));
    mesh.run_for(secs(11));
    for flow in flows {
        assert_eq!(mesh.tally(flow).delivery(), 1.0, "seed {seed}, {flow:?}");
    }
    mesh.run_for(secs(150));
    for node in 0..4 {
        let status = mesh.router(node).status(mesh.now());
        let known = (status.reachable, status.tables["topology"]);
        assert_eq!(known, (3, 4), "seed {seed}, node {node}");
    }
}

#[test]
fn an_open_node_routes_again_within_25_seconds_and_forgets_the_rest() {
    recovers(|_| {}, 1);
}

#[test]
fn it_does_so_too_if_the_damage_gets_past_the_checksum() {
    (0..3).for_each(|seed| recovers(strip_checksum, seed));
}

#[test]
fn a_keyed_nodes_flows_go_on_throughout() {
    let mut mesh = Mesh::keyed(Graph::line(4), 1);
    let frames = heard(&mut mesh);
    let flow = mesh.start(Flow::new(0, 3, 100.0, secs(20)));
    bombard(&mut mesh, &frames, |_| {}, 1);
    mesh.run_for(secs(1));
    let (tally, status) = (mesh.tally(flow), mesh.router(1).status(mesh.now()));
    assert_eq!((tally.delivery(), tally.duplicates), (1.0, 0));
    assert!(status.drops.values().sum::<u64>() >= COPIES as u64);
    assert_eq!(status.counters.links_lost, 0);
}
