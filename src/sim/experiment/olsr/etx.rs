//! One pair at a time over links that fade: by the routers' path, or by one of fewest hops.

use std::time::Duration;

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};
use serde::Serialize;

use super::{FieldFlags, neighbors};
use crate::base::Rng;
use crate::sim::experiment::network::{Input, Network, Packet};
use crate::sim::experiment::{Case, Experiment, Quantity, Sample};
use crate::sim::medium::Kind;
use crate::sim::{Graph, Link, Mesh, millis};

/// Of each layout, and of each pair.
const PAIRS: usize = 40;
const PACKETS: u32 = 50;
const SIZE: usize = 512;
/// Between packets: long enough that one seldom meets the next.
const GAP: Duration = millis(50);
/// RFC 3626 keeps a link while one of this many HELLOs in a row arrives.
const HELLOS_HELD: i32 = 3;

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Etx {
    #[command(flatten)]
    #[serde(flatten)]
    field: FieldFlags,
}

#[derive(Clone, Copy)]
pub(crate) enum Metric {
    HopCount,
    Etx,
}

impl Experiment for Etx {
    type Setting = (Metric, usize);
    const NAME: &str = "olsr-etx";
    const TITLE: &str = "Paths by ETX and by hop count, over links that fade";
    const MEASURES: &[Quantity] = &[
        Quantity::new("delivery_percent", "delivery (%)", 1),
        Quantity::new("air_kb_per_packet", "kB on the air a packet delivered", 2),
        Quantity::new("hops", "hops", 2),
    ];
    const PLOTTED: usize = 2;

    fn runs(&self) -> u32 {
        self.field.runs()
    }

    fn cases(&self) -> Vec<Case<Self::Setting>> {
        (self.field).cases([("hop count", Metric::HopCount), ("ETX", Metric::Etx)])
    }

    fn run(&self, &(metric, nodes): &Self::Setting, seed: u64) -> Sample {
        let (mesh, wifi) = self.field.settle(nodes, true, seed);
        let mut rng = Rng::seed_from_u64(seed);
        let links = symmetric_links(&mesh, &mut rng);
        let paths = |_| {
            let from = rng.random_range(0..nodes);
            let to = (from + rng.random_range(1..nodes)) % nodes;
            // Only pairs for which both metrics have a path are compared.
            let both = (
                fewest_hops(&links, from, to, &mut rng)?,
                mesh.route(from, to)?,
            );
            Some(match metric {
                Metric::HopCount => both.0,
                Metric::Etx => both.1,
            })
        };
        let paths = Vec::from_iter((0..PAIRS).filter_map(paths));

        let (mut network, mut delivered) = (Network::new(&mesh.graph, Some(wifi), seed), 0.0);
        for path in &paths {
            for number in 0..PACKETS {
                network.set_timer(network.now + GAP * number, path[0], 0);
            }
            while let Some(Input {
                node,
                message: hops,
                ..
            }) = network.receive()
            {
                let Some(&next) = path.get(hops + 1) else {
                    delivered += 1.0;
                    continue;
                };
                let packet = Packet {
                    from: node,
                    to: Some(next),
                    kind: Kind::Data,
                    size: SIZE,
                    message: hops + 1,
                };
                network.send_at(network.now, packet);
            }
        }
        let pairs = paths.len() as f64;
        Sample {
            values: vec![
                100.0 * delivered / (pairs * f64::from(PACKETS)),
                network.medium.on_air().bytes as f64 / 1e3 / delivered,
                paths.iter().map(|path| path.len() - 1).sum::<usize>() as f64 / pairs,
            ],
            drops: Default::default(),
        }
    }
}

/// The links that RFC 3626 would hold at one moment, given the delivery ratios that the routers measured.
fn symmetric_links(mesh: &Mesh, rng: &mut Rng) -> Graph {
    let mut graph = Graph::new(mesh.nodes.len());
    let held = |ratio: f64| 1.0 - (1.0 - ratio).powi(HELLOS_HELD);
    for node in 0..mesh.nodes.len() {
        for (other, link) in neighbors(mesh, node).filter(|(other, _)| *other < node) {
            if rng.random::<f64>() < held(link.lq) * held(link.nlq) {
                graph.add(node, other, Link::CLEAN);
            }
        }
    }
    graph
}

/// Both ends are included, and ties go by chance.
fn fewest_hops(graph: &Graph, from: usize, to: usize, rng: &mut Rng) -> Option<Vec<usize>> {
    let hops = graph.search(to, |_, _| 1.0);
    let (mut path, mut at) = (vec![from], from);
    while at != to {
        let nearer = graph.links(at).filter(|(next, _)| hops[*next] < hops[at]);
        at = Vec::from_iter(nearer).choose(rng)?.0;
        path.push(at);
    }
    Some(path)
}
