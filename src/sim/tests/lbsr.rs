//! Routes over one-way links.

use std::net::Ipv4Addr;

use etherparse::PacketBuilder;
use rand::{Rng as _, SeedableRng as _};

use super::*;
use crate::base::Rng;
use crate::router::report::RouteKind;

const UNREACHABLE: u8 = 3;
const TIME_EXCEEDED: u8 = 11;

/// Each node of a chain is heard only by the next.
fn chains(chains: &[&[usize]]) -> Graph {
    let mut graph = Graph::new(chains.concat().iter().max().unwrap() + 1);
    for pair in chains.iter().flat_map(|chain| chain.windows(2)) {
        graph.add_one_way(pair[0], pair[1], Link::CLEAN);
    }
    graph
}

fn started(graph: Graph, seed: u64) -> Mesh {
    let mut mesh = Mesh::new(graph, seed);
    mesh.run_for(secs(1));
    mesh
}

impl Mesh {
    /// Whether one packet arrives before its sender would give up.
    fn finds(&mut self, from: usize, to: usize) -> bool {
        let id = self.start(Flow::new(from, to, 1.0, secs(1)));
        let arrived = |mesh: &mut Self| mesh.tally(id).delivered == 1;
        self.run_until(secs(4), arrived).is_some()
    }

    fn source_route(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let mut routes = self.router(from).routes(self.now()).into_iter();
        let route = routes.find(|route| route.node == id(to) && route.kind == RouteKind::Lbsr)?;
        Some(route.path.into_iter().map(host::node).collect())
    }

    /// The sender and type of each ICMP message that a host has received.
    fn icmp_received(&mut self, node: usize) -> Vec<(usize, u8)> {
        let sender = |packet: &[u8]| Ipv4Addr::new(packet[12], packet[13], packet[14], packet[15]);
        let icmp = self
            .received(node)
            .into_iter()
            .filter(|packet| packet[9] == 1);
        icmp.map(|packet| (host::node(sender(&packet).into()), packet[20]))
            .collect()
    }

    fn table(&self, node: usize, name: &str) -> usize {
        self.router(node).status(self.now()).tables[name]
    }

    fn searches(&self) -> usize {
        (0..self.nodes.len())
            .map(|node| self.table(node, "searches"))
            .sum()
    }
}

/// Half are fields with unequal ranges, and half have links at random. The pair is one that no
/// two-way path joins, if there is such a pair.
fn layout(seed: u64) -> (Graph, usize, usize) {
    let mut rng = Rng::seed_from_u64(seed);
    let nodes = rng.random_range(3..=24);
    let graph = if seed.is_multiple_of(2) {
        let side = 130.0 * (nodes as f64).sqrt();
        Field::random(nodes, side, 60.0..=300.0, seed).graph(Link::CLEAN)
    } else {
        let chance = rng.random_range(1.2..3.0) / nodes as f64;
        Graph::random_directed(nodes, chance, seed)
    };
    let from = rng.random_range(0..nodes);
    let mut others = (1..nodes).map(|step| (from + step) % nodes);
    let two_way = graph.best_costs(from);
    let to = others.find(|&to| two_way[to].is_infinite());
    (graph, from, to.unwrap_or((from + 1) % nodes))
}

fn has_loop(graph: &Graph, a: usize, b: usize) -> bool {
    graph.directed_hops(a)[b].is_some() && graph.directed_hops(b)[a].is_some()
}

#[test]
fn the_first_search_finds_a_route_exactly_when_there_is_a_loop() {
    // Layouts without a loop, with only a loop, and with a two-way path.
    let mut counts = [0; 3];
    for seed in 0.. {
        if counts[..2].iter().all(|&count| count >= 1000) {
            break;
        }
        let (graph, from, to) = layout(seed);
        let exists = has_loop(&graph, from, to);
        counts[usize::from(exists) + usize::from(graph.best_costs(from)[to].is_finite())] += 1;
        let mut mesh = started(graph, seed);
        let flow = mesh.start(Flow::new(from, to, 1.0, secs(1)));
        mesh.run_for(millis(590));
        assert_eq!(mesh.tally(flow).delivered, u64::from(exists), "seed {seed}");
    }
    println!("{counts:?}");
}

