//! The [scenes](crate::sim::scene) as commands.

use rayon::prelude::*;
use serde::Serialize;

use super::{Case, Experiment, Quantity, Sample, Trials, within};
use crate::router::DetourMode;
use crate::sim::medium::Driver;
use crate::sim::plot::PathMap;
use crate::sim::scene::{MIN_SPEED, Scene, SceneKind};
use crate::sim::secs;

/// The flags that only one scene has.
pub(crate) trait KindFlags: Serialize + Sync + clap::Args {
    const NAME: &str;
    const TITLE: &str;
    fn kind(&self) -> SceneKind;
}

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Room {}

impl KindFlags for Room {
    const NAME: &str = "room";
    const TITLE: &str = "Ten flows in a room where all hear each other";
    fn kind(&self) -> SceneKind {
        SceneKind::Room
    }
}

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Walk {
    /// The greatest speed
    #[arg(long = "speed", value_name = "M/S", default_value = "1.5", value_parser = within(MIN_SPEED, 100.0))]
    speed_m_s: f64,
}

impl KindFlags for Walk {
    const NAME: &str = "walk";
    const TITLE: &str = "Ten flows among nodes on the move";
    fn kind(&self) -> SceneKind {
        let speed = self.speed_m_s;
        SceneKind::Walk { speed }
    }
}

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Fade {}

impl KindFlags for Fade {
    const NAME: &str = "fade";
    const TITLE: &str = "Ten flows over links that fade";
    fn kind(&self) -> SceneKind {
        SceneKind::Fade
    }
}

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Jam {
    /// The jammer's rate; 0 for no jammer
    #[arg(long = "jam", value_name = "KBIT/S", default_value = "1000", value_parser = within(0.0, 54_000.0))]
    jam_kbit_s: f64,
}

impl KindFlags for Jam {
    const NAME: &str = "jam";
    const TITLE: &str = "One flow past a jammer";
    fn kind(&self) -> SceneKind {
        let kbit_s = self.jam_kbit_s;
        SceneKind::Jam { kbit_s }
    }
}

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Flags<K: KindFlags> {
    #[command(flatten)]
    #[serde(flatten)]
    kind: K,
    /// Nodes in the scene [default: 100 in jam, 40 in fade, else 50]
    #[arg(long, value_name = "N", value_parser = within(2_usize, 300))]
    nodes: Option<usize>,
    /// Each flow's rate, in kilobits of payload a second [default: 300 in jam, else 16]
    #[arg(long = "load", value_name = "KBIT/S", value_parser = within(1.0, 10_000.0))]
    load_kbit_s: Option<f64>,
    /// The detour modes to compare
    #[arg(
        long = "detour",
        value_name = "MODE,...",
        value_delimiter = ',',
        default_value = "auto"
    )]
    detours: Vec<DetourMode>,
    /// Run without a key
    #[arg(long)]
    open: bool,
    /// Run as a member network
    #[arg(long, conflicts_with = "open")]
    members: bool,
    /// Let the radios' drivers report retries and full queues to the routers
    #[arg(long)]
    driver_reports: bool,
    /// The time over which the nodes start
    #[arg(long = "stagger", value_name = "SECONDS", default_value = "1", value_parser = within(0_u64, 3600))]
    stagger_s: u64,
    /// Simulated seconds before the measurement
    #[arg(long = "settle", value_name = "SECONDS", default_value = "30", value_parser = within(3_u64, 3600))]
    settle_s: u64,
    /// Simulated seconds of measurement
    #[arg(long = "duration", alias = "seconds", value_name = "SECONDS", default_value = "20", value_parser = within(1_u64, 3600))]
    duration_s: u64,
}

impl<K: KindFlags> Flags<K> {
    fn scene(&self, detour: DetourMode) -> Scene {
        let mut scene = Scene::new(self.kind.kind());
        if self.driver_reports {
            scene.wifi.driver = Driver::Reporting;
        }
        Scene {
            nodes: self.nodes.unwrap_or(scene.nodes),
            load_kbit_s: self.load_kbit_s.unwrap_or(scene.load_kbit_s),
            stagger: secs(self.stagger_s),
            settle: secs(self.settle_s),
            measure: secs(self.duration_s),
            keyed: !self.open,
            members: self.members,
            detour,
            ..scene
        }
    }
}

impl Flags<Jam> {
    /// The paths that each mode takes on the first layout.
    pub fn paths(&self, trials: &Trials) -> Vec<PathMap> {
        let map = |&mode: &DetourMode| PathMap::of(&self.scene(mode), trials.seed);
        self.detours.par_iter().map(map).collect()
    }
}

impl<K: KindFlags> Experiment for Flags<K> {
    type Setting = Scene;
    const NAME: &str = K::NAME;
    const TITLE: &str = K::TITLE;
    const MEASURES: &[Quantity] = &[
        Quantity::new("delivery_percent", "delivery (%)", 1),
        Quantity::new("broadcast_bytes_per_node_s", "broadcast (B/node/s)", 0),
        Quantity::new("delay_ms", "delay (ms)", 1),
        Quantity::new("looped_percent", "looped (%)", 3),
        Quantity::new("air_bytes_per_node_s", "all frames (B/node/s)", 0),
    ];
    const PLOTTED: usize = 4;
    const CONSECUTIVE_SEEDS: bool = true;

    fn runs(&self) -> u32 {
        4
    }

    fn cases(&self) -> Vec<Case<Scene>> {
        let case = |&mode: &DetourMode| Case {
            series: mode.to_string(),
            x: None,
            setting: self.scene(mode),
        };
        self.detours.iter().map(case).collect()
    }

    fn run(&self, scene: &Scene, seed: u64) -> Sample {
        let outcome = scene.run(seed);
        Sample {
            values: vec![
                100.0 * outcome.delivered,
                outcome.broadcast_bytes_per_node_s,
                outcome.mean_delay_ms,
                100.0 * outcome.looped,
                outcome.air_bytes_per_node_s,
            ],
            drops: outcome.drops,
        }
    }
}
