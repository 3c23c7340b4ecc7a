//! What OLSR's multipoint relays save, and what ETX gains over hop count.
//!
//! Routers settle on a field of radios. The relays and paths that they chose are then frozen and
//! tried on an idle channel beside the alternative, so that nothing else differs.

pub(crate) mod etx;
pub(crate) mod mpr;

use serde::Serialize;

use super::{Case, Quantity, within};
use crate::router::report::{LinkState, Neighbor};
use crate::sim::medium::{Propagation, Wifi};
use crate::sim::scene::{Scene, SceneKind};
use crate::sim::{Mesh, host};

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
}

impl FieldFlags {
    fn runs(&self) -> u32 {
        if self.full { 30 } else { 5 }
    }

    fn cases<M: Copy>(&self, methods: [(&str, M); 2]) -> Vec<Case<(M, usize)>> {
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
            keyed: false,
            ..Scene::new(SceneKind::Fade)
        };
        scene.wifi.propagation = Propagation::PathLoss { fading };
        (scene.settled(seed).mesh, scene.wifi)
    }
}

/// What a router reports of its two-way neighbours, each with its number.
fn neighbors(mesh: &Mesh, node: usize) -> impl Iterator<Item = (usize, Neighbor)> {
    let all = mesh.nodes[node].router.neighbors(mesh.now()).into_iter();
    all.filter(|neighbor| neighbor.state == LinkState::TwoWay)
        .map(|neighbor| (host::node(neighbor.address), neighbor))
}