#[test]
fn nodes_of_willingness_0_are_found_and_gone_round_wherever_they_stand() {
    let mut loops = 0;
    for seed in 0..500 {
        let (graph, from, to) = layout(seed);
        let is_unwilling = |node: usize| (node as u64 + seed).is_multiple_of(5);
        let reaches = |from: usize, to: usize| {
            let is_barred = |node| node != from && is_unwilling(node);
            let costs = graph.search(from, |a, _| if is_barred(a) { f64::INFINITY } else { 1.0 });
            costs[to].is_finite()
        };
        let exists = reaches(from, to) && reaches(to, from);
        loops += usize::from(exists);
        let mut mesh = Mesh::configured(graph, seed, |node, config| {
            config.willingness = if is_unwilling(node) { 0 } else { 3 };
        });
        mesh.run_for(secs(1));
        assert_eq!(mesh.finds(from, to), exists, "seed {seed}");
    }
    assert!(loops > 50);
}

#[test]
fn retries_find_99_loops_of_100_when_a_tenth_of_all_frames_is_lost() {
    let layouts = (1000..).map(|seed| (seed, layout(seed)));
    let one_way = layouts.filter(|(_, (graph, from, to))| {
        has_loop(graph, *from, *to) && graph.best_costs(*from)[*to].is_infinite()
    });
    let mut found = 0;
    for (seed, (graph, from, to)) in one_way.take(1000) {
        let mut mesh = started(graph.with(|_, _, link| link.loss = 0.1), seed);
        mesh.start(Flow::new(from, to, 1.0, secs(1)));
        let has_route = |mesh: &mut Mesh| mesh.source_route(from, to).is_some();
        found += usize::from(mesh.run_until(secs(4), has_route).is_some());
    }
    println!("found {found} of 1000");
    assert!(found >= 990);
}

/// 0 → 1 → 2 → 3 → 4 → 5 → 0
#[test]
fn a_packet_sent_as_a_ring_starts_arrives_and_its_answer_needs_no_search() {
    let mut mesh = Mesh::new(Graph::one_way_ring(6), 1);
    assert!(mesh.reaches(0, 3));
    assert_eq!(mesh.source_route(0, 3), Some(vec![1, 2, 3]));
    assert_eq!(mesh.source_route(3, 0), Some(vec![4, 5, 0]));
    let searches = mesh.searches();
    assert!(mesh.reaches(3, 0));
    assert_eq!(mesh.searches(), searches);
}

#[test]
fn packets_that_wait_for_a_loop_or_for_olsr_arrive_once_and_in_order() {
    for graph in [Graph::one_way_ring(6), Graph::line(6)] {
        let tally = Mesh::new(graph, 1).run_flow(Flow::new(0, 5, 100.0, secs(2)));
        assert_eq!(
            (tally.delivered, tally.duplicates, tally.reordered),
            (200, 0, 0)
        );
    }
}

#[test]
fn every_node_of_a_ring_can_seek_every_other_at_once() {
    let mut mesh = started(Graph::one_way_ring(10), 1);
    let pairs = (0..10).flat_map(|a| (1..10).map(move |step| (a, (a + step) % 10)));
    let flows: Vec<_> = pairs
        .map(|(a, b)| mesh.start(Flow::new(a, b, 1.0, secs(1))))
        .collect();
    mesh.run_for(secs(1));
    assert!(
        flows
            .into_iter()
            .all(|flow| mesh.tally(flow).delivered == 1)
    );
}

/// 0 — 1 → 2 → 0
#[test]
fn only_the_one_way_hops_are_broadcast() {
    let mut mesh = started(chains(&[&[1, 0, 1, 2, 0]]), 1);
    mesh.start(Flow::new(0, 2, 1.0, secs(1)));
    let frames = mesh.record(secs(1)).into_iter().map(|(_, frame)| frame);
    let data = frames.filter(|frame| frame.kind == Kind::Data);
    let hops: Vec<_> = data.map(|frame| (frame.from, frame.to)).collect();
    assert_eq!(hops, [(0, Some(1)), (1, None)]);
}

#[test]
fn a_hop_that_is_heard_on_two_interfaces_doubles_nothing() {
    let mut graph = Graph::one_way_ring(4);
    let interface = InterfaceId(1);
    for node in 0..4 {
        graph.add_one_way(
            node,
            (node + 1) % 4,
            Link {
                interface,
                ..Link::CLEAN
            },
        );
    }
    let tally = started(graph, 1).run_flow(Flow::new(0, 3, 50.0, secs(2)));
    assert_eq!((tally.delivered, tally.duplicates), (100, 0));
}

