//! Kaho and Yoshihiro's experiment: does clamping link costs reduce loops under overload?

use serde::Serialize;

use super::{Case, Experiment, Quantity, Sample, within};
use crate::router::DetourMode;
use crate::router::report::Counters;
use crate::sim::{Flow, Graph, Mesh, secs};

/// The paper's packets have 78 bytes with their IP and UDP headers.
const PACKET: usize = 78;
const PAYLOAD: usize = PACKET - 28;
/// Seconds for routes and costs to settle before the flows start.
const WARM_UP: u64 = 30;

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Lmr {
    /// The paper's size: 20 minutes a run
    #[arg(long)]
    full: bool,
    /// The factors r to set against ETX alone
    #[arg(long, value_name = "R,...", value_delimiter = ',', default_value = "1.2,1.05", value_parser = within(1.001, 100.0))]
    factors: Vec<f64>,
    /// Where the nodes stand; the flows run between the two that are farthest apart
    #[arg(long, value_enum, ignore_case = true, default_value = "six")]
    layout: Layout,
    /// Kilobits a second of IP packets in each direction
    #[arg(long = "load", value_name = "KBIT/S", default_value = "500", value_parser = within(1.0, 10_000.0))]
    load_kbit_s: f64,
    /// The radios' bit rate
    #[arg(long = "radio-rate", value_name = "MBIT/S", default_value = "1", value_parser = within(1.0, 54.0))]
    radio_rate_mbit_s: f64,
    /// Simulated seconds of traffic in each run
    #[arg(long = "duration", value_name = "SECONDS", default_value = "300", default_value_if("full", "true", "1200"), value_parser = within(1_u64, 7200))]
    duration_s: u64,
}

#[derive(Clone, Copy, Debug, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum Layout {
    /// Six nodes: two ways of three hops, joined at each step
    Six,
    /// 5 by 5 nodes, as in the authors' earlier simulation
    Grid,
}

impl Layout {
    fn graph(self) -> Graph {
        match self {
            Self::Six => Graph::of(&[
                (0, 1),
                (0, 2),
                (1, 2),
                (1, 3),
                (2, 4),
                (3, 4),
                (3, 5),
                (4, 5),
            ]),
            Self::Grid => Graph::grid(5, 5),
        }
    }
}

impl Experiment for Lmr {
    type Setting = Option<f64>;
    const NAME: &str = "lmr";
    const TITLE: &str = "LMR against ETX alone, with two opposed flows";
    const MEASURES: &[Quantity] = &[
        Quantity::new("looped_packets", "looped packets", 1),
        Quantity::new("throughput_kbit_s", "throughput (kbit/s)", 2),
        Quantity::new("lost_broadcasts", "lost broadcasts", 0),
        Quantity::new("link_cuts", "link cuts", 1),
        Quantity::new("delivery_percent", "delivery (%)", 1),
    ];
    const PLOTTED: usize = 4;

    fn runs(&self) -> u32 {
        6
    }

    fn cases(&self) -> Vec<Case<Option<f64>>> {
        let factors = [None]
            .into_iter()
            .chain(self.factors.iter().copied().map(Some));
        let case = |setting: Option<f64>| Case {
            series: setting.map_or("ETX alone".to_owned(), |r| format!("r = {r}")),
            x: None,
            setting,
        };
        factors.map(case).collect()
    }

    fn run(&self, &lmr: &Option<f64>, seed: u64) -> Sample {
        // The paper has no detours, which would hide what the costs do.
        let mut mesh = Mesh::configured(self.layout.graph(), seed, |_, config| {
            (config.lmr, config.detour) = (lmr, DetourMode::Off);
        });
        mesh.use_radio(self.radio_rate_mbit_s * 1e6);
        mesh.run_for(secs(WARM_UP));
        let count = |mesh: &Mesh, counter: fn(Counters) -> u64| {
            let nodes = mesh.nodes.iter();
            nodes
                .map(|node| counter(node.router.status(mesh.now()).counters))
                .sum::<u64>() as f64
        };
        let damage = |mesh: &Mesh| {
            [
                count(mesh, |c| c.broadcasts_missed),
                count(mesh, |c| c.links_lost),
            ]
        };
        let before = damage(&mesh);

        let (far, lasts) = (mesh.nodes.len() - 1, secs(self.duration_s));
        let per_second = self.load_kbit_s * 1e3 / (8 * PACKET) as f64;
        let flows = [(0, far), (far, 0)].map(|(from, to)| {
            mesh.start(Flow {
                size: PAYLOAD,
                ..Flow::new(from, to, per_second, lasts)
            })
        });
        mesh.run_for(lasts);

        let [there, back] = flows.map(|flow| mesh.tally(flow));
        let after = damage(&mesh);
        Sample {
            values: vec![
                (there.looped + back.looped) as f64,
                (there.throughput + back.throughput) / 1e3 * PACKET as f64 / PAYLOAD as f64,
                after[0] - before[0],
                after[1] - before[1],
                50.0 * (there.delivery() + back.delivery()),
            ],
            drops: mesh.drops(),
        }
    }
}
