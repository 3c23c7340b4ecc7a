//! Resending, rerouting, fair queues and traffic classes.

use std::time::Duration;

use etherparse::{Ipv4HeaderSlice, PacketBuilder};

use super::*;
use crate::router::report::{Counters, LinkState};
use crate::router::{Config, MTU};
use crate::seal::Key;
use crate::wire::{Ecn, Header, TrafficClass, ip};

const EF: u8 = 46;

fn keyed(graph: Graph, seed: u64) -> Mesh {
    let key = |_, config: &mut Config| config.key = Some(Key::from_bytes([7; 32]));
    let mut mesh = Mesh::configured(graph, seed, key);
    mesh.settle();
    mesh.run_for(secs(3));
    mesh
}

fn open(graph: Graph) -> Mesh {
    let mut mesh = Mesh::new(graph, 1);
    mesh.run_for(secs(3));
    mesh
}

fn total(mesh: &Mesh, field: fn(Counters) -> u64) -> u64 {
    let counters = (mesh.nodes.iter()).map(|node| node.router.status(mesh.now()).counters);
    counters.map(field).sum()
}

/// A UDP packet from node 0.
fn packet(to: usize, port: u16, class: TrafficClass, len: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv4(address(0).octets(), address(to).octets(), 64);
    (builder.udp(port, port).write(&mut packet, &vec![0; len])).unwrap();
    let mut header = Ipv4HeaderSlice::from_slice(&packet).unwrap().to_header();
    (header.dscp, header.ecn) = (
        class.dscp().try_into().unwrap(),
        (class.ecn() as u8).try_into().unwrap(),
    );
    header.header_checksum = header.calc_header_checksum();
    packet[..20].copy_from_slice(&header.to_bytes());
    packet
}

fn port(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[20], packet[21]])
}

fn has_sound_checksum(packet: &[u8]) -> bool {
    let header = Ipv4HeaderSlice::from_slice(packet).unwrap().to_header();
    header.header_checksum == header.calc_header_checksum()
}

/// ```text
/// 0 -x- 1 -x- 2
/// |           |
/// 4 --------- 3
/// ```
#[test]
fn a_silent_cut_loses_nothing_and_repeats_nothing() {
    for seed in 0..12 {
        let (near, in_pieces) = (seed as usize % 2, seed % 3 == 0);
        let graph = Graph::ring(5).with(|_, _, link| {
            link.max_datagram = if in_pieces { 1252 } else { 1472 };
        });
        let mut mesh = keyed(graph, seed);
        let flow = Flow::new(0, 2, 200.0, secs(6));
        let size = MTU - 28;
        let flow = mesh.start(Flow { size, ..flow });
        mesh.run_for(secs(2) + millis(13 * seed));
        mesh.cut(near, near + 1);
        mesh.run_for(secs(6));
        let tally = mesh.tally(flow);
        assert_eq!(
            (tally.delivered, tally.duplicates),
            (1200, 0),
            "seed {seed}"
        );
        assert!(total(&mesh, |count| count.rerouted) > 20, "seed {seed}");
        // Their acknowledgment was still to come when the link was cut.
        assert!(seed != 5 || mesh.drops()["duplicate"] > 0);
    }
}

#[test]
fn a_short_outage_of_the_only_way_loses_nothing() {
    let mut mesh = keyed(Graph::line(3), 1);
    let flow = mesh.start(Flow::new(0, 2, 50.0, secs(4)));
    mesh.run_for(secs(1));
    mesh.cut(1, 2);
    mesh.run_for(millis(500));
    mesh.restore(1, 2);
    mesh.run_for(secs(4));
    let tally = mesh.tally(flow);
    assert_eq!((tally.delivered, tally.duplicates), (200, 0));
}