/// ```text
/// 0 → 1 → 2 → 3 → 7 → 0
///     ↓       ↑↓
///     4 → 5 → 6 → 8 → 9 → 0
/// ```
#[test]
fn traffic_resumes_within_three_seconds_of_a_cut_in_either_half() {
    let graph = chains(&[&[0, 1, 2, 3, 7, 0], &[1, 4, 5, 6, 3, 6, 8, 9, 0]]);
    for (seed, (a, b)) in (0..).zip([(1, 2), (2, 3), (3, 7), (7, 0)]) {
        let mut mesh = started(graph.clone(), seed);
        let flows = [(0, 3), (3, 0)].map(|(a, b)| mesh.start(Flow::new(a, b, 50.0, secs(8))));
        mesh.run_for(secs(2));
        mesh.change_one_way(a, b, |link| link.cut = true);
        mesh.run_for(secs(6));
        let gap = flows
            .map(|flow| mesh.tally(flow).longest_gap)
            .into_iter()
            .max()
            .unwrap();
        println!("{a} → {b}: {gap:?}");
        assert!((secs(1)..secs(2)).contains(&gap));
    }
}

/// ```text
/// 0 → 1 → 3 — 6 — 0
///     ↓
///     2 → 4 → 5 → 0
/// ```
#[test]
fn a_flow_outlives_the_cut_of_a_two_way_link_that_only_its_checks_take() {
    for seed in 0..10 {
        let graph = chains(&[&[0, 1, 2, 4, 5, 0], &[1, 3, 6, 0, 6, 3]]);
        let mut mesh = started(graph, seed);
        mesh.run_for(secs(30));
        let flow = mesh.start(Flow::new(0, 1, 20.0, secs(12)));
        mesh.run_for(secs(2) + millis(200 * seed));
        mesh.cut(3, 6);
        mesh.run_for(secs(11));
        assert_eq!(mesh.tally(flow).delivery(), 1.0, "seed {seed}");
    }
}

#[test]
fn a_lossy_loop_is_not_given_up() {
    let graph = Graph::one_way_ring(10).with(|_, _, link| link.loss = 0.1);
    let mut mesh = started(graph, 1);
    let tally = mesh.run_flow(Flow::new(0, 1, 20.0, secs(120)));
    assert!(tally.delivery() > 0.87, "{}", tally.delivery());
    assert_eq!(mesh.icmp_received(0), []);
}

/// 0 — 1 — 2, and 2 → 0, until 1 no longer reaches 0 and then does again.
#[test]
fn a_loop_stands_in_for_olsr_until_that_has_a_route_again() {
    let mut mesh = started(chains(&[&[0, 1, 2, 1, 0], &[2, 0]]), 1);
    let flow = mesh.start(Flow::new(2, 0, 20.0, secs(30)));
    mesh.run_for(secs(2));
    assert_eq!(mesh.source_route(2, 0), None);
    mesh.change_one_way(1, 0, |link| link.cut = true);
    mesh.run_for(secs(10));
    assert_eq!(mesh.source_route(2, 0), Some(vec![0]));
    mesh.change_one_way(1, 0, |link| link.cut = false);
    mesh.run_for(secs(10));
    assert_eq!(mesh.source_route(2, 0), None);
    let tally = mesh.tally(flow);
    assert!(tally.longest_gap < secs(3), "{:?}", tally.longest_gap);
    assert!(tally.paths[&vec![2, 1, 0]] > 100);
    assert_eq!(mesh.icmp_received(2), []);
}

/// 0 — 1 — 2 — 3, and 1 → 4 → 3. Node 0 is kept from learning that 2 has left.
#[test]
fn a_relay_that_has_lost_its_route_finds_a_loop() {
    let mut mesh = started(chains(&[&[0, 1, 2, 3, 2, 1, 0], &[1, 4, 3, 5, 1]]), 1);
    mesh.settle();
    mesh.change_one_way(1, 0, |link| link.cut = true);
    mesh.shut_down(2);
    mesh.run_for(millis(100));
    mesh.change_one_way(1, 0, |link| link.cut = false);
    assert_eq!(
        (mesh.route(1, 3), mesh.router(0).next_hop(id(3))),
        (None, Some(id(1)))
    );
    assert!(mesh.reaches(0, 3));
    assert_eq!(mesh.source_route(1, 3), Some(vec![4, 3]));
}

