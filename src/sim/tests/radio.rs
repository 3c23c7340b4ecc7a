//! The radio medium alone, against arithmetic.

use super::*;
use crate::sim::Point;
use crate::sim::field::Station;
use crate::sim::medium::Driver;
use crate::sim::medium::{Indication, Loss, Medium, Propagation, Radio, Wifi};

const SECONDS: u64 = 100;
/// Microseconds at 6 Mbit/s: 1000 bytes with 64 of headers, and a 14-byte acknowledgement, in
/// whole symbols.
const FRAME: f64 = 1444.0;
const ACK: f64 = 44.0;
const SLOT: f64 = 9.0;
const SIFS: f64 = 16.0;
const DIFS: f64 = 34.0;

/// Counts a second, by sender.
#[derive(Clone, Copy, Default)]
struct Rates {
    heard: f64,
    retries: f64,
    finished: f64,
    expired: f64,
}

/// Each sender offers `per_second` frames of 1000 bytes, at random times, to a node or to all.
fn run(graph: &Graph, senders: &[(usize, Option<usize>)], per_second: f64) -> Vec<Rates> {
    run_on(Wifi::at(6e6), graph, senders, per_second)
}

fn run_on(
    wifi: Wifi,
    graph: &Graph,
    senders: &[(usize, Option<usize>)],
    per_second: f64,
) -> Vec<Rates> {
    use rand::{Rng as _, SeedableRng};
    let mut rng = crate::base::Rng::seed_from_u64(2);
    let (mut radio, mut indications) = (Radio::new(graph.nodes(), wifi, 1), Vec::new());
    let mut rates = vec![Rates::default(); graph.nodes()];
    for tick in 0..SECONDS * 10_000 {
        let now = Time::ZERO + std::time::Duration::from_micros(100 * tick);
        while radio.next() <= now {
            radio.step(radio.next(), graph, &mut indications);
        }
        for &(from, to) in senders {
            if rng.random_bool(per_second / 10_000.0) && !radio.is_blocked(from) {
                radio.send(now, graph, super::engine::frame(from, to), &mut indications);
            }
        }
    }
    let one = 1.0 / SECONDS as f64;
    for indication in indications {
        match indication {
            Indication::Heard(_, frame) => rates[frame.from].heard += one,
            Indication::Retried { from, retries, .. } => {
                rates[from].retries += one * f64::from(retries);
                rates[from].finished += one;
            }
            Indication::Lost(_, Loss::Expired) => rates[senders[0].0].expired += one,
            Indication::Lost(..) | Indication::Unblocked(_) => {}
        }
    }
    rates
}

const SATURATED: f64 = 5000.0;

#[track_caller]
fn assert_near(measured: f64, expected: f64, tolerance: f64) {
    println!("measured {measured:.4}, expected {expected:.4}");
    assert!(
        (measured / expected - 1.0).abs() <= tolerance,
        "{measured} is not {expected}"
    );
}

#[test]
fn one_saturated_link_sends_a_frame_per_exchange() {
    let exchange = DIFS + 7.5 * SLOT + FRAME + SIFS + ACK;
    let rates = run(&Graph::line(2), &[(0, Some(1))], SATURATED);
    assert_near(rates[0].heard, 1e6 / exchange, 0.002);
    assert_eq!(rates[0].retries, 0.0);
}

/// Bianchi's model: each of two stations sends in a slot with chance τ, which is also the chance
/// that the other's frame collides. With a window of 16 the fixed point is 0.1046.
#[test]
fn two_senders_share_the_air_as_bianchi_predicts() {
    let tau: f64 = 0.1046;
    let idle = (1.0 - tau).powi(2);
    let mean_slot = idle * SLOT + (1.0 - idle) * (DIFS + FRAME + SIFS + ACK);
    let each = 1e6 * tau * (1.0 - tau) / mean_slot;
    let rates = run(&Graph::ring(3), &[(0, Some(2)), (1, Some(2))], SATURATED);
    for sender in &rates[..2] {
        assert_near(sender.heard, each, 0.02);
        assert_near(
            sender.retries / (sender.retries + sender.finished),
            tau,
            0.1,
        );
    }
}

/// As in pure ALOHA, a frame survives if the hidden sender is neither on the air when it starts
/// nor starts before it ends.
#[test]
fn a_hidden_terminal_destroys_the_frames_that_it_overlaps() {
    let load = 100.0 * FRAME / 1e6;
    let senders = [(0, None), (2, None)];
    let hidden = run(&Graph::line(3), &senders, 100.0);
    assert_near(
        hidden[0].heard + hidden[2].heard,
        200.0 * (1.0 - load) * (-load).exp(),
        0.02,
    );
    // Where they hear each other, nearly every frame reaches both listeners.
    let sensed = run(&Graph::ring(3), &senders, 100.0);
    assert_near(sensed[0].heard + sensed[2].heard, 400.0, 0.02);
}

#[test]
fn unicast_is_tried_seven_times_and_broadcast_once() {
    let graph = Graph::line(2).with(|from, _, link| link.loss = if from == 0 { 0.5 } else { 0.0 });
    let unicast = run(&graph, &[(0, Some(1))], 200.0)[0];
    assert_near(
        unicast.heard / unicast.finished,
        1.0 - 0.5_f64.powi(7),
        0.005,
    );
    assert_near(
        unicast.retries / unicast.finished,
        1.0 - 0.5_f64.powi(6),
        0.03,
    );
    assert_near(run(&graph, &[(0, None)], 200.0)[0].heard, 100.0, 0.03);
}