#[test]
fn random_loss_is_repaired_in_order_at_any_rate() {
    for (seed, per_second) in (0..).zip([2.0, 20.0, 100.0, 2000.0]) {
        let mut mesh = keyed(Graph::line(5), seed);
        (0..4).for_each(|near| mesh.set_loss(near, near + 1, 0.05));
        let lasts = Duration::from_secs_f64(2000.0 / per_second).min(secs(200));
        let tally = mesh.run_flow(Flow::new(0, 4, per_second, lasts));
        assert!(tally.delivery() >= 0.997, "{per_second}: {tally:?}");
        assert_eq!(tally.duplicates, 0);
        assert!(
            tally.reordered * 100 <= tally.sent,
            "{per_second}: {tally:?}"
        );
        let resent = total(&mesh, |count| count.resent) as f64 / (4 * tally.sent) as f64;
        assert!((0.03..0.08).contains(&resent), "{per_second}: {resent}");
    }
}

#[test]
fn a_clean_link_resends_nothing_and_frees_what_it_kept() {
    for per_second in [1.0, 8.0, 50.0, 20_000.0] {
        let mut mesh = keyed(Graph::line(2), 1);
        let before = mesh.traffic.control_frames;
        let tally = mesh.run_flow(Flow::new(0, 1, per_second, secs(3)));
        assert_eq!(tally.delivered, tally.sent);
        assert_eq!(total(&mesh, |count| count.resent + count.given_up), 0);
        assert!(mesh.traffic.control_frames - before < 60, "{per_second}");
        assert_eq!(mesh.router(0).status(mesh.now()).tables["buffered_kib"], 0);
    }
}

/// The link's queue is beyond the sender's socket, as that of an access point is.
#[test]
fn what_a_full_queue_drops_is_not_resent() {
    let mut mesh = open(Graph::line(2).with(|_, _, link| link.rate = 5e6));
    let tally = mesh.run_flow(Flow::new(0, 1, 1200.0, secs(5)));
    assert!((0.7..0.95).contains(&tally.delivery()), "{tally:?}");
    assert_eq!(total(&mesh, |count| count.resent), 0);
    let lost = tally.sent - tally.delivered;
    assert_eq!(total(&mesh, |count| count.given_up), lost);
}

#[test]
fn resending_adds_little_to_a_link_that_drops_without_a_queue() {
    let policed = |_, _, link: &mut Link| (link.rate, link.queue) = (5e6, millis(2));
    let mut mesh = open(Graph::line(2).with(policed));
    let tally = mesh.run_flow(Flow::new(0, 1, 1500.0, secs(5)));
    assert!(tally.delivery() < 0.75, "{tally:?}");
    assert!(total(&mesh, |count| count.resent) < tally.sent / 3);
}

#[test]
fn a_neighbour_that_restarts_is_heard_from_its_first_packet() {
    for seed in 0..40 {
        let mut mesh = Mesh::new(Graph::line(2), seed);
        mesh.run_for(secs(1));
        mesh.run_flow(Flow::new(0, 1, 3000.0, millis(500)));
        // Each seed has another first number, and some are just behind the last run's.
        mesh.run_for(Duration::from_micros(1637 * seed));
        mesh.restart(0);
        mesh.run_for(millis(700));
        let tally = mesh.run_flow(Flow::new(0, 1, 100.0, millis(500)));
        assert_eq!((tally.delivered, tally.duplicates), (50, 0), "seed {seed}");
    }
}

/// Offers a radio that carries about 4 Mbit/s a packet every so many milliseconds on each port, for
/// five seconds. Gives what arrived, and the longest that a packet of port 0 took.
fn overload(flows: &[(u16, u64, TrafficClass)]) -> (Mesh, Vec<Vec<u8>>, Duration) {
    let mut mesh = Mesh::new(Graph::line(2), 1);
    mesh.use_radio(6e6);
    mesh.run_for(secs(3));
    let (mut arrived, mut slowest, mut sent_at) = (Vec::new(), Duration::ZERO, mesh.now());
    for ms in 0..5000 {
        for &(port, _, class) in flows.iter().filter(|flow| ms % flow.1 == 0) {
            mesh.send(0, &packet(1, port, class, 1200));
            sent_at = if port == 0 { mesh.now() } else { sent_at };
        }
        mesh.run_for(millis(1));
        let packets = mesh.received(1);
        if packets.iter().any(|packet| port(packet) == 0) {
            slowest = slowest.max(mesh.now() - sent_at);
        }
        arrived.extend(packets);
    }
    (mesh, arrived, slowest)
}

