//! The comparison that Sakamoto and Higaki propose: what one-way links add, and what a search costs.

mod baselines;

use std::time::Duration;

use rand::SeedableRng as _;
use rand::seq::SliceRandom as _;
use serde::Serialize;

use super::{Case, Experiment, Quantity, Sample, within};
use crate::base::Rng;
use crate::sim::medium::{self, Frame, Wifi};
use crate::sim::{Field, Flow, Graph, Link, Mesh, secs};
use crate::wire::control::Packet;
use crate::wire::{Header, Kind};
use baselines::Baseline;

const NODES: Quantity = Quantity::new("nodes", "nodes", 0);
/// For OLSR to settle.
const WARM_UP: Duration = secs(10);
/// A router has given up by then.
const SEARCH_TIME: Duration = secs(4);
/// In each layout, the pairs that tell the share connected, and those whose searches are measured.
const PAIRS_TRIED: usize = 20;
const PAIRS_MEASURED: usize = 4;

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Lbsr {
    /// 200 layouts for each size, and sizes up to 150 nodes
    #[arg(long)]
    full: bool,
    /// Nodes in the field
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "25,50,75,100", value_parser = within(2_usize, 300))]
    #[arg(default_values_if("full", "true", ["25", "50", "75", "100", "125", "150"]))]
    nodes: Vec<usize>,
    /// The side of the square field
    #[arg(long = "side", value_name = "METRES", default_value = "1200", value_parser = within(1.0, 100_000.0))]
    side_m: f64,
    /// How far the strongest radio is heard; the weakest is heard a third as far
    #[arg(long = "range", value_name = "METRES", default_value = "300", value_parser = within(1.0, 100_000.0))]
    range_m: f64,
    /// The share of frames that each link loses
    #[arg(long = "loss", value_name = "PERCENT", default_value = "0", value_parser = within(0.0, 90.0))]
    loss_percent: f64,
    /// Share one 802.11 channel of this bit rate, instead of links that do not disturb each other
    #[arg(long = "radio-rate", value_name = "MBIT/S", conflicts_with = "loss_percent", value_parser = within(1.0, 54.0))]
    radio_rate_mbit_s: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Method {
    OlsrAlone,
    Ukai,
    Model(Baseline),
}

type Pair = (usize, usize);

/// What one search did.
#[derive(Clone, Copy, Debug, Default)]
struct Cost {
    transmissions: u64,
    /// Of UDP payload.
    bytes: usize,
    /// Until the origin had a route.
    found_after: Option<Duration>,
}

impl Experiment for Lbsr {
    type Setting = (Method, usize);
    const NAME: &str = "lbsr";
    const TITLE: &str = "Routes over one-way links, among radios of unequal range";
    const MEASURES: &[Quantity] = &[
        Quantity::new("connected_percent", "pairs connected (%)", 1),
        Quantity::new("transmissions", "transmissions a search", 0),
        Quantity::new("search_kb", "kB a search", 1),
        Quantity::new("search_time_ms", "search time (ms)", 0),
        Quantity::new("found_percent", "loops found (%)", 1),
    ];
    const PLOTTED: usize = 4;

    fn runs(&self) -> u32 {
        if self.full { 200 } else { 20 }
    }

    fn cases(&self) -> Vec<Case<Self::Setting>> {
        let methods = [
            ("OLSR alone", Method::OlsrAlone),
            ("LBSR as published", Method::Model(Baseline::Published)),
            ("DSR", Method::Model(Baseline::TwoFloods)),
            ("ukai", Method::Ukai),
        ];
        let cases = |&nodes: &usize| {
            methods.map(|(name, method)| Case {
                series: name.to_owned(),
                x: Some((&NODES, nodes as f64)),
                setting: (method, nodes),
            })
        };
        self.nodes.iter().flat_map(cases).collect()
    }

