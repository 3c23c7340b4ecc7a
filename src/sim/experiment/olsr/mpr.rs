//! One flood from each node: relayed by all, or by multipoint relays only.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::SeedableRng as _;
use serde::Serialize;

use super::FieldFlags;
use crate::base::{Rng, jitter};
use crate::sim::experiment::network::{Input, Network, Packet};
use crate::sim::experiment::{Case, Experiment, Quantity, Sample};
use crate::sim::medium::Kind;
use crate::sim::{host, millis};

/// Bytes of a TC with ten links, in its datagram.
const SIZE: usize = 140;
/// The longest wait before a relay (RFC 5148). It is long beside a frame, so few relays collide.
const JITTER: Duration = millis(50);

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Mpr {
    #[command(flatten)]
    #[serde(flatten)]
    field: FieldFlags,
    /// Let the signals fade
    #[arg(long)]
    fading: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Relays {
    All,
    Mprs,
}

impl Experiment for Mpr {
    type Setting = (Relays, usize);
    const NAME: &str = "olsr-mpr";
    const TITLE: &str = "A flood by multipoint relays, and by every node";
    const MEASURES: &[Quantity] = &[
        Quantity::new("transmissions", "transmissions a flood", 1),
        Quantity::new("reached_percent", "nodes reached (%)", 1),
    ];
    const PLOTTED: usize = 2;

    fn runs(&self) -> u32 {
        self.field.runs()
    }

    fn cases(&self) -> Vec<Case<Self::Setting>> {
        (self.field).cases([("flooding", Relays::All), ("MPRs", Relays::Mprs)])
    }

    fn run(&self, &(relays, nodes): &Self::Setting, seed: u64) -> Sample {
        let (mesh, wifi) = self.field.settle(nodes, self.fading, seed);
        let selectors_of = |node: usize| {
            let neighbors = mesh.nodes[node].router.neighbors(mesh.now()).into_iter();
            let selectors = neighbors.filter(|neighbor| neighbor.mpr_selector);
            BTreeSet::from_iter(selectors.map(|selector| host::node(selector.address)))
        };
        let selectors = Vec::from_iter((0..nodes).map(selectors_of));
        let mut network = Network::new(&mesh.graph, Some(wifi), seed);
        let mut rng = Rng::seed_from_u64(seed);
        let broadcast = |from| Packet {
            from,
            to: None,
            kind: Kind::Control,
            size: SIZE,
            message: (),
        };

        let (mut transmissions, mut reached) = (0, 0);
        for origin in 0..nodes {
            let (mut heard, mut sent) = (BTreeSet::from([origin]), BTreeSet::from([origin]));
            network.send_at(network.now, broadcast(origin));
            while let Some(Input { node, from, .. }) = network.receive() {
                heard.insert(node);
                if (relays == Relays::All || selectors[node].contains(&from)) && sent.insert(node) {
                    network.send_at(network.now + jitter(&mut rng, JITTER), broadcast(node));
                }
            }
            transmissions += sent.len();
            reached += heard.len() - 1;
        }
        Sample {
            values: vec![
                transmissions as f64 / nodes as f64,
                100.0 * reached as f64 / (nodes * (nodes - 1)) as f64,
            ],
            drops: Default::default(),
        }
    }
}
