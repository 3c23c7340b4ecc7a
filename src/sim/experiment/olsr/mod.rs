//! What OLSR's multipoint relays save, and what ETX gains over hop count.
//!
//! Routers settle on a field of radios. The relays and paths that they chose are then frozen and
//! tried on an idle channel beside the alternative, so that nothing else differs.

pub(crate) mod etx;
pub(crate) mod mpr;

use serde::Serialize;

use super::{Case, Quantity, within};
use crate::sim::medium::{Propagation, Wifi};
use crate::sim::scene::{Scene, SceneKind};
use crate::sim::{Mesh, secs};

const NODES: Quantity = Quantity::new("nodes", "nodes", 0);

#[derive(Debug, Serialize, clap::Args)]
struct FieldFlags {
    /// 30 layouts for each size
    #[arg(long)]
    full: bool,
    /// Nodes in the field; their range is 250 m
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "20,40,60", value_parser = within(2_usize, 300))]
    nodes: Vec<usize>,
    /// The side of the square field
    #[arg(long = "side", value_name = "METRES", default_value = "700", value_parser = within(1.0, 100_000.0))]
    side_m: f64,
    /// Simulated seconds before the routers' choices are frozen
    #[arg(long = "settle", value_name = "SECONDS", default_value = "30", value_parser = within(3_u64, 3600))]
    settle_s: u64,
}

impl FieldFlags {
    fn runs(&self) -> u32 {
        if self.full { 30 } else { 5 }
    }

    fn cases<M: Copy, const N: usize>(&self, methods: [(&str, M); N]) -> Vec<Case<(M, usize)>> {
        let cases = |&nodes: &usize| {
            methods.map(|(name, method)| Case {
                series: name.to_owned(),
                x: Some((&NODES, nodes as f64)),
                setting: (method, nodes),
            })
        };
        self.nodes.iter().flat_map(cases).collect()
    }

    fn settle(&self, nodes: usize, fading: bool, seed: u64) -> (Mesh, Wifi) {
        let mut scene = Scene {
            nodes,
            side: Some(self.side_m),
            settle: secs(self.settle_s),
            keyed: false,
            ..Scene::new(SceneKind::Fade)
        };
        scene.wifi.propagation = Propagation::PathLoss { fading };
        (scene.settled(seed).mesh, scene.wifi)
    }
}
