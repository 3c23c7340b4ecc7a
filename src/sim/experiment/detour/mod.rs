//! Kaji and Yoshihiro's experiment: one flow across a field with a jammer in the middle.

mod model;

use rayon::prelude::*;
use serde::Serialize;
use strum::VariantArray;

use super::{Case, Experiment, Quantity, Sample, Trials, within};
use crate::router::DetourMode;
use crate::sim::medium::{Propagation, Wifi};
use crate::sim::plot::PathMap;
use crate::sim::scene::{Scene, SceneKind};
use crate::sim::{Link, secs};
use model::Model;

const LOAD: Quantity = Quantity::new("load_kbit_s", "load (kbit/s)", 0);
/// Layouts drawn in search of one that joins the flow's ends. If none does, the first is used.
const DRAWS: u64 = 100;

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Detour {
    /// The paper's size: ten layouts, five minutes a run, and loads in steps of 50 kbit/s
    #[arg(long)]
    full: bool,
    /// The flow's rates, in kilobits of payload a second
    #[arg(long = "loads", value_name = "KBIT/S,...", value_delimiter = ',', default_value = "100,300,500", value_parser = within(1.0, 10_000.0))]
    #[arg(default_values_if("full", "true", ["100", "150", "200", "250", "300", "350", "400", "450", "500"]))]
    loads_kbit_s: Vec<f64>,
    /// The jammer's rate; 0 for no jammer
    #[arg(long = "jam", value_name = "KBIT/S", default_value = "1000", value_parser = within(0.0, 54_000.0))]
    jam_kbit_s: f64,
    /// Nodes in the field, the flow's two ends included
    #[arg(long, value_name = "N", default_value = "100", value_parser = within(2_usize, 300))]
    nodes: usize,
    /// The side of the square field
    #[arg(long = "side", value_name = "METRES", default_value = "1200", value_parser = within(1.0, 100_000.0))]
    side_m: f64,
    /// How far a radio is heard
    #[arg(long = "range", value_name = "METRES", default_value = "250", value_parser = within(1.0, 100_000.0))]
    range_m: f64,
    /// How far a radio senses a carrier, as a multiple of its range
    #[arg(long, value_name = "FACTOR", default_value = "1", value_parser = within(1.0, 4.0))]
    sensing: f64,
    /// Let the signals fade
    #[arg(long)]
    fading: bool,
    /// The detour modes to compare
    #[arg(long = "detour", value_name = "MODE,...", value_delimiter = ',', default_values_t = DetourMode::VARIANTS.to_vec(), ignore_case = true)]
    detours: Vec<DetourMode>,
    /// Run a model of the paper's nodes in place of ukai: fixed routes, its tables, and no `auto`
    #[arg(long)]
    model: bool,
    /// The mean retry count at which the model finds a link congested
    #[arg(long, value_name = "RETRIES", default_value = "2", requires = "model", value_parser = within(0.1, 6.0))]
    threshold: f64,
    /// Let the model send by the shortest path what the paper's rule would drop
    #[arg(long, requires = "model")]
    fall_back: bool,
    /// The radios' bit rate
    #[arg(long = "radio-rate", value_name = "MBIT/S", default_value = "6", value_parser = within(1.0, 54.0))]
    radio_rate_mbit_s: f64,
    /// Simulated seconds of traffic in each run
    #[arg(long = "duration", value_name = "SECONDS", default_value = "20", default_value_if("full", "true", "300"), value_parser = within(1_u64, 3600))]
    duration_s: u64,
}

impl Detour {
    /// The paths that each mode takes on the first layout at the highest load.
    pub fn paths(&self, trials: &Trials) -> Vec<PathMap> {
        let seed = self.joined_layout(trials.seeds(1)[0]);
        let load = self.loads_kbit_s.iter().copied().fold(0.0, f64::max);
        let map = |&mode: &DetourMode| PathMap::of(&self.scene(mode, load), seed);
        self.detours.par_iter().map(map).collect()
    }

    /// The paper's nodes have no key, and learn of retries from their radios.
    fn scene(&self, detour: DetourMode, load_kbit_s: f64) -> Scene {
        let (kbit_s, fading) = (self.jam_kbit_s, self.fading);
        Scene {
            nodes: self.nodes,
            side: Some(self.side_m),
            range: self.range_m,
            measure: secs(self.duration_s),
            load_kbit_s,
            keyed: false,
            detour,
            wifi: Wifi {
                propagation: Propagation::PathLoss { fading },
                sensing: self.sensing,
                ..Wifi::at(self.radio_rate_mbit_s * 1e6)
            },
            ..Scene::new(SceneKind::Jam { kbit_s })
        }
    }

    fn run_model(&self, scene: &Scene, seed: u64) -> Sample {
        let (threshold, fall_back) = (self.threshold, self.fall_back);
        let counts = Model {
            threshold,
            fall_back,
        }
        .run(scene, seed);
        let share = |count: u64| count as f64 / counts.sent as f64;
        Sample {
            values: vec![
                100.0 * share(counts.delivered),
                scene.load_kbit_s * share(counts.delivered),
                1e3 * counts.total_delay.as_secs_f64() / counts.delivered as f64,
                100.0 * share(counts.looped),
                f64::NAN,
            ],
            drops: counts.drops,
        }
    }

    /// The first seed from this one on whose layout has a path for the flow.
    fn joined_layout(&self, seed: u64) -> u64 {
        let scene = self.scene(DetourMode::Off, 0.0);
        let is_joined = |&seed: &u64| {
            let hop = |_, to| {
                if to == scene.nodes {
                    f64::INFINITY
                } else {
                    1.0
                }
            };
            scene.field(seed).graph(Link::CLEAN).search(0, hop)[1].is_finite()
        };
        let mut seeds = (0..DRAWS).map(|draw| seed.wrapping_add(draw));
        seeds.find(is_joined).unwrap_or(seed)
    }
}

impl Experiment for Detour {
    type Setting = (DetourMode, f64);
    const NAME: &str = "detour";
    const TITLE: &str = "One flow across a field with a jammer in the middle";
    const MEASURES: &[Quantity] = &[
        Quantity::new("delivery_percent", "delivery (%)", 1),
        Quantity::new("throughput_kbit_s", "throughput (kbit/s)", 0),
        Quantity::new("delay_ms", "delay (ms)", 0),
        Quantity::new("looped_percent", "looped (%)", 2),
        Quantity::new("control_bytes_per_node_s", "control (B/node/s)", 0),
    ];
    const PLOTTED: usize = 4;

    fn runs(&self) -> u32 {
        if self.full { 10 } else { 5 }
    }

    fn cases(&self) -> Vec<Case<Self::Setting>> {
        let modes = |&load: &f64| {
            self.detours
                .iter()
                .filter(|mode| !self.model || **mode != DetourMode::Auto)
                .map(move |&mode| Case {
                    series: mode.to_string(),
                    x: Some((&LOAD, load)),
                    setting: (mode, load),
                })
        };
        self.loads_kbit_s.iter().flat_map(modes).collect()
    }

    fn run(&self, &(mode, load): &Self::Setting, seed: u64) -> Sample {
        let (scene, seed) = (self.scene(mode, load), self.joined_layout(seed));
        if self.model {
            return self.run_model(&scene, seed);
        }
        let outcome = scene.run(seed);
        Sample {
            values: vec![
                100.0 * outcome.delivered,
                outcome.flows[0].throughput / 1e3,
                outcome.mean_delay_ms,
                100.0 * outcome.looped,
                outcome.control_bytes_per_node_s,
            ],
            drops: outcome.drops,
        }
    }
}