#[test]
fn bulk_flows_share_a_full_link_and_a_sparse_one_goes_first() {
    let plain = TrafficClass(0);
    let (_, arrived, slowest) = overload(&[(0, 200, plain), (1, 1, plain), (2, 3, plain)]);
    let count = |wanted| arrived.iter().filter(|p| port(p) == wanted).count();
    assert_eq!(count(0), 25);
    // The radio's own queue of 50 frames takes about 100 ms, and the router adds next to nothing.
    assert!(slowest < millis(115), "{slowest:?}");
    assert!(count(2) > 800 && count(1).abs_diff(count(2)) < count(2) / 20);
}

#[test]
fn a_standing_queue_marks_a_flow_that_uses_ecn() {
    let ect = TrafficClass(0).with_ecn(Ecn::Ect0);
    let (mesh, arrived, _) = overload(&[(1, 2, ect), (2, 2, TrafficClass(0))]);
    let is_marked = |packet: &&Vec<u8>| ip::traffic_class(packet).ecn() == Ecn::Ce;
    let marked = Vec::from_iter(arrived.iter().filter(is_marked));
    assert!(marked.len() > 100);
    assert!(marked.iter().all(|p| port(p) == 1 && has_sound_checksum(p)));
    assert!(total(&mesh, |count| count.marked) >= marked.len() as u64);
}

#[test]
fn the_outer_header_follows_rfc_6040() {
    use Ecn::{Ce, Ect0, Ect1, NotEct};
    let mut mesh = open(Graph::line(3));
    assert!(mesh.reaches(0, 2));
    mesh.run_for(millis(10));
    let table = [
        (NotEct, [Some(NotEct), Some(NotEct), Some(NotEct), None]),
        (Ect0, [Ect0, Ect0, Ect1, Ce].map(Some)),
        (Ect1, [Ect1, Ect1, Ect1, Ce].map(Some)),
        (Ce, [Ce; 4].map(Some)),
    ];
    for (inner, row) in table {
        for (outer, expected) in [NotEct, Ect0, Ect1, Ce].into_iter().zip(row) {
            let class = TrafficClass(EF << 2).with_ecn(inner);
            let mut datagram = mesh.drive(0, |router, now| {
                router.handle_packet(now, &packet(2, 9, class, 100));
                let transmit = router.poll_transmit(now).unwrap();
                assert_eq!((transmit.dscp, transmit.ecn), (EF, inner));
                transmit.bytes.to_vec()
            });
            let link = crate::base::LinkId {
                interface: InterfaceId(0),
                remote: host::underlay(0, InterfaceId(0)),
            };
            mesh.drive(1, |router, now| {
                router.handle_batch(now, link, &mut datagram, usize::MAX, outer);
            });
            mesh.run_for(millis(5));
            let arrived = mesh.received(2).pop();
            assert!(arrived.as_deref().is_none_or(has_sound_checksum));
            let arrived = arrived.as_deref().map(ip::traffic_class);
            assert_eq!(arrived, expected.map(|ecn| class.with_ecn(ecn)));
        }
    }
}

#[test]
fn a_class_does_not_wait_for_the_loss_of_another() {
    let mut mesh = open(Graph::line(2));
    mesh.send(0, &packet(1, 1, TrafficClass(0), 100));
    mesh.run_tapped(millis(1), |_, frame| {
        Header::parse(&frame.bytes).unwrap().0.control
    });
    mesh.send(0, &packet(1, 2, TrafficClass(EF << 2), 100));
    mesh.run_for(millis(1));
    assert_eq!(
        Vec::from_iter(mesh.received(1).iter().map(|p| port(p))),
        [2]
    );
    mesh.run_for(secs(1));
    assert_eq!(
        Vec::from_iter(mesh.received(1).iter().map(|p| port(p))),
        [1]
    );
}

