//! Going round congestion and silent links.

use super::*;
use crate::router::DetourMode;
use crate::sim::flow::Tally;

const SLOW: f64 = 200_000.0;
/// The middle row of a 7 x 5 grid, and its centre with that one's four neighbours.
const WEST: usize = 14;
const EAST: usize = 20;
const CROSS: [usize; 5] = [10, 16, 17, 18, 24];

fn settled(graph: Graph, seed: u64, mode: DetourMode) -> Mesh {
    let mut mesh = Mesh::configured(graph, seed, |_, config| config.detour = mode);
    mesh.run_for(secs(5));
    mesh
}

/// Sets the rate of every link into `nodes`.
fn throttle(mesh: &mut Mesh, nodes: &[usize], rate: f64) {
    let links = mesh.graph.out.iter_mut().flatten();
    links
        .filter(|(to, _)| nodes.contains(to))
        .for_each(|(_, link)| link.rate = rate);
}

fn across(graph: Graph, slow: &[usize], (from, to): (usize, usize), mode: DetourMode) -> Tally {
    let mut mesh = settled(graph, 1, mode);
    throttle(&mut mesh, slow, SLOW);
    mesh.run_flow(Flow::new(from, to, 250.0, secs(15)))
}

#[test]
fn a_flow_gets_round_the_jammed_middle_of_a_grid() {
    let run = |mode| across(Graph::grid(7, 5), &CROSS, (WEST, EAST), mode);
    let auto = run(DetourMode::Auto);
    assert!(auto.delivery() >= 0.98, "{auto:?}");
    assert_eq!((auto.duplicates, auto.looped), (0, 0));
    assert!(auto.reordered <= 20, "{auto:?}");
    assert!(run(DetourMode::Off).delivery() < 0.25);
}

#[test]
fn a_flow_gets_round_a_slow_disc_wherever_there_is_a_way() {
    let (mut tried, mut sum) = (0, 0.0);
    for seed in 0..120 {
        let field = Field::random(40, 1.0, 0.27..=0.27, seed);
        let x = |node: usize| field.stations[node].at.x;
        let off_centre = |node: usize| (x(node) - 0.5).hypot(field.stations[node].at.y - 0.5);
        let slow: Vec<_> = (0..40).filter(|&node| off_centre(node) < 0.25).collect();
        let from = (0..40).min_by(|&a, &b| x(a).total_cmp(&x(b))).unwrap();
        let to = (0..40).max_by(|&a, &b| x(a).total_cmp(&x(b))).unwrap();
        let graph = field.graph(Link::CLEAN);
        let outside = |_, node| {
            if slow.contains(&node) {
                f64::INFINITY
            } else {
                1.0
            }
        };
        if graph.search(from, outside)[to] > graph.best_costs(from)[to]
            && graph.search(from, outside)[to].is_finite()
        {
            let tally = across(graph, &slow, (from, to), DetourMode::Auto);
            assert!(tally.delivery() >= 0.9, "seed {seed}: {tally:?}");
            assert_eq!((tally.duplicates, tally.looped), (0, 0), "seed {seed}");
            (tried, sum) = (tried + 1, sum + tally.delivery());
        }
    }
    assert!(
        tried >= 15 && sum / f64::from(tried) >= 0.96,
        "{tried} layouts, {sum}"
    );
}

#[test]
fn the_papers_tables_get_round_one_congested_node() {
    let mut graph = Graph::grid(7, 5);
    for node in (0..28).filter(|node| node % 7 != 6) {
        graph.add(node, node + 8, Link::CLEAN);
        graph.add(node + 1, node + 7, Link::CLEAN);
    }
    let mut mesh = settled(graph, 1, DetourMode::TwoTables);
    let plain = mesh.route(WEST, EAST).unwrap();
    throttle(&mut mesh, &[plain[2]], SLOW);
    let tally = mesh.run_flow(Flow::new(WEST, EAST, 250.0, secs(15)));
    assert!(tally.delivery() >= 0.9, "{tally:?}");
    assert!(mesh.router(plain[1]).detours(mesh.now()).detoured > 3000);
}

#[test]
fn auto_is_no_worse_than_off_where_there_is_no_way_round() {
    let cases = [
        (Graph::line(5), vec![2], (0, 4)),
        (Graph::grid(7, 5), CROSS.to_vec(), (WEST, 17)),
        (Graph::grid(7, 5), vec![3, 10, 17, 24, 31], (WEST, EAST)),
    ];
    for (graph, slow, ends) in cases {
        let [auto, off] = [DetourMode::Auto, DetourMode::Off]
            .map(|mode| across(graph.clone(), &slow, ends, mode));
        assert!(
            auto.delivery() >= 0.95 * off.delivery(),
            "{auto:?} against {off:?}"
        );
        // A packet that is sent another way may also have got through, and so pass a node twice.
        assert!(auto.looped * 200 <= auto.sent, "{auto:?}");
    }
}

#[test]
fn crossing_flows_all_get_round() {
    let mut mesh = settled(Graph::grid(7, 5), 1, DetourMode::Auto);
    throttle(&mut mesh, &CROSS, SLOW);
    let ends = [(WEST, EAST), (EAST, WEST), (3, 31), (0, 34)];
    let flows = ends.map(|(from, to)| mesh.start(Flow::new(from, to, 250.0, secs(15))));
    mesh.run_for(secs(16));
    for tally in flows.map(|flow| mesh.tally(flow)) {
        assert!(tally.delivery() >= 0.95, "{tally:?}");
    }
}

