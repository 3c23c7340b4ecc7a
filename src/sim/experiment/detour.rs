//! Kaji and Yoshihiro's experiment: one flow across a field with a jammer in the middle.

use rayon::prelude::*;
use serde::Serialize;
use strum::VariantArray;

use super::{Case, Experiment, Quantity, Sample, Trials, within};
use crate::router::DetourMode;
use crate::sim::field::Station;
use crate::sim::flow::Tally;
use crate::sim::plot::PathMap;
use crate::sim::{Field, Flow, Link, Mesh, Point, secs};

const LOAD: Quantity = Quantity::new("load_kbit_s", "load (kbit/s)", 0);
/// Bytes of the flow's payloads and of the jammer's.
const SIZE: usize = 512;
/// Seconds for the mesh to settle. It does so on the plain medium, which leaves it as a long idle
/// time on the radio would: a hundred radios that start in one instant collide for a minute.
const WARM_UP: u64 = 25;
/// Seconds in which the last packets may still arrive.
const DRAIN: u64 = 2;
/// Layouts drawn in search of one that joins the flow's ends. If none does, the last is used.
const DRAWS: u64 = 100;
const SOURCE: usize = 0;
const SINK: usize = 1;
const JAMMER: usize = 2;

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
        let seed = trials.seeds(1)[0];
        let load = self.loads_kbit_s.iter().copied().fold(0.0, f64::max);
        let map = |&mode: &DetourMode| {
            let (tally, _) = self.cross(mode, load, seed);
            PathMap::new(mode, load, self.field(seed), JAMMER, tally)
        };
        DetourMode::VARIANTS.par_iter().map(map).collect()
    }

    fn field(&self, seed: u64) -> Field {
        let (side, range) = (self.side_m, self.range_m);
        let draw = |attempt| {
            let mut field = Field::random(
                self.nodes + 1,
                side,
                range..=range,
                seed.wrapping_add(attempt),
            );
            for (node, x) in [(SOURCE, 0.0), (SINK, side), (JAMMER, side / 2.0)] {
                field.stations[node] = Station {
                    at: Point { x, y: side / 2.0 },
                    range,
                };
            }
            field
        };
        let joined = |field: &Field| {
            let hop = |_, to| if to == JAMMER { f64::INFINITY } else { 1.0 };
            field.graph(Link::CLEAN).search(SOURCE, hop)[SINK].is_finite()
        };
        (0..DRAWS)
            .map(draw)
            .find(joined)
            .unwrap_or_else(|| draw(DRAWS))
    }

    fn cross(&self, mode: DetourMode, load: f64, seed: u64) -> (Tally, Mesh) {
        let graph = self.field(seed).graph(Link::CLEAN);
        let mut mesh = Mesh::configured(graph, seed, |_, config| config.detour = mode);
        mesh.stop(JAMMER);
        mesh.run_for(secs(WARM_UP));
        mesh.use_radio(self.radio_rate_mbit_s * 1e6);
        let flow = |from, kbit_s: f64| Flow {
            size: SIZE,
            ..Flow::new(
                from,
                SINK,
                kbit_s * 1e3 / (8 * SIZE) as f64,
                secs(self.duration_s),
            )
        };
        if self.jam_kbit_s > 0.0 {
            mesh.jam(flow(JAMMER, self.jam_kbit_s));
        }
        mesh.traffic = Default::default();
        let id = mesh.start(flow(SOURCE, load));
        mesh.run_for(secs(self.duration_s + DRAIN));
        (mesh.tally(id), mesh)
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
            DetourMode::VARIANTS.iter().map(move |&mode| Case {
                series: mode.to_string(),
                x: Some((&LOAD, load)),
                setting: (mode, load),
            })
        };
        self.loads_kbit_s.iter().flat_map(modes).collect()
    }

    fn run(&self, &(mode, load): &Self::Setting, seed: u64) -> Sample {
        let (tally, mesh) = self.cross(mode, load, seed);
        let node_seconds = self.nodes as f64 * (self.duration_s + DRAIN) as f64;
        Sample {
            values: vec![
                100.0 * tally.delivery(),
                tally.throughput / 1e3,
                if tally.delivered > 0 {
                    tally.mean_delay.as_secs_f64() * 1e3
                } else {
                    f64::NAN
                },
                100.0 * tally.looped as f64 / tally.sent as f64,
                mesh.traffic.control_bytes as f64 / node_seconds,
            ],
            drops: mesh.drops(),
        }
    }
}
