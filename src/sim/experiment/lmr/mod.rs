//! Kaho and Yoshihiro's experiment: does clamping link costs reduce loops under overload?

mod olsrd;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;

use super::{Case, Experiment, Quantity, Sample, within};
use crate::router::DetourMode;
use crate::router::report::Counters;
use crate::sim::medium::Wifi;
use crate::sim::mesh::Node;
use crate::sim::{Flow, Graph, Mesh, secs};
use olsrd::Olsrd;

/// The paper's packets have 78 bytes with their IP and UDP headers.
const PACKET: usize = 78;
const PAYLOAD: usize = PACKET - 28;
/// For routes and costs to settle before the flows start.
const WARM_UP: Duration = secs(30);

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Lmr {
    /// The paper's size: 20 minutes a run
    #[arg(long)]
    full: bool,
    /// The factors r to set against ETX alone
    #[arg(long, value_name = "R,...", value_delimiter = ',', default_value = "1.2,1.05", value_parser = within(1.001, 100.0))]
    factors: Vec<f64>,
    /// What the nodes run
    #[arg(long, value_enum, ignore_case = true, default_value = "ukai")]
    router: RouterKind,
    /// The HELLOs lost in a row at which the models of olsrd drop a link
    #[arg(long = "hold", value_name = "N", default_value = "10", value_parser = within(1_u32, 1000))]
    hold_hellos: u32,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
enum RouterKind {
    /// The shipped router, with detours off
    Ukai,
    /// A model of the paper's olsrd, which sends a TC every 5 s
    Olsrd,
    /// The same model, but it floods each change at once and routes by what it has advertised
    OlsrdTriggered,
}

/// What one run counted while its flows lasted.
#[derive(Default)]
struct Counts {
    sent: u64,
    delivered: u64,
    looped: u64,
    lost_broadcasts: u64,
    link_cuts: u64,
    drops: BTreeMap<String, u64>,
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
        let wifi = Wifi::at(self.radio_rate_mbit_s * 1e6);
        let counts = if self.router == RouterKind::Ukai {
            self.run_routers(lmr, wifi, seed)
        } else {
            let triggered = self.router == RouterKind::OlsrdTriggered;
            let model = Olsrd {
                lmr,
                triggered,
                hold: self.hold_hellos,
                wifi,
            };
            model.run(
                &self.layout.graph(),
                self.per_second(),
                secs(self.duration_s),
                seed,
            )
        };
        let delivered = counts.delivered as f64;
        Sample {
            values: vec![
                counts.looped as f64,
                delivered * (8 * PACKET) as f64 / 1e3 / self.duration_s as f64,
                counts.lost_broadcasts as f64,
                counts.link_cuts as f64,
                100.0 * delivered / counts.sent as f64,
            ],
            drops: counts.drops,
        }
    }
}

impl Lmr {
    /// Packets of each flow.
    fn per_second(&self) -> f64 {
        self.load_kbit_s * 1e3 / (8 * PACKET) as f64
    }

    fn run_routers(&self, lmr: Option<f64>, wifi: Wifi, seed: u64) -> Counts {
        // The paper has no detours, which would hide what the costs do.
        let mut mesh = Mesh::configured(self.layout.graph(), seed, |_, config| {
            (config.lmr, config.detour) = (lmr, DetourMode::Off);
        });
        mesh.use_wifi(wifi);
        mesh.run_for(WARM_UP);
        let losses = |mesh: &Mesh| {
            let counters = |node: &Node| node.router.status(mesh.now()).counters;
            let add =
                |sum: (u64, u64), c: Counters| (sum.0 + c.broadcasts_missed, sum.1 + c.links_lost);
            mesh.nodes.iter().map(counters).fold((0, 0), add)
        };
        let before = losses(&mesh);

        let (far, lasts) = (mesh.nodes.len() - 1, secs(self.duration_s));
        let flows = [(0, far), (far, 0)].map(|(from, to)| {
            mesh.start(Flow {
                size: PAYLOAD,
                ..Flow::new(from, to, self.per_second(), lasts)
            })
        });
        mesh.run_for(lasts);

        let ([there, back], after) = (flows.map(|flow| mesh.tally(flow)), losses(&mesh));
        Counts {
            sent: there.sent + back.sent,
            delivered: there.delivered + back.delivered,
            looped: there.looped + back.looped,
            lost_broadcasts: after.0 - before.0,
            link_cuts: after.1 - before.1,
            drops: mesh.drops(),
        }
    }
}