#[test]
fn the_route_stays_away_while_the_jam_lasts_and_returns_within_five_seconds() {
    for seed in 0..5 {
        let mut mesh = settled(Graph::grid(7, 5), seed, DetourMode::Auto);
        let plain = mesh.route(WEST, EAST).unwrap();
        throttle(&mut mesh, &CROSS, SLOW);
        let flow = mesh.start(Flow::new(WEST, EAST, 250.0, secs(100)));
        let on_plain = |mesh: &Mesh| mesh.tally(flow).paths.get(&plain).copied();
        mesh.run_for(secs(2));
        let early = on_plain(&mesh);
        mesh.run_for(secs(40) + millis(seed * 500));
        assert_eq!(on_plain(&mesh), early, "seed {seed}");
        throttle(&mut mesh, &CROSS, f64::INFINITY);
        mesh.run_for(secs(4));
        let back = on_plain(&mesh).unwrap();
        mesh.run_for(secs(1));
        assert_eq!(on_plain(&mesh), Some(back + 250), "seed {seed}");
    }
}

#[test]
fn all_is_quiet_again_after_a_jam() {
    let mut mesh = settled(Graph::grid(7, 5), 1, DetourMode::Auto);
    throttle(&mut mesh, &CROSS, SLOW);
    mesh.run_flow(Flow::new(WEST, EAST, 250.0, secs(10)));
    mesh.run_for(secs(25));
    assert!(
        mesh.record(secs(10))
            .iter()
            .all(|(_, frame)| frame.to.is_none())
    );
    assert!((0..35).all(|node| mesh.router(node).status(mesh.now()).tables["detours"] == 0));
}

#[test]
fn a_silent_cut_interrupts_a_flow_for_under_half_a_second_in_every_mode() {
    let modes = <DetourMode as strum::VariantArray>::VARIANTS.iter().cycle();
    for (seed, &mode) in (0..16).zip(modes) {
        let mut mesh = settled(Graph::ring(5), seed, mode);
        let flow = mesh.start(Flow::new(0, 2, 100.0, secs(10)));
        mesh.run_for(millis(2000 + seed * 13));
        let near = usize::from(seed >= 8);
        mesh.cut(near, near + 1);
        mesh.run_for(secs(9));
        let tally = mesh.tally(flow);
        assert!(tally.longest_gap <= millis(400), "{mode}: {tally:?}");
        assert!(tally.sent - tally.delivered <= 40, "{mode}: {tally:?}");
    }
}

#[test]
fn a_way_round_may_be_longer_than_a_source_route() {
    let mut mesh = settled(Graph::ring(40), 1, DetourMode::Auto);
    throttle(&mut mesh, &[3], SLOW);
    let tally = mesh.run_flow(Flow::new(0, 6, 250.0, secs(10)));
    assert!(tally.delivery() >= 0.95, "{tally:?}");
}

#[test]
fn a_flow_that_is_too_much_for_every_path_gives_up_looking() {
    let mut mesh = settled(Graph::grid(7, 5), 1, DetourMode::Auto);
    throttle(&mut mesh, &Vec::from_iter(0..35), 1e6);
    let plain = mesh.route(WEST, EAST).unwrap();
    let tally = mesh.run_flow(Flow::new(WEST, EAST, 250.0, secs(30)));
    assert!(tally.paths[&plain] * 10 > tally.delivered * 6, "{tally:?}");
}

#[test]
fn a_flow_gets_round_an_area_that_hardly_answers() {
    for (loss, rate) in [(0.9, f64::INFINITY), (1.0, f64::INFINITY), (0.0, 10_000.0)] {
        let mut mesh = settled(Graph::grid(7, 5), 1, DetourMode::Auto);
        let links = mesh.graph.out.iter_mut().flatten();
        for (_, link) in links.filter(|(to, _)| CROSS.contains(to)) {
            (link.loss, link.rate) = (loss, rate);
        }
        let tally = mesh.run_flow(Flow::new(WEST, EAST, 250.0, secs(15)));
        assert!(tally.delivery() >= 0.9, "{loss}, {rate}: {tally:?}");
    }
}

/// ```text
/// 0 - 1 - 2 - 3      1 is jammed, and then 2 from the side of 3 too
/// |           |
/// 8 ... 5 --- 4
/// ```
#[test]
fn a_notice_goes_back_the_way_that_the_packets_came() {
    let mut mesh = settled(Graph::ring(9), 1, DetourMode::Auto);
    assert_eq!(mesh.route(3, 0).unwrap(), [3, 2, 1, 0]);
    throttle(&mut mesh, &[1], SLOW);
    mesh.start(Flow::new(0, 2, 250.0, secs(5)));
    mesh.run_for(secs(1));
    mesh.change_one_way(3, 2, |link| link.rate = 4.0 * SLOW);
    let frames = mesh.record(secs(1));
    let notices = frames.iter().filter(|(_, frame)| {
        frame.from == 3 && (frame.messages()).any(|m| m.kind == crate::wire::Kind::Notice as u8)
    });
    let receivers = Vec::from_iter(notices.map(|(_, frame)| frame.to));
    assert!(!receivers.is_empty() && receivers.iter().all(|&to| to == Some(4)));
}
