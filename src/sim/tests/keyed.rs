//! Keyed networks: who gets in, how soon, and what a recording is worth.

use std::collections::BTreeSet;
use std::time::Duration;

use super::*;
use crate::Key;
use crate::router::report::LinkState;

const SECRET: &[u8] = b"plain as day, plain as day";

impl Mesh {
    pub fn keyed(graph: Graph, seed: u64) -> Self {
        Self::configured(graph, seed, |_, config| config.key = Some(key(1)))
    }

    /// Hands `node` a frame as if from its sender.
    pub fn replay(&mut self, node: usize, frame: &Frame, bytes: &[u8]) {
        self.inject(node, host::underlay(frame.from, frame.interface), bytes);
    }

    fn dropped(&self, node: usize, reason: &str) -> u64 {
        self.router(node).status(self.now()).drops[reason]
    }

    fn whisper(&mut self, from: usize, to: usize) {
        self.send(from, &host::udp(address(from), address(to), SECRET));
    }
}

fn key(byte: u8) -> Key {
    Key::from_bytes([byte; 32])
}

fn shows_secret(bytes: &[u8]) -> bool {
    bytes.windows(8).any(|window| window == &SECRET[..8])
}

/// All that node 0 of two sent, from its start until it had delivered some packets.
fn recorded_pair() -> (Mesh, Vec<Frame>) {
    let mut mesh = Mesh::keyed(Graph::line(2), 1);
    let mut frames = mesh.record(secs(1));
    for _ in 0..20 {
        mesh.whisper(0, 1);
        frames.extend(mesh.record(millis(100)));
    }
    assert_eq!(mesh.received(1).len(), 20);
    let frames = frames.into_iter().map(|(_, frame)| frame);
    (mesh, frames.filter(|frame| frame.from == 0).collect())
}

#[test]
fn a_line_of_ten_routes_within_a_second() {
    for seed in 0..20 {
        let took = Mesh::keyed(Graph::line(10), seed).settle();
        assert!(took < secs(1), "seed {seed}: {took:?}");
    }
}

#[test]
fn a_one_way_ring_answers_within_three_seconds_of_its_last_start() {
    for (seed, late) in (0..).zip([0, 40, 700, 5_000, 33_000, 41_000].repeat(3)) {
        let mut mesh = Mesh::keyed(Graph::one_way_ring(6), seed);
        let last = seed as usize % 5;
        mesh.stop(last);
        mesh.run_for(millis(late));
        mesh.restart(last);
        let start = mesh.now();
        for (from, to) in [(0, 3), (3, 0)] {
            mesh.whisper(from, to);
            let heard = |mesh: &mut Mesh| mesh.received(to).iter().any(|p| shows_secret(p));
            assert!(mesh.run_until(secs(3), heard).is_some(), "seed {seed}");
        }
        assert!(mesh.now() - start < secs(3), "seed {seed}");
    }
}

#[test]
fn a_node_of_a_one_way_ring_is_back_soon_after_a_restart() {
    let mut mesh = Mesh::keyed(Graph::one_way_ring(6), 1);
    mesh.run_for(secs(30));
    for node in [1, 3, 4] {
        let flow = mesh.start(Flow::new(0, 3, 20.0, secs(15)));
        mesh.run_for(secs(5));
        mesh.restart(node);
        mesh.run_for(secs(11));
        let tally = mesh.tally(flow);
        assert!(tally.longest_gap < secs(3), "{node}: {tally:?}");
    }
}

#[test]
fn an_idle_grid_sends_under_200_bytes_a_second_per_node() {
    const ETHERNET_IP_UDP: u64 = 42;
    let mut mesh = Mesh::keyed(Graph::grid(5, 5), 1);
    mesh.run_for(secs(25));
    let frames = mesh.record(secs(40)).into_iter();
    let bytes: u64 = (frames.map(|(_, f)| f.bytes.len() as u64 + ETHERNET_IP_UDP)).sum();
    assert!(bytes / 40 / 25 < 200, "{}", bytes / 40 / 25);
}

#[test]
fn lossy_links_and_peers_are_proven_too() {
    for seed in 0..10 {
        let lossy = Graph::line(4).with(|_, _, link| link.loss = 0.4);
        assert!(Mesh::keyed(lossy, seed).settle() < secs(15), "seed {seed}");
    }
    let tunnel = Graph::line(2).with(|_, _, link| link.interface = InterfaceId::PEERS);
    let mut mesh = Mesh::keyed(tunnel, 1);
    let called = [host::underlay(1, InterfaceId::PEERS)];
    mesh.drive(0, |router, now| router.set_peers(now, &called));
    for node in [0, 1] {
        assert!(mesh.settle() < secs(3));
        assert!(mesh.reaches(1, 0) && mesh.reaches(0, 1));
        if node == 0 {
            mesh.restart(1);
        }
    }
}

