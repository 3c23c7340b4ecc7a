//! The radio medium alone, against arithmetic.

use super::*;
use crate::sim::medium::{Medium, Notice, Radio};

const SECONDS: u64 = 200;
/// Microseconds at 6 Mbit/s: 1000 bytes with 64 of headers, and a 14-byte acknowledgement.
const FRAME: f64 = 20.0 + 1064.0 * 8.0 / 6.0;
const ACK: f64 = 20.0 + 14.0 * 8.0 / 6.0;
const SLOT: f64 = 9.0;
const SIFS: f64 = 16.0;
const DIFS: f64 = 34.0;

/// Counts a second, by sender.
#[derive(Clone, Copy, Default)]
struct Rates {
    heard: f64,
    retries: f64,
    finished: f64,
}

/// Each sender offers `per_second` frames of 1000 bytes, at random times, to a node or to all.
fn run(graph: &Graph, senders: &[(usize, Option<usize>)], per_second: f64) -> Vec<Rates> {
    use rand::{Rng as _, SeedableRng};
    let mut rng = crate::base::Rng::seed_from_u64(2);
    let (mut radio, mut notices) = (Radio::new(graph.nodes(), 6e6, 1), Vec::new());
    let mut rates = vec![Rates::default(); graph.nodes()];
    for tick in 0..SECONDS * 10_000 {
        let now = Time::ZERO + std::time::Duration::from_micros(100 * tick);
        while radio.next() <= now {
            radio.step(radio.next(), graph, &mut notices);
        }
        for &(from, to) in senders {
            if rng.random_bool(per_second / 10_000.0) && !radio.is_blocked(from) {
                radio.send(now, graph, super::engine::frame(from, to), &mut notices);
            }
        }
    }
    let one = 1.0 / SECONDS as f64;
    for notice in notices {
        match notice {
            Notice::Heard(_, frame) => rates[frame.from].heard += one,
            Notice::Retried { from, retries, .. } => {
                rates[from].retries += one * f64::from(retries);
                rates[from].finished += one;
            }
            Notice::Lost(..) | Notice::Unblocked(_) => {}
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
