//! What all experiments share: cases, repeated runs on every core, and their summary.
//!
//! To add one, implement [`Experiment`] on its flags and name it in `cli/sim.rs`.

pub(crate) mod detour;
mod estimate;
pub(crate) mod lbsr;
pub(crate) mod lmr;
mod network;
pub(crate) mod odmrp;
pub(crate) mod olsr;
pub(crate) mod scenes;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::FromStr;

use indicatif::ProgressBar;
use rand::{Rng as _, SeedableRng};
use rayon::prelude::*;
use serde::{Serialize, Serializer};

pub(crate) use estimate::Estimate;

use super::plot::{Chart, Curve};
use crate::base::Rng;

/// Of the `--json` output. Fields may be added under one version, never changed or removed.
pub(super) const FORMAT: u32 = 1;

/// Something that is set or measured.
#[derive(Debug, PartialEq)]
pub(crate) struct Quantity {
    /// Its name in JSON, which ends with its unit.
    pub key: &'static str,
    /// For people, with the unit in brackets.
    pub label: &'static str,
    pub decimals: usize,
}

impl Quantity {
    pub const fn new(key: &'static str, label: &'static str, decimals: usize) -> Self {
        Self {
            key,
            label,
            decimals,
        }
    }
}

/// One row of the table, and one point in each chart.
pub(crate) struct Case<S> {
    /// The method, which names a curve.
    pub series: String,
    /// The place on the horizontal axis. Cases without one are drawn as bars. Each distinct
    /// quantity gets charts of its own.
    pub x: Option<(&'static Quantity, f64)>,
    pub setting: S,
}

/// The outcome of one run.
pub(crate) struct Sample {
    /// One for each of [`Experiment::MEASURES`]. NaN stands for one that the run could not measure.
    pub values: Vec<f64>,
    pub drops: BTreeMap<String, u64>,
}

/// It is implemented on the experiment's flags, which are reported as its `parameters`.
pub(crate) trait Experiment: Serialize + Sync {
    type Setting: Sync;
    const NAME: &str;
    const TITLE: &str;
    const MEASURES: &[Quantity];
    /// How many of the measures, from the first, are plotted.
    const PLOTTED: usize;
    /// Whether the runs have the seeds from the user's upwards, as in ns-3, and not seeds drawn from it.
    const CONSECUTIVE_SEEDS: bool = false;

    /// How often each case is run unless the user says otherwise.
    fn runs(&self) -> u32;
    fn cases(&self) -> Vec<Case<Self::Setting>>;
    /// All cases get the same seeds, and so the same layouts.
    fn run(&self, setting: &Self::Setting, seed: u64) -> Sample;
}

/// How runs are seeded and watched.
pub(crate) struct Trials {
    pub seed: u64,
    pub runs: Option<u32>,
    pub progress: ProgressBar,
}

impl Trials {
    /// A seed for each run. More runs add to those of fewer.
    pub fn seeds(&self, default_runs: u32) -> Vec<u64> {
        let mut rng = Rng::seed_from_u64(self.seed);
        (0..self.runs.unwrap_or(default_runs))
            .map(|_| rng.random())
            .collect()
    }

    /// Runs every case on the present thread pool. The result does not depend on its size.
    pub fn run<'a, E: Experiment>(&self, experiment: &'a E) -> Results<'a, E> {
        let (cases, mut seeds) = (experiment.cases(), self.seeds(experiment.runs()));
        if E::CONSECUTIVE_SEEDS {
            seeds = Vec::from_iter((0..seeds.len() as u64).map(|run| self.seed.wrapping_add(run)));
        }
        self.progress.set_length((cases.len() * seeds.len()) as u64);
        let row = |case: &Case<E::Setting>| {
            let runs = seeds
                .par_iter()
                .with_max_len(1)
                .map(|&seed| experiment.run(&case.setting, seed));
            let samples: Vec<Sample> = runs.inspect(|_| self.progress.inc(1)).collect();
            Row::new(case, E::MEASURES, &samples)
        };
        Results {
            format: FORMAT,
            experiment: E::NAME,
            seed: self.seed,
            runs: seeds.len(),
            parameters: experiment,
            rows: cases.par_iter().with_max_len(1).map(row).collect(),
        }
    }
}