#[test]
fn full_size_packets_cross_a_narrow_link() {
    for limit in [1232, 1340, 1360] {
        let mut mesh = Mesh::keyed(Graph::line(3), 1);
        mesh.change(1, 2, |link| link.max_datagram = limit);
        mesh.settle();
        let flow = Flow {
            size: 1252,
            ..Flow::new(0, 2, 50.0, secs(2))
        };
        mesh.run_flow(flow);
        assert_eq!(mesh.run_flow(flow).delivery(), 1.0, "{limit}");
    }
}

#[test]
fn strangers_reach_nothing_get_no_answer_and_are_reported() {
    let graph = Graph::of(&[(0, 1), (1, 2), (1, 3)]);
    let keys = [Some(key(1)), Some(key(1)), Some(key(2)), None];
    let mut mesh = Mesh::configured(graph, 1, |node, config| config.key = keys[node].clone());
    let frames = mesh.record(secs(10));
    assert!(frames.iter().all(|(_, f)| f.to.is_none_or(|to| to < 2)));
    assert!(mesh.reaches(0, 1) && !mesh.reaches(2, 1) && !mesh.reaches(3, 1));
    for (node, links, reasons) in [
        (1, 1, &["other_key", "unsealed"][..]),
        (2, 0, &["other_key"]),
        (3, 0, &["sealed"]),
    ] {
        let status = mesh.router(node).status(mesh.now());
        let heard: BTreeSet<_> = status.strangers.iter().map(|s| &s.reason[..]).collect();
        assert_eq!(Vec::from_iter(heard), reasons);
        assert_eq!(status.tables["links"], links);
        assert_eq!(status.tables.get("challenges").unwrap_or(&0), &0);
    }
}

#[test]
fn a_member_that_no_challenge_reaches_is_reported_and_not_believed() {
    let mut graph = Graph::new(2);
    graph.add_one_way(0, 1, Link::CLEAN);
    let mut mesh = Mesh::keyed(graph, 1);
    mesh.run_for(secs(5));
    let (router, now) = (mesh.router(1), mesh.now());
    let states = Vec::from_iter(router.neighbors(now).iter().map(|n| n.state));
    assert_eq!(states, [LinkState::Unproven]);
    assert_eq!(router.status(now).one_way_neighbors, 1);
    assert_eq!(router.status(now).tables["links"], 0);
}

#[test]
fn the_air_hides_the_payload_and_a_capture_shows_it() {
    let mut mesh = Mesh::keyed(Graph::line(3), 1);
    mesh.settle();
    mesh.drive(1, |router, _| router.set_capture(true));
    mesh.whisper(0, 2);
    let frames = mesh.record(secs(1));
    assert!(frames.iter().all(|(_, frame)| !shows_secret(&frame.bytes)));
    assert_eq!(mesh.received(2).len(), 1);
    let captured = std::iter::from_fn(|| mesh.nodes[1].router.poll_capture());
    let shown = captured.filter(|c| c.datagram.ends_with(SECRET) && c.datagram[2..4] == [8, 0]);
    assert_eq!(Vec::from_iter(shown.map(|c| c.outgoing)), [false, true]);
}

#[test]
fn a_recording_delivers_nothing_whoever_restarts_or_wakes() {
    let upsets: [fn(&mut Mesh); 5] = [
        |_| {},
        |mesh| mesh.restart(1),
        |mesh| mesh.restart(0),
        |mesh| mesh.thaw(1),
        |mesh| {
            mesh.cut(0, 1);
            mesh.run_for(secs(400));
            mesh.restore(0, 1);
        },
    ];
    for upset in upsets {
        let (mut mesh, frames) = recorded_pair();
        upset(&mut mesh);
        for pause in [Duration::ZERO, millis(1), millis(20)] {
            for frame in &frames {
                mesh.replay(1, frame, &frame.bytes);
                mesh.run_for(pause);
            }
            mesh.run_for(secs(3));
            assert!(mesh.received(1).is_empty());
        }
        assert!(mesh.reaches(0, 1));
    }
}

#[test]
fn a_recording_of_a_node_that_is_gone_makes_no_link_and_few_challenges() {
    let (mut mesh, frames) = recorded_pair();
    mesh.stop(0);
    mesh.restart(1);
    let mut sent = 0;
    for frame in frames.iter().cycle().take(6000) {
        mesh.replay(1, frame, &frame.bytes);
        sent += mesh.record(millis(10)).len();
    }
    assert_eq!(mesh.router(1).status(mesh.now()).tables["links"], 0);
    // A minute of HELLOs is 35.
    assert!(sent < 60, "{sent}");
}