    fn run(&self, &(method, nodes): &Self::Setting, seed: u64) -> Sample {
        let field = Field::random(nodes, self.side_m, self.range_m / 3.0..=self.range_m, seed);
        let graph = field.graph(Link::lossy(self.loss_percent / 100.0));
        let mut rng = Rng::seed_from_u64(!seed);
        let (tried, measured) = draw_pairs(&graph, &mut rng);
        let wifi = self
            .radio_rate_mbit_s
            .map(|rate| Wifi::on_field(rate * 1e6));
        let settled = || {
            let mut mesh = Mesh::new(graph.clone(), seed);
            if let Some(wifi) = wifi {
                mesh.use_wifi(wifi);
            }
            mesh.run_for(WARM_UP);
            mesh
        };
        let (mut costs, mut drops) = Default::default();
        let connected = match method {
            Method::OlsrAlone => {
                let mesh = settled();
                let routes = tried.iter().filter_map(|&(from, to)| mesh.route(from, to));
                routes.count()
            }
            Method::Ukai => {
                let mut mesh = settled();
                costs = Vec::from_iter(measured.iter().map(|&pair| search(&mut mesh, pair)));
                let connected = count_connected(&mut mesh, &tried);
                drops = mesh.drops();
                connected
            }
            Method::Model(baseline) => {
                let mut search = |&pair: &Pair| baseline.search(&graph, wifi, pair, &mut rng);
                costs = measured.iter().map(&mut search).collect();
                tried.iter().filter_map(|p| search(p).found_after).count()
            }
        };
        let times = || costs.iter().filter_map(|cost: &Cost| cost.found_after);
        let per_search = |sum: f64| sum / costs.len() as f64;
        Sample {
            values: vec![
                100.0 * connected as f64 / tried.len() as f64,
                per_search(costs.iter().map(|cost| cost.transmissions as f64).sum()),
                per_search(costs.iter().map(|cost| cost.bytes as f64 / 1e3).sum()),
                1e3 * times().sum::<Duration>().as_secs_f64() / times().count() as f64,
                per_search(100.0 * times().count() as f64),
            ],
            drops,
        }
    }
}

/// Any pairs, and pairs that have a loop but no two-way path. In neither list is a pair the reverse
/// of another, which would find its loop ready.
fn draw_pairs(graph: &Graph, rng: &mut Rng) -> (Vec<Pair>, Vec<Pair>) {
    let nodes = || 0..graph.nodes();
    let directed: Vec<_> = nodes().map(|n| graph.search(n, |_, _| 1.0)).collect();
    let two_way: Vec<_> = nodes().map(|n| graph.best_costs(n)).collect();
    // Places are random, so the lower number is no particular end.
    let mut pairs: Vec<_> = nodes().flat_map(|b| (0..b).map(move |a| (a, b))).collect();
    pairs.shuffle(rng);
    let needs_search = |&(a, b): &Pair| {
        (directed[a][b] + directed[b][a]).is_finite() && two_way[a][b].is_infinite()
    };
    let measured = pairs.iter().rev().copied().filter(needs_search);
    let measured = measured.take(PAIRS_MEASURED).collect();
    pairs.truncate(PAIRS_TRIED);
    (pairs, measured)
}

/// Sends one packet, and watches the search that it starts.
fn search(mesh: &mut Mesh, (from, to): Pair) -> Cost {
    let (start, mut cost) = (mesh.now(), Cost::default());
    mesh.start(Flow::new(from, to, 1.0, secs(1)));
    mesh.run_tapped(SEARCH_TIME, |now, frame| {
        if frame.kind == medium::Kind::Data {
            cost.found_after.get_or_insert(now - start);
        } else if is_of_search(frame) {
            cost.transmissions += 1;
            cost.bytes += frame.bytes.len();
        }
        true
    });
    cost
}

fn is_of_search(frame: &Frame) -> bool {
    let header_len = Header::parse(&frame.bytes).map(|(_, len)| len).ok();
    let packet = header_len.and_then(|len| Packet::parse(&frame.bytes[len..]).ok());
    let messages = packet.iter().flat_map(Packet::messages);
    let mut kinds = messages.filter_map(|message| Kind::from_repr(message.kind));
    kinds.any(|kind| matches!(kind, Kind::Lreq | Kind::Lconf | Kind::Lstop))
}

/// The pairs between which packets arrive, when all send at once.
fn count_connected(mesh: &mut Mesh, pairs: &[Pair]) -> usize {
    let start = |&(from, to): &Pair| mesh.start(Flow::new(from, to, 10.0, SEARCH_TIME));
    let flows: Vec<_> = pairs.iter().map(start).collect();
    mesh.run_for(SEARCH_TIME);
    let tallies = flows.into_iter().map(|flow| mesh.tally(flow));
    tallies.filter(|tally| tally.delivered > 0).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn among_100_nodes_all_methods_connect_the_same_pairs_and_ukai_needs_few_transmissions() {
        let experiment = Lbsr {
            full: false,
            nodes: vec![100],
            side_m: 1200.0,
            range_m: 300.0,
            loss_percent: 0.0,
            radio_rate_mbit_s: None,
        };
        let mut transmissions = Vec::new();
        for seed in 0..4 {
            let cases = experiment.cases().into_iter();
            let runs = Vec::from_iter(cases.map(|case| experiment.run(&case.setting, seed).values));
            let [olsr, published, dsr, ukai] = &runs[..] else {
                panic!("there are four methods");
            };
            assert!(olsr[0] <= ukai[0]);
            assert_eq!([published[0], dsr[0]], [ukai[0]; 2]);
            transmissions.extend(Some(ukai[1]).filter(|count| count.is_finite()));
        }
        let mean = transmissions.iter().sum::<f64>() / transmissions.len() as f64;
        assert!(mean < 300.0, "{transmissions:?}");
    }
}
