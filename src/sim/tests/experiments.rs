//! The experiments' frame, and maps.

use clap::Parser;
use indicatif::ProgressBar;
use serde_json::Value;

use crate::sim::experiment::detour::Detour;
use crate::sim::experiment::lmr::Lmr;
use crate::sim::experiment::olsr::{etx::Etx, mpr::Mpr};
use crate::sim::experiment::{Experiment, Trials};
use crate::sim::{map, plot};

#[derive(Parser)]
struct Flags<A: clap::Args> {
    #[command(flatten)]
    args: A,
}

pub(super) fn flags<A: clap::Args>(line: &str) -> A {
    Flags::parse_from(["sim"].into_iter().chain(line.split_whitespace())).args
}

fn trials(seed: u64, runs: u32) -> Trials {
    Trials {
        seed,
        runs: Some(runs),
        progress: ProgressBar::hidden(),
    }
}

/// The JSON and the plot of two runs.
fn output(experiment: &impl Experiment, seed: u64, threads: usize) -> (String, String) {
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .unwrap();
    pool.install(|| {
        let results = trials(seed, 2).run(experiment);
        (
            serde_json::to_string(&results).unwrap(),
            plot::sheet("", &results.charts()).unwrap(),
        )
    })
}

#[track_caller]
pub(super) fn assert_only_the_seed_matters(experiment: &impl Experiment) {
    let alone = output(experiment, 1, 1);
    assert_eq!(alone, output(experiment, 1, 3));
    assert_ne!(alone.1, output(experiment, 2, 3).1);
}

#[test]
fn one_seed_gives_the_same_bytes_on_any_number_of_threads() {
    assert_only_the_seed_matters(&flags::<Lmr>("--duration 3"));
    assert_only_the_seed_matters(&flags::<Detour>(
        "--nodes 15 --side 500 --duration 2 --loads 300",
    ));
}

/// The means of one measure, a row at a time.
fn means<E: Experiment + clap::Args>(line: &str, key: &str) -> Vec<f64> {
    let results = serde_json::to_value(trials(1, 2).run(&flags::<E>(line))).unwrap();
    let rows = results["rows"].as_array().unwrap().iter();
    rows.map(|row| row[key]["mean"].as_f64().unwrap()).collect()
}

#[test]
fn multipoint_relays_reach_as_many_nodes_as_flooding_in_far_fewer_transmissions() {
    let line = "--nodes 16 --side 400";
    let sent = means::<Mpr>(line, "transmissions");
    assert!(sent[0] > 15.5 && sent[1] < 8.0, "{sent:?}");
    let reached = means::<Mpr>(line, "reached_percent");
    assert!(reached.iter().all(|percent| *percent > 97.0), "{reached:?}");
}

#[test]
fn true_etx_delivers_more_than_hop_count_over_links_that_fade() {
    let delivered = means::<Etx>("--nodes 16 --side 550", "delivery_percent");
    assert!(delivered[2] > delivered[0] + 2.0, "{delivered:?}");
}

#[test]
fn the_model_of_olsrd_carries_a_light_load_without_loops() {
    for router in ["olsrd", "olsrd-triggered"] {
        let line = format!("--router {router} --load 5 --duration 20 --factors 1.2");
        let delivered = means::<Lmr>(&line, "delivery_percent");
        assert!(
            delivered.iter().all(|percent| *percent > 97.0),
            "{delivered:?}"
        );
        assert_eq!(means::<Lmr>(&line, "looped_packets"), [0.0; 2]);
    }
}

#[test]
fn the_model_of_the_detour_paper_loses_packets_only_under_a_jammer() {
    let delivered = |jam| {
        let line = format!("--model --loads 200 --duration 3 --jam {jam}");
        means::<Detour>(&line, "delivery_percent")
    };
    assert_eq!(delivered(0), [100.0; 3]);
    assert!(delivered(5000)[0] < 80.0);
}

fn map_report(text: &str, line: &str) -> Value {
    serde_json::to_value(map::Report::new(text, &flags(line), &trials(1, 1)).unwrap()).unwrap()
}

#[test]
fn every_joined_pair_of_a_loss_free_map_is_delivered_by_a_best_path() {
    // A ring of 12 with a chord, and an island of two.
    let pairs = (0..12)
        .map(|node| (node, (node + 1) % 12))
        .chain([(0, 5), (20, 21)]);
    let links: Vec<_> = pairs
        .map(|(a, b)| serde_json::json!({"source": a, "target": b}))
        .collect();
    let report = map_report(&serde_json::json!({"links": links}).to_string(), "");
    assert_eq!(
        (&report["nodes"], &report["links"]),
        (&14.into(), &14.into())
    );
    for count in [
        "pairs_joined",
        "pairs_tried",
        "pairs_routed",
        "pairs_delivered",
    ] {
        assert_eq!(report[count], 12 * 11 + 2, "{count}");
    }
    assert_eq!(report["cost_ratio"], 1.0);
}

#[test]
fn the_example_map_is_routed() {
    let report = map_report(include_str!("../../../examples/village.json"), "");
    // The farm has only one-way links.
    assert_eq!(report["pairs_tried"], 11 * 10);
    assert_eq!(report["pairs_routed"], 10 * 9);
}

#[test]
#[ignore = "needs the Freifunk maps in $UKAI_DATA"]
fn freifunk_maps_are_routed_near_the_best_cost() {
    let data = std::env::var_os("UKAI_DATA").expect("UKAI_DATA is set");
    for name in ["freifunk-leipzig.json", "freifunk-cologne-bonn-area.json"] {
        let text = std::fs::read_to_string(std::path::Path::new(&data).join(name)).unwrap();
        let report = map_report(&text, "");
        println!("{name}: {report}");
        let number = |key: &str| report[key].as_f64().unwrap();
        assert!(
            number("pairs_routed") >= 0.99 * number("pairs_two_way"),
            "{name}: {report}"
        );
        assert!(number("cost_ratio") <= 1.05, "{name}: {report}");
    }
}