#[test]
fn a_failed_search_gives_unreachable_and_the_node_is_found_once_it_is_there() {
    let mut mesh = started(Graph::one_way_ring(4), 1);
    mesh.stop(2);
    assert!(!mesh.finds(0, 2));
    assert_eq!(mesh.icmp_received(0), [(2, UNREACHABLE)]);
    mesh.send(0, &host::udp(address(0), address(2), b"again"));
    mesh.run_for(millis(1));
    assert_eq!(mesh.icmp_received(0), [(2, UNREACHABLE)]);
    mesh.restart(2);
    mesh.run_for(secs(1));
    assert!(mesh.finds(0, 2));
}

#[test]
fn each_half_of_a_loop_may_have_26_hops_and_a_longer_one_is_refused() {
    assert!(started(Graph::one_way_ring(52), 1).finds(0, 26));
    for to in [25, 27] {
        let mut mesh = started(Graph::one_way_ring(52), 1);
        assert!(!mesh.finds(0, to));
        assert_eq!(mesh.drops(), [("loop_too_long".to_owned(), 1)].into());
        assert_eq!(mesh.icmp_received(0), [(to, UNREACHABLE)]);
    }
    let mut mesh = started(Graph::one_way_ring(140), 1);
    assert!(!mesh.finds(0, 70));
    assert!(mesh.drops().contains_key("loop_too_long"));
}

#[test]
fn each_relay_of_a_loop_answers_a_traceroute() {
    let mut mesh = started(Graph::one_way_ring(6), 1);
    for ttl in 1..=4 {
        mesh.send(
            0,
            &host::udp_with_ttl(address(0), address(5), ttl, b"probe"),
        );
        mesh.run_for(millis(500));
        assert_eq!(mesh.icmp_received(0), [(usize::from(ttl), TIME_EXCEEDED)]);
    }
}

#[test]
fn ipv6_takes_loops_too() {
    let mut mesh = started(Graph::one_way_ring(3), 1);
    let [from, to] = [0, 1].map(|node| mesh.nodes[node].config.address6().addr().octets());
    let mut packet = Vec::new();
    let builder = PacketBuilder::ipv6(from, to, 64).udp(9, 9);
    builder.write(&mut packet, &[7; 1232]).unwrap();
    mesh.send(0, &packet);
    mesh.run_for(secs(1));
    assert_eq!(mesh.received(1), [packet]);
}

/// 0 → 1 → 2 → 0, and 0 → 3 → 4 → 2
#[test]
fn a_node_of_willingness_0_is_an_end_of_loops_but_never_a_relay() {
    let graph = chains(&[&[0, 1, 2, 0], &[0, 3, 4, 2]]);
    let unwilling = |nodes: &[usize]| {
        Mesh::configured(graph.clone(), 1, |node, config| {
            config.willingness = if nodes.contains(&node) { 0 } else { 3 };
        })
    };
    let mut mesh = unwilling(&[1]);
    assert!(mesh.finds(0, 2));
    assert_eq!(mesh.source_route(0, 2), Some(vec![3, 4, 2]));
    let mut mesh = unwilling(&[0, 1]);
    assert!(mesh.finds(0, 1) && mesh.finds(1, 0));
    assert!(!mesh.finds(2, 3));
}

/// 0 → 1 → 2 → 0, and a link from 0 to 2 that loses most.
#[test]
fn a_poor_shortcut_is_passed_over() {
    for seed in 0..20 {
        let mut graph = Graph::one_way_ring(4);
        graph.add_one_way(0, 2, Link::lossy(0.7));
        let mut mesh = Mesh::new(graph, seed);
        mesh.run_for(secs(60));
        assert!(mesh.finds(0, 3));
        assert_eq!(mesh.source_route(0, 3), Some(vec![1, 2, 3]), "seed {seed}");
    }
}

#[test]
fn an_idle_loop_is_silent_and_then_forgotten() {
    let mut mesh = started(Graph::one_way_ring(4), 1);
    mesh.run_for(secs(20));
    let idle = mesh.record(secs(20)).len();
    mesh.run_flow(Flow::new(0, 2, 10.0, secs(2)));
    assert!(mesh.record(secs(20)).len().abs_diff(idle) <= 4);
    mesh.run_for(secs(30));
    assert_eq!((mesh.table(0, "loops"), mesh.searches()), (0, 0));
}

#[test]
fn a_two_way_mesh_never_searches() {
    let mut mesh = started(Graph::grid(4, 4), 1);
    assert_eq!(mesh.run_flow(Flow::new(0, 15, 20.0, secs(2))).delivered, 40);
    assert_eq!(mesh.searches(), 0);
}

