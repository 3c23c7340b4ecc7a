//! One run on a map: let the mesh settle, then follow and try pairs of nodes.

use std::collections::BTreeMap;
use std::time::Duration;

use indicatif::ProgressBar;
use rand::SeedableRng;
use rand::seq::IndexedRandom;

use super::Options;
use crate::base::Rng;
use crate::sim::{Graph, Mesh, host, millis, secs};

/// Routes are looked at, and probes sent, this often.
pub(super) const STEP: Duration = millis(250);
/// The mesh has settled once this share of the pairs has a route.
const SETTLED: f64 = 0.99;
/// The most probes of one pair. The plain medium has no retries, so a long lossy path needs many:
/// one that delivers 5% is missed once in 170 times.
const PROBES: u32 = 100;
/// New pairs a step, which keeps the probes from filling a queue.
const BATCH: usize = 50;
/// A map may be longer than the usual 64 hops.
const TTL: u8 = 255;

#[derive(Clone, Copy)]
pub(super) struct Pair {
    from: usize,
    to: usize,
    /// The least cost over all two-way links. `None` where usable ones do not join the two.
    best: Option<f64>,
}

/// The ordered pairs that usable links join there and back, one-way links included.
pub(super) fn joined_pairs(graph: &Graph, max_etx: f64) -> Vec<Pair> {
    // Good enough that the same quality both ways would be usable.
    let heard = |a, b| {
        graph
            .links(a)
            .any(|(to, link)| to == b && (1.0 - link.loss).powi(-2) <= max_etx)
    };
    let two_way = |a, b| graph.etx(a, b) <= max_etx;
    let (mut directed, mut both) = (Graph::new(graph.nodes()), Graph::new(graph.nodes()));
    for from in 0..graph.nodes() {
        for (to, link) in graph.links(from) {
            if two_way(from, to) {
                both.add_one_way(from, to, *link);
            }
            if two_way(from, to) || heard(from, to) {
                directed.add_one_way(from, to, *link);
            }
        }
    }
    let reach = |graph: &Graph, from| graph.search(from, |_, _| 1.0);
    let reached: Vec<_> = (0..graph.nodes())
        .map(|from| reach(&directed, from))
        .collect();
    let mut pairs = Vec::new();
    for (from, there) in reached.iter().enumerate() {
        let (hops, best) = (reach(&both, from), graph.best_costs(from));
        let joined = |&to: &usize| to != from && (there[to] + reached[to][from]).is_finite();
        pairs.extend((0..graph.nodes()).filter(joined).map(|to| Pair {
            from,
            to,
            best: hops[to].is_finite().then_some(best[to]),
        }));
    }
    pairs
}

/// A route that the tables gave, in true ETX.
pub(super) struct Route {
    pub hops: usize,
    pub cost: f64,
    pub best: f64,
}

pub(super) struct MapRun {
    pub tried: usize,
    pub delivered: usize,
    pub two_way: usize,
    pub routes: Vec<Route>,
    /// The share of the two-way pairs that had a route after each [`STEP`].
    pub routed: Vec<f64>,
    /// Bytes a node and second, over the second half of the wait.
    pub control: f64,
    pub drops: BTreeMap<String, u64>,
}

impl MapRun {
    pub fn run(
        graph: &Graph,
        pairs: &[Pair],
        options: &Options,
        seed: u64,
        progress: &ProgressBar,
    ) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let pairs: Vec<Pair> = pairs
            .choose_multiple(&mut rng, options.pairs)
            .copied()
            .collect();
        let two_way = pairs.iter().filter(|pair| pair.best.is_some()).count();
        let mut mesh = Mesh::new(graph.clone(), seed);

        let steps = options.steps();
        let mut routed = Vec::new();
        for step in 0..steps {
            if step == steps / 2 {
                mesh.traffic = Default::default();
            }
            mesh.run_for(STEP);
            routed.push(paths(&mesh, &pairs).count() as f64 / two_way as f64);
            progress.inc(1);
        }
        let node_seconds = graph.nodes() as f64 * (STEP * (steps - steps / 2)).as_secs_f64();
        let route = |(path, best): (Vec<usize>, f64)| Route {
            hops: path.len() - 1,
            cost: path.windows(2).map(|hop| graph.etx(hop[0], hop[1])).sum(),
            best,
        };
        Self {
            tried: pairs.len(),
            two_way,
            routes: paths(&mesh, &pairs).map(route).collect(),
            routed,
            control: mesh.traffic.control_bytes as f64 / node_seconds,
            delivered: probe(&mut mesh, &pairs),
            drops: mesh.drops(),
        }
    }

    pub fn settling_time(&self) -> Option<Duration> {
        let step = self.routed.iter().position(|share| *share >= SETTLED)?;
        Some(STEP * (step as u32 + 1))
    }
}

/// The path and the best cost of each two-way pair that has a route.
fn paths(mesh: &Mesh, pairs: &[Pair]) -> impl Iterator<Item = (Vec<usize>, f64)> {
    pairs.iter().filter_map(|pair| {
        pair.best
            .and_then(|best| Some((mesh.route(pair.from, pair.to)?, best)))
    })
}

/// Sends each pair packets until one arrives, and counts the pairs for which one did.
fn probe(mesh: &mut Mesh, pairs: &[Pair]) -> usize {
    let packet = |pair: &Pair| {
        let (from, to) = (host::address(pair.from), host::address(pair.to));
        host::udp_with_ttl(from, to, TTL, &[])
    };
    let mut fresh = pairs.iter();
    let mut open: Vec<(&Pair, u32)> = Vec::new();
    let mut arrived = std::collections::BTreeSet::new();
    loop {
        open.extend(fresh.by_ref().take(BATCH).map(|pair| (pair, 0)));
        for (pair, probes) in &mut open {
            mesh.send(pair.from, &packet(pair));
            *probes += 1;
        }
        let last = open.is_empty();
        mesh.run_for(if last { secs(1) } else { STEP });
        for node in 0..mesh.nodes.len() {
            let packets = mesh.received(node);
            arrived.extend(
                packets
                    .iter()
                    .filter_map(|packet| Some((host::udp_sender(packet)?, node))),
            );
        }
        if last {
            return arrived.len();
        }
        open.retain(|(pair, probes)| *probes < PROBES && !arrived.contains(&(pair.from, pair.to)));
    }
}
