//! One pair at a time over links that fade: by the routers' path, by fewest hops, or by least true ETX.

use std::time::Duration;

use rand::seq::IndexedRandom as _;
use rand::{Rng as _, SeedableRng as _};
use serde::Serialize;

use super::FieldFlags;
use crate::base::Rng;
use crate::sim::experiment::network::{Input, Network, Packet};
use crate::sim::experiment::{Case, Experiment, Quantity, Sample};
use crate::sim::medium::{Kind, Wifi};
use crate::sim::{Graph, Link, millis};

/// Of each layout, and of each pair.
const PAIRS: usize = 40;
const PACKETS: u32 = 50;
const SIZE: usize = 512;
/// Between packets: long enough that one seldom meets the next.
const GAP: Duration = millis(50);
/// Broadcasts of each node, from which the true loss of its links is taken.
const PROBES: u32 = 200;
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
    /// As the routers have estimated it.
    Etx,
    TrueEtx,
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
        (self.field).cases([
            ("hop count", Metric::HopCount),
            ("ukai", Metric::Etx),
            ("true ETX", Metric::TrueEtx),
        ])
    }

    fn run(&self, &(metric, nodes): &Self::Setting, seed: u64) -> Sample {
        let (mesh, wifi) = self.field.settle(nodes, true, seed);
        let mut rng = Rng::seed_from_u64(seed);
        let truth = measure_links(&mesh.graph, wifi, seed);
        let held = symmetric_links(&truth, &mut rng);
        let paths = |_| {
            let from = rng.random_range(0..nodes);
            let to = (from + rng.random_range(1..nodes)) % nodes;
            // Only pairs for which all three have a path are compared.
            let by_hops = best_path(&held, (from, to), |_, _| 1.0, &mut rng)?;
            let by_truth = best_path(&truth, (from, to), |a, b| truth.etx(a, b), &mut rng)?;
            let by_routers = mesh.route(from, to)?;
            Some(match metric {
                Metric::HopCount => by_hops,
                Metric::Etx => by_routers,
                Metric::TrueEtx => by_truth,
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

/// Every link that fading lets through, with its loss on an idle channel.
fn measure_links(field: &Graph, wifi: Wifi, seed: u64) -> Graph {
    let (mut network, mut truth) = (
        Network::new(field, Some(wifi), !seed),
        Graph::new(field.nodes()),
    );
    for from in 0..field.nodes() {
        for number in 0..PROBES {
            let probe = Packet {
                from,
                to: None,
                kind: Kind::Control,
                size: SIZE,
                message: (),
            };
            network.send_at(network.now + GAP * number, probe);
        }
        let mut heard = vec![0_u32; field.nodes()];
        while let Some(Input { node, .. }) = network.receive() {
            heard[node] += 1;
        }
        for (to, count) in heard
            .into_iter()
            .enumerate()
            .filter(|(_, count)| *count > 0)
        {
            truth.add_one_way(
                from,
                to,
                Link::lossy(1.0 - f64::from(count) / f64::from(PROBES)),
            );
        }
    }
    truth
}

/// The links that RFC 3626 would hold at one moment.
fn symmetric_links(truth: &Graph, rng: &mut Rng) -> Graph {
    let mut graph = Graph::new(truth.nodes());
    let held = |link: &Link| 1.0 - link.loss.powi(HELLOS_HELD);
    for node in 0..truth.nodes() {
        for (other, there) in truth.links(node).filter(|(other, _)| *other < node) {
            let back = truth.link(other, node, there.interface);
            if rng.random::<f64>() < held(there) * back.map_or(0.0, held) {
                graph.add(node, other, Link::CLEAN);
            }
        }
    }
    graph
}

/// A path of least `cost`, which must be the same both ways. Both ends are included, and ties go by chance.
fn best_path(
    graph: &Graph,
    (from, to): (usize, usize),
    cost: impl Fn(usize, usize) -> f64,
    rng: &mut Rng,
) -> Option<Vec<usize>> {
    let rest = graph.search(to, &cost);
    let (mut path, mut at) = (vec![from], from);
    while at != to {
        let is_best =
            |next: usize| rest[next] < rest[at] && rest[next] + cost(next, at) <= rest[at];
        at = Vec::from_iter(graph.links(at).filter(|(next, _)| is_best(*next)))
            .choose(rng)?
            .0;
        path.push(at);
    }
    Some(path)
}