#[test]
fn one_recorded_datagram_causes_one_flood_at_most() {
    use crate::wire::{self, Header, control::Packet};

    let (mut mesh, frames) = recorded_pair();
    mesh.stop(0);
    mesh.restart(1);
    mesh.run_for(secs(10));
    mesh.drive(1, |router, _| router.set_capture(true));
    let hello = frames.iter().rfind(|frame| frame.to.is_none()).unwrap();
    mesh.replay(1, hello, &hello.bytes);
    mesh.run_for(secs(30));
    let mut reaches = Vec::new();
    while let Some(captured) = mesh.nodes[1].router.poll_capture() {
        let (_, len) = Header::parse(&captured.datagram).unwrap();
        let messages = Packet::parse(&captured.datagram[len..]).unwrap().messages();
        let challenges = messages.filter(|m| m.kind == wire::Kind::Challenge as u8);
        reaches.extend(
            challenges
                .map(|m| m.envelope.ttl)
                .filter(|_| captured.outgoing),
        );
    }
    assert!(!reaches.is_empty());
    assert!(
        reaches.iter().filter(|&&ttl| ttl > 1).count() <= 1,
        "{reaches:?}"
    );
}

#[test]
fn a_datagram_taken_to_another_neighbor_is_refused_there() {
    let mut mesh = Mesh::keyed(Graph::ring(3), 1);
    mesh.run_for(secs(5));
    mesh.whisper(0, 1);
    let frames = mesh.record(millis(100));
    let (_, data) = frames.iter().find(|(_, f)| f.kind == Kind::Data).unwrap();
    mesh.replay(2, data, &data.bytes);
    mesh.run_for(secs(1));
    assert_eq!(mesh.dropped(2, "altered"), 1);
    assert_eq!(mesh.received(1).len(), 1);
}

#[test]
fn a_change_to_any_bit_or_to_the_length_is_refused_and_changes_nothing() {
    let (mut mesh, _) = recorded_pair();
    mesh.whisper(0, 1);
    let mut withheld = Vec::new();
    mesh.run_tapped(secs(2), |_, frame| {
        withheld.extend((frame.from == 0).then(|| frame.clone()));
        frame.from != 0
    });
    let data = withheld.iter().find(|frame| frame.kind == Kind::Data);
    let broadcast = withheld.iter().rfind(|frame| frame.to.is_none());
    let state = |mesh: &Mesh| {
        let mut status = mesh.router(1).status(mesh.now());
        status.tables.remove("strangers");
        let (counters, next) = (status.counters, mesh.router(1).poll_timeout());
        let accepted = counters.control_received + counters.data_received;
        (accepted, status.tables, next)
    };
    for frame in [data.unwrap(), broadcast.unwrap()] {
        let (before, bytes) = (state(&mesh), &frame.bytes);
        for bit in 0..bytes.len() * 8 {
            let mut changed = bytes.to_vec();
            changed[bit / 8] ^= 1 << (bit % 8);
            mesh.replay(1, frame, &changed);
        }
        (0..bytes.len()).for_each(|len| mesh.replay(1, frame, &bytes[..len]));
        mesh.replay(1, frame, &[bytes, &[0][..]].concat());
        assert_eq!(state(&mesh), before);
        assert!(mesh.drive(1, |router, now| router.poll_transmit(now).is_none()));
        mesh.replay(1, frame, bytes);
        assert_eq!(state(&mesh).0, before.0 + 1);
        mesh.run_for(Duration::ZERO);
    }
    assert_eq!(mesh.received(1).len(), 1);
}

#[test]
fn no_label_is_used_twice_across_nodes_restarts_and_wakes() {
    let mut mesh = Mesh::keyed(Graph::ring(3), 1);
    let mut labels = BTreeSet::new();
    for round in 0..12 {
        for (_, frame) in mesh.record(secs(1)) {
            let end = 8 + 4 * usize::from(frame.bytes[0]);
            let mut label = frame.bytes[end - 16..end].to_vec();
            label[10] &= 0x7f;
            assert!(labels.insert(label));
        }
        [Mesh::restart, Mesh::thaw][round % 2](&mut mesh, round % 3);
    }
    let sessions: BTreeSet<_> = labels.iter().map(|label| &label[..10]).collect();
    assert_eq!(sessions.len(), 3 + 11);
}
