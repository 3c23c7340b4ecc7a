//! The simulator's own instruments, checked without routers.

use super::*;
use crate::sim::flow::{FlowId, FlowLog};
use crate::sim::medium::{Indication, Medium, Plain};

pub(super) fn frame(from: usize, to: Option<usize>) -> Frame {
    Frame {
        from,
        interface: InterfaceId(0),
        to,
        kind: Kind::Data,
        bytes: [0; 1000].into(),
    }
}

/// When and where the frames arrive, if all are sent at once.
fn arrivals(graph: &Graph, frames: impl IntoIterator<Item = Frame>) -> Vec<(Time, usize)> {
    let (mut medium, mut indications) = (Plain::new(1), Vec::new());
    for frame in frames {
        medium.send(Time::ZERO, graph, frame, &mut indications);
    }
    let mut arrivals = Vec::new();
    while medium.next() != Time::NEVER {
        let now = medium.next();
        medium.step(now, graph, &mut indications);
        if let Some(Indication::Heard(node, _)) = indications.pop() {
            arrivals.push((now, node));
        }
    }
    arrivals
}

#[test]
fn only_a_broadcast_crosses_a_one_way_link() {
    let graph = Graph::one_way_ring(3);
    assert_eq!(arrivals(&graph, [frame(0, Some(1))]), []);
    assert_eq!(
        arrivals(&graph, [frame(0, None)]),
        [(Time::ZERO + millis(1), 1)]
    );
}

#[test]
fn a_slow_link_paces_frames_and_drops_what_its_queue_cannot_hold() {
    // 1000 bytes take 40 ms, so the fourth frame would wait 120 ms.
    let graph = Graph::line(2).with(|_, _, link| link.rate = 200e3);
    let expected = [41, 81, 121].map(|ms| (Time::ZERO + millis(ms), 1));
    assert_eq!(arrivals(&graph, vec![frame(0, Some(1)); 10]), expected);
}

#[test]
fn a_lossy_link_loses_its_share() {
    let graph = Graph::line(2).with(|_, _, link| *link = Link::lossy(0.3));
    let arrived = arrivals(&graph, vec![frame(0, Some(1)); 10_000]).len();
    assert!((6850..7150).contains(&arrived), "{arrived}");
}

#[test]
fn the_best_cost_takes_two_clean_hops_over_one_bad_one() {
    let mut graph = Graph::ring(3);
    graph.add(0, 2, Link::lossy(0.5));
    assert_eq!(graph.etx(0, 2), 4.0);
    assert_eq!(graph.best_costs(0), [0.0, 1.0, 2.0]);
}

#[test]
fn a_tally_shows_loss_duplicates_reordering_loops_and_a_final_silence() {
    let at = |ms| Time::ZERO + millis(ms);
    let mut log = FlowLog::new(Flow::new(0, 2, 10.0, secs(1)), at(0));
    while log.next().is_some() {
        log.emit(FlowId(0), address(0));
    }
    for (number, senders) in [(0, &[0, 1, 0, 1][..]), (1, &[0, 0, 1])] {
        senders
            .iter()
            .for_each(|&node| log.transmitted(number, node));
    }
    for (ms, number) in [(110, 1), (130, 0), (140, 0)] {
        log.arrived(at(ms), number, 2);
    }
    let tally = log.tally(at(5000), 2);
    assert_eq!(
        (tally.sent, tally.delivered, tally.transmissions),
        (10, 2, 7)
    );
    assert_eq!((tally.duplicates, tally.reordered, tally.looped), (1, 1, 1));
    assert_eq!(
        (tally.mean_delay, tally.longest_gap),
        (millis(70), millis(870))
    );
    assert_eq!(tally.throughput, 2.0 * 512.0 * 8.0);
    assert_eq!(tally.paths[&vec![0, 1, 2]], 1);
}