/// The `--json` output of an experiment.
#[derive(Serialize)]
pub(crate) struct Results<'a, E> {
    format: u32,
    experiment: &'static str,
    seed: u64,
    pub runs: usize,
    parameters: &'a E,
    rows: Vec<Row>,
}

#[derive(Serialize)]
struct Row {
    series: String,
    #[serde(flatten, serialize_with = "serialize_x")]
    x: Option<(&'static Quantity, f64)>,
    #[serde(flatten)]
    measures: BTreeMap<&'static str, Option<Estimate>>,
    /// Summed over the runs.
    drops: BTreeMap<String, u64>,
}

fn serialize_x<S: Serializer>(x: &Option<(&Quantity, f64)>, out: S) -> Result<S::Ok, S::Error> {
    out.collect_map(x.map(|(axis, value)| (axis.key, value)))
}

impl Row {
    fn new<S>(case: &Case<S>, measures: &[Quantity], samples: &[Sample]) -> Self {
        let estimate = |index: usize| Estimate::of(samples.iter().map(|run| run.values[index]));
        Self {
            series: case.series.clone(),
            x: case.x,
            measures: (measures.iter().enumerate())
                .map(|(i, m)| (m.key, estimate(i)))
                .collect(),
            drops: total(samples.iter().flat_map(|sample| sample.drops.clone())),
        }
    }

    fn axis(&self) -> Option<&'static Quantity> {
        self.x.map(|(axis, _)| axis)
    }
}

impl<E: Experiment> Results<'_, E> {
    /// A table for each horizontal axis. Its first row is the heading.
    pub fn tables(&self) -> Vec<Vec<Vec<String>>> {
        let table = |axis: Option<&Quantity>| {
            let labels = axis
                .into_iter()
                .chain(E::MEASURES)
                .map(|quantity| quantity.label);
            let heading = ["method"]
                .into_iter()
                .chain(labels)
                .map(str::to_owned)
                .collect();
            let rows = self
                .rows
                .iter()
                .filter(|row| row.axis() == axis)
                .map(|row| {
                    let x = row.x.map(|(_, x)| x.to_string());
                    let measures = E::MEASURES.iter().map(|Quantity { key, decimals, .. }| {
                        row.measures[key]
                            .map_or(String::new(), |value| format!("{value:.decimals$}"))
                    });
                    [row.series.clone()]
                        .into_iter()
                        .chain(x)
                        .chain(measures)
                        .collect()
                });
            [heading].into_iter().chain(rows).collect()
        };
        self.axes().into_iter().map(table).collect()
    }

    pub fn charts(&self) -> Vec<Chart> {
        let mut charts = Vec::new();
        for axis in self.axes() {
            let rows = || self.rows.iter().filter(|row| row.axis() == axis);
            for measure in &E::MEASURES[..E::PLOTTED] {
                let curve = |series: &String| Curve {
                    name: series.clone(),
                    points: (rows().filter(|row| row.series == *series))
                        .filter_map(|row| {
                            Some((row.x.map_or(0.0, |(_, x)| x), row.measures[measure.key]?))
                        })
                        .collect(),
                };
                charts.push(Chart {
                    x: axis.map(|axis| axis.label),
                    y: measure.label,
                    curves: distinct(rows().map(|row| &row.series))
                        .into_iter()
                        .map(curve)
                        .collect(),
                });
            }
        }
        charts
    }

    fn axes(&self) -> Vec<Option<&'static Quantity>> {
        distinct(self.rows.iter().map(Row::axis))
    }
}

fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    items.fold(Vec::new(), |mut seen, item| {
        if !seen.contains(&item) {
            seen.push(item);
        }
        seen
    })
}

/// Sums counts by name, and leaves out zeros.
pub(super) fn total(counts: impl Iterator<Item = (String, u64)>) -> BTreeMap<String, u64> {
    let mut totals = BTreeMap::new();
    for (name, count) in counts.filter(|(_, count)| *count > 0) {
        *totals.entry(name).or_default() += count;
    }
    totals
}

/// A flag's parser for numbers from `least` to `most`.
pub(crate) fn within<T>(least: T, most: T) -> impl Fn(&str) -> Result<T, String> + Clone
where
    T: FromStr + PartialOrd + Display + Copy,
{
    move |text| {
        let number = text.trim().parse().ok();
        (number.filter(|number| (least..=most).contains(number)))
            .ok_or_else(|| format!("give a number from {least} to {most}"))
    }
}