/// The share of samples in which an end of a link calls it congested or silent, while both send so
/// many packets a second. Unicast to node 1 waits for the next of its beacons, if it has any.
fn troubled(link: Link, beacon: Option<Duration>, per_second: f64) -> f64 {
    let mut mesh = Mesh::new(Graph::line(2).with(|_, _, own| *own = link), 1);
    mesh.run_for(secs(10));
    for from in 0..2 {
        let size = MTU - 28;
        mesh.start(Flow {
            size,
            ..Flow::new(from, 1 - from, per_second, secs(70))
        });
    }
    let mut troubled = 0;
    for _ in 0..600 {
        let mut held = Vec::new();
        mesh.run_tapped(beacon.unwrap_or(millis(100)), |_, frame| {
            let waits = beacon.is_some() && frame.to == Some(1);
            held.extend(waits.then(|| frame.bytes.clone()));
            !waits
        });
        for datagram in held {
            mesh.inject(1, host::underlay(0, InterfaceId(0)), &datagram);
        }
        let mut links = (0..2).flat_map(|node| mesh.router(node).neighbors(mesh.now()));
        troubled += u32::from(links.any(|link| link.congested || link.state != LinkState::TwoWay));
    }
    assert_eq!(total(&mesh, |count| count.resent + count.given_up), 0);
    let is_cut_in_pieces = total(&mesh, |count| count.data_sent) > total(&mesh, |c| c.originated);
    assert!(!is_cut_in_pieces);
    f64::from(troubled) / 600.0
}

#[test]
fn a_distant_or_sleeping_neighbour_is_not_congested() {
    let distant = Link {
        delay: millis(150),
        ..Link::CLEAN
    };
    let beacons = [millis(100), Duration::from_micros(102_400)];
    for per_second in [1.997, 19.9, 50.3, 500.0] {
        assert!(troubled(distant, None, per_second) <= 0.02, "{per_second}");
        for beacon in beacons {
            let share = troubled(Link::CLEAN, Some(beacon), per_second);
            assert!(share <= 0.02, "{per_second}, {beacon:?}: {share}");
        }
    }
}

#[test]
fn data_waits_for_a_late_answer_and_then_goes_another_way() {
    let mut mesh = open(Graph::ring(5));
    let flow = mesh.start(Flow::new(0, 2, 200.0, secs(3)));
    mesh.run_for(secs(1));
    mesh.cut(0, 1);
    let frames = mesh.record(secs(3));
    let is_in_vain = |frame: &Frame| (frame.from, frame.to, frame.kind) == (0, Some(1), Kind::Data);
    let in_vain = frames.iter().filter(|(_, frame)| is_in_vain(frame)).count();
    // Up to 100 ms until the next ask, and 60 for its answer.
    assert!((1..=33).contains(&in_vain), "{in_vain}");
    assert_eq!(mesh.tally(flow).delivery(), 1.0);
}

#[test]
fn a_fast_stream_keeps_little_until_it_loses_something() {
    let mut mesh = open(Graph::line(2).with(|_, _, link| link.delay = millis(3)));
    let flow = mesh.start(Flow::new(0, 1, 30_000.0, secs(1)));
    let most_kept = |mesh: &mut Mesh| {
        let sample = |_| {
            mesh.run_for(millis(10));
            mesh.router(0).status(mesh.now()).tables["buffered_kib"]
        };
        (0..20).map(sample).max().unwrap()
    };
    mesh.run_for(millis(200));
    assert!(most_kept(&mut mesh) <= 200);
    mesh.change_one_way(0, 1, |link| link.loss = 0.01);
    assert!(most_kept(&mut mesh) > 200);
    mesh.run_for(secs(1));
    let tally = mesh.tally(flow);
    assert!(tally.sent - tally.delivered <= 5, "{tally:?}");
}

#[test]
fn a_burst_in_a_slow_stream_is_kept_whole() {
    let mut mesh = open(Graph::ring(5));
    assert!(mesh.reaches(0, 2));
    mesh.cut(0, 1);
    let flow = mesh.start(Flow::new(0, 2, 100_000.0, millis(3)));
    mesh.run_for(secs(2));
    assert_eq!(mesh.tally(flow).delivered, 300);
}