/// 0 → 1 → … → 7 → 0, with 4 — 8 — 9 on the side, where no loop through another node passes.
#[test]
fn a_scan_of_the_overlay_harms_no_flow_and_starves_no_search() {
    let mut mesh = started(chains(&[&[0, 1, 2, 3, 4, 5, 6, 7, 0], &[4, 8, 9, 8, 4]]), 1);
    mesh.run_for(secs(20));
    let mut flows = vec![mesh.start(Flow::new(0, 3, 100.0, secs(8)))];
    let before = mesh.traffic.control_frames;
    for (count, unused) in (100..65_534).enumerate() {
        mesh.send(0, &host::udp(address(0), address(unused), b"scan"));
        if count % 80 == 0 {
            mesh.run_for(millis(10));
            assert!(mesh.table(0, "waiting") <= 128 && mesh.table(4, "searches") <= 32);
        }
        if count == 16_000 {
            flows.push(mesh.start(Flow::new(0, 9, 1.0, secs(1))));
        }
    }
    for flow in flows {
        assert_eq!(mesh.tally(flow).delivery(), 1.0);
    }
    // Two searches a second after a burst of 12, each of up to three sendings of a copy and an
    // answer, are 21 frames a node and second over these eight.
    let frames = (mesh.traffic.control_frames - before) / (8 * 10);
    println!("{frames} control frames a node and second");
    assert!(frames <= 21);
    mesh.run_for(secs(10));
    assert_eq!(mesh.table(0, "waiting"), 0);
}

#[test]
fn a_loop_in_use_brings_the_name_and_further_addresses_of_its_turn() {
    let mut mesh = Mesh::configured(Graph::one_way_ring(4), 1, |node, config| {
        config.aliases = vec![format!("192.0.2.{}/24", node + 1).parse().unwrap()];
    });
    mesh.run_flow(Flow::new(0, 2, 10.0, secs(1)));
    let routes = mesh.router(0).routes(mesh.now()).into_iter();
    let rows: Vec<_> = routes
        .map(|r| format!("{} {}", r.destination, r.name))
        .collect();
    assert_eq!(rows, ["10.157.0.3 node2", "192.0.2.3 node2"]);
}

/// 0 — 1 → 2 → 3 — 4, and 3 → 1. Node 0 is the gateway, and 4 relays nothing.
#[test]
fn a_gateway_beyond_one_way_links_makes_itself_known_until_it_leaves() {
    let graph = chains(&[&[1, 0, 1, 2, 3, 4, 3, 1]]);
    let mut mesh = Mesh::configured(graph, 1, |node, config| match node {
        0 => config.announce = vec!["192.0.2.0/24".parse().unwrap()],
        4 => config.willingness = 0,
        _ => {}
    });
    let knowing = |mesh: &Mesh| {
        let knows = |&node: &usize| !mesh.router(node).remote_prefixes().is_empty();
        (1..5).filter(knows).count()
    };
    mesh.run_for(secs(3));
    for _ in 0..40 {
        assert_eq!(knowing(&mesh), 4);
        mesh.run_for(secs(5));
    }
    let packet = host::udp(address(4), Ipv4Addr::new(192, 0, 2, 7), b"out");
    mesh.send(4, &packet);
    mesh.run_for(secs(1));
    assert_eq!(mesh.received(0).len(), 1);
    mesh.stop(0);
    mesh.run_for(secs(80));
    assert_eq!(knowing(&mesh), 0);
}

#[test]
fn a_gateway_in_a_two_way_mesh_makes_no_roll_call() {
    let mut mesh = Mesh::configured(Graph::grid(4, 4), 1, |node, config| {
        config.announce = vec![format!("192.168.{node}.0/24").parse().unwrap()];
    });
    assert_eq!(mesh.run_until(secs(30), |mesh| mesh.searches() > 0), None);
}

#[test]
fn one_packet_round_a_loop_is_enough_to_learn_the_far_ends_name() {
    let mut mesh = Mesh::configured(Graph::one_way_ring(6), 1, |node, config| {
        config.name = format!("n{node}");
    });
    mesh.run_for(secs(3));
    assert!(mesh.reaches(0, 3));
    mesh.run_for(millis(100));
    let nodes = mesh.router(0).topology(mesh.now()).nodes;
    assert!(nodes.iter().any(|node| node.name == "n3"));
}