#[test]
fn a_lost_acknowledgement_makes_a_retry_but_no_duplicate() {
    let graph = Graph::line(2).with(|from, _, link| link.loss = if from == 1 { 0.5 } else { 0.0 });
    let rates = run(&graph, &[(0, Some(1))], 200.0)[0];
    assert_near(rates.heard, rates.finished, 0.001);
    assert!(rates.retries > 0.9 * rates.finished);
}

#[test]
fn unicast_does_not_cross_a_one_way_link() {
    let rates = run(&Graph::one_way_ring(3), &[(0, Some(1))], 10.0)[0];
    assert_eq!(rates.heard, 0.0);
    assert_near(rates.retries, 6.0 * rates.finished, 1e-9);
}

#[test]
fn a_broadcast_goes_at_its_own_rate() {
    let wifi = Wifi {
        broadcast_rate: 1e6,
        ..Wifi::at(54e6)
    };
    let heard = |to| run_on(wifi, &Graph::line(2), &[(0, to)], SATURATED)[0].heard;
    // 802.11g: slots of 20 µs, a SIFS of 10, and acknowledgements at 24 Mbit/s.
    let access = 50.0 + 7.5 * 20.0;
    assert_near(heard(None), 1e6 / (access + 192.0 + 1064.0 * 8.0), 0.002);
    assert_near(heard(Some(1)), 1e6 / (access + 180.0 + 10.0 + 28.0), 0.002);
}

#[test]
fn a_silent_driver_drops_what_has_waited_too_long() {
    let wifi = Wifi {
        driver: Driver::Silent,
        ..Wifi::at(6e6)
    };
    let rates = run_on(wifi, &Graph::line(2), &[(0, Some(1))], 800.0)[0];
    assert_near(rates.heard + rates.expired, 800.0, 0.02);
    assert!(rates.expired > 150.0 && rates.finished == 0.0);
}

#[test]
fn frames_that_two_hosts_send_in_one_instant_collide_unless_the_hosts_take_time() {
    let heard = |latency| {
        let graph = Graph::ring(3);
        let (mut radio, mut indications) = (
            Radio::new(
                3,
                Wifi {
                    latency,
                    ..Wifi::at(6e6)
                },
                1,
            ),
            Vec::new(),
        );
        for from in [0, 1] {
            radio.send(
                Time::ZERO,
                &graph,
                super::engine::frame(from, None),
                &mut indications,
            );
        }
        while radio.next() != Time::NEVER {
            radio.step(radio.next(), &graph, &mut indications);
        }
        indications.len()
    };
    assert_eq!([heard(millis(0)), heard(millis(1))], [0, 4]);
}

/// Stations with a range of 250 m, at these places along a line.
fn row(places: &[f64], fading: bool) -> (Wifi, Graph) {
    let station = |&x| Station {
        at: Point { x, y: 0.0 },
        range: 250.0,
    };
    let field = Field {
        side: 1000.0,
        stations: places.iter().map(station).collect(),
    };
    let propagation = Propagation::PathLoss { fading };
    (
        Wifi {
            propagation,
            ..Wifi::at(6e6)
        },
        field.graph(Link::CLEAN),
    )
}

/// Node 1 is out of the range of node 2, whose signal there is nearly as strong as that of node 0
/// from 245 m. It then misses the preambles that begin while node 2 sends.
#[test]
fn a_sender_beyond_range_drowns_a_long_link_but_not_a_short_one() {
    let heard = |from: f64| {
        let (wifi, graph) = row(&[-from, 0.0, 260.0], false);
        run_on(wifi, &graph, &[(0, None), (2, None)], 200.0)[0].heard
    };
    assert_near(heard(245.0), 200.0 * (1.0 - 200.0 * FRAME / 1e6), 0.03);
    assert_near(heard(100.0), 200.0, 0.02);
}

#[test]
fn signals_too_weak_to_decode_add_up_to_a_busy_channel() {
    let sent = |others: &[usize]| {
        let (wifi, graph) = row(&[0.0, 1.0, -280.0, 280.0], false);
        let others = others.iter().map(|&node| (node, None));
        let senders = Vec::from_iter(others.chain([(0, Some(1))]));
        run_on(wifi, &graph, &senders, SATURATED)[0].heard
    };
    assert_near(sent(&[2]), sent(&[]), 0.002);
    assert!(sent(&[2, 3]) < 0.8 * sent(&[]));
}

/// Bianchi's model again. Frames that begin in one slot both arrive, so the window stays at 16.
#[test]
fn a_wider_carrier_sense_makes_distant_senders_share_the_air() {
    let sent = |sensing| {
        let (wifi, graph) = row(&[0.0, 1.0, 400.0], false);
        let senders = [(0, Some(1)), (2, None)];
        run_on(Wifi { sensing, ..wifi }, &graph, &senders, SATURATED)[0].heard
    };
    let (exchange, tau): (f64, f64) = (DIFS + FRAME + SIFS + ACK, 2.0 / 17.0);
    assert_near(sent(1.0), 1e6 / (exchange + 7.5 * SLOT), 0.002);
    let mean_slot =
        (1.0 - tau).powi(2) * SLOT + tau * exchange + tau * (1.0 - tau) * (DIFS + FRAME);
    assert_near(sent(2.0), 1e6 * tau / mean_slot, 0.02);
}

/// The shares are the upper tail of a gamma distribution of shape 0.75 and mean 1, from the cube
/// of distance over range.
#[test]
fn fading_loses_frames_within_range_and_carries_some_beyond() {
    for (distance, share) in [(125.0, 0.8228), (250.0, 0.3484), (300.0, 0.1855)] {
        let (wifi, graph) = row(&[0.0, distance], true);
        let heard = run_on(wifi, &graph, &[(0, None)], 400.0)[0].heard;
        assert_near(heard, 400.0 * share, 0.04);
    }
}
