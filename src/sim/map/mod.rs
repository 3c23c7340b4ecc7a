//! What a mesh would do on a given map.

mod file;
#[cfg(fuzzing)]
#[path = "../../../fuzz/harness/map.rs"]
pub(crate) mod fuzzing;
mod run;

use std::collections::BTreeMap;

use rayon::prelude::*;
use serde::Serialize;

pub(crate) use file::{MAX_BYTES, MapError};
use run::{MapRun, STEP};

use super::experiment::{Estimate, FORMAT, Trials, total, within};
use super::plot::{Chart, Curve};

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Options {
    /// The most pairs of nodes to try in each run, drawn at random
    #[arg(long, value_name = "N", default_value = "1000", value_parser = within(1_usize, 100_000))]
    pairs: usize,
    /// Simulated seconds that the mesh runs before pairs are tried
    #[arg(long = "duration", value_name = "SECONDS", default_value = "60", value_parser = within(1_u32, 3600))]
    duration_s: u32,
    /// The worst link that counts as joining a pair; the routers still get every link
    #[arg(long, value_name = "ETX", default_value = "10", value_parser = within(1.0, 1000.0))]
    max_etx: f64,
}

impl Options {
    fn steps(&self) -> u32 {
        self.duration_s * 1000 / STEP.as_millis() as u32
    }
}

/// The `--json` output. Counts of tried pairs are summed over the runs, and the rest are means.
#[derive(Serialize)]
pub(crate) struct Report<'a> {
    format: u32,
    experiment: &'static str,
    seed: u64,
    pub runs: usize,
    parameters: &'a Options,
    pub nodes: usize,
    /// Pairs of nodes with a link in either direction.
    pub links: usize,
    /// Ordered pairs that usable links join there and back. Only these are tried.
    pub pairs_joined: usize,
    pub pairs_tried: usize,
    pub pairs_delivered: usize,
    /// Of those tried, the pairs that usable two-way links join.
    pub pairs_two_way: usize,
    /// Of those, the pairs between which the route tables lead all the way.
    pub pairs_routed: usize,
    /// The mean, over routed pairs, of the path's true ETX divided by the least possible.
    pub cost_ratio: Option<f64>,
    /// Until 99% of the two-way pairs had a route. Absent unless every run got there.
    pub settling_time_s: Option<f64>,
    pub control_bytes_per_node_s: Option<f64>,
    drops: BTreeMap<String, u64>,
    #[serde(skip)]
    map_runs: Vec<MapRun>,
}

impl<'a> Report<'a> {
    /// Simulates the map that `text` holds.
    pub fn new(text: &str, options: &'a Options, trials: &Trials) -> Result<Self, MapError> {
        let graph = file::parse(text)?;
        let pairs = run::joined_pairs(&graph, options.max_etx);
        let seeds = trials.seeds(1);
        trials
            .progress
            .set_length(seeds.len() as u64 * u64::from(options.steps()));
        let run = |&seed: &u64| MapRun::run(&graph, &pairs, options, seed, &trials.progress);
        let map_runs: Vec<MapRun> = seeds.par_iter().with_max_len(1).map(run).collect();

        let sum = |count: fn(&MapRun) -> usize| map_runs.iter().map(count).sum();
        let mean = |values: Vec<f64>| Estimate::of(values).map(|estimate| estimate.mean);
        let routes = map_runs.iter().flat_map(|run| &run.routes);
        let times = map_runs
            .iter()
            .map(|run| Some(run.settling_time()?.as_secs_f64()));
        let ends = (0..graph.nodes())
            .flat_map(|from| graph.links(from).map(move |(to, link)| (from, to, link)));
        Ok(Self {
            format: FORMAT,
            experiment: "map",
            seed: trials.seed,
            runs: seeds.len(),
            parameters: options,
            nodes: graph.nodes(),
            links: ends
                .filter(|&(a, b, link)| a < b || graph.link(b, a, link.interface).is_none())
                .count(),
            pairs_joined: pairs.len(),
            pairs_tried: sum(|run| run.tried),
            pairs_delivered: sum(|run| run.delivered),
            pairs_two_way: sum(|run| run.two_way),
            pairs_routed: sum(|run| run.routes.len()),
            cost_ratio: mean(routes.map(|route| route.cost / route.best).collect()),
            settling_time_s: times.collect::<Option<_>>().and_then(mean),
            control_bytes_per_node_s: mean(map_runs.iter().map(|run| run.control).collect()),
            drops: total(map_runs.iter().flat_map(|run| run.drops.clone())),
            map_runs,
        })
    }

    pub fn charts(&self) -> Vec<Chart> {
        let routed = |step: u32| {
            let shares = self
                .map_runs
                .iter()
                .map(|run| 100.0 * run.routed[step as usize]);
            Some(((STEP * (step + 1)).as_secs_f64(), Estimate::of(shares)?))
        };
        let steps = self.parameters.steps();
        // Close together at the start, where the change is.
        let shown = std::iter::successors(Some(0), |step| Some(step + 1 + step / 8));
        let settling = shown
            .take_while(|step| *step < steps - 1)
            .chain([steps - 1]);

        let mut excess = BTreeMap::<usize, Vec<f64>>::new();
        for route in self.map_runs.iter().flat_map(|run| &run.routes) {
            excess
                .entry(route.hops)
                .or_default()
                .push(100.0 * (route.cost / route.best - 1.0));
        }
        let costs = excess
            .into_iter()
            .filter_map(|(hops, excess)| Some((hops as f64, Estimate::of(excess)?)));

        let chart = |x, y, points| Chart {
            x: Some(x),
            y,
            curves: vec![Curve {
                name: String::new(),
                points,
            }],
        };
        vec![
            chart(
                "time (s)",
                "pairs with a route (%)",
                settling.filter_map(routed).collect(),
            ),
            chart("hops", "cost above the best (%)", costs.collect()),
        ]
    }
}
