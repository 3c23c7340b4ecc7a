//! How strongly one station's signal arrives at the others.
//!
//! Powers are multiples of the weakest signal that a radio decodes, which 802.11 puts at -82 dBm.

use rand_distr::{Distribution as _, Gamma};

use crate::base::Rng;
use crate::sim::Graph;

/// -94 dBm: the thermal noise of 20 MHz, and a noise figure of 7 dB.
pub(super) const NOISE: f64 = 0.0635;
/// -101 dBm. Weaker signals are left out.
const NEGLIGIBLE: f64 = 0.0126;
/// What every link of a graph carries, far above the noise.
const STRONG: f64 = 1e4;
/// Of the distance, in the path loss.
pub(super) const EXPONENT: i32 = 3;
/// Nakagami's m up to [`NEAR`] metres and beyond, as in ns-3. Rayleigh fading has 1.
const FADING_SHAPES: [f64; 2] = [1.5, 0.75];
const NEAR: f64 = 80.0;

pub(super) fn ratio(decibels: f64) -> f64 {
    10_f64.powf(decibels / 10.0)
}

#[derive(Clone, Copy, Debug)]
pub(in crate::sim) enum Propagation {
    /// A station senses, and is disturbed by, exactly those that the graph lets it hear. All are
    /// equally strong, and frames that overlap are both lost.
    Links,
    /// Power falls with the cube of the distance, and is just enough to decode at
    /// the sender's range. With `fading`, each frame's power at each station is drawn afresh.
    PathLoss { fading: bool },
}

/// A transmission as one station gets it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub listener: usize,
    pub power: f64,
    /// The chance that it is lost even if nothing disturbs it.
    pub loss: f64,
}

impl Propagation {
    /// Adds where a transmission of `sender` arrives.
    pub(super) fn spread(
        self,
        graph: &Graph,
        sender: usize,
        rng: &mut Rng,
        out: &mut Vec<Arrival>,
    ) {
        let Self::PathLoss { fading } = self else {
            return out.extend(graph.links(sender).map(|(listener, link)| Arrival {
                listener,
                power: STRONG,
                loss: link.loss,
            }));
        };
        let fade = |m: f64| Gamma::new(m, 1.0 / m).expect("the shapes are positive");
        let fades = fading.then(|| FADING_SHAPES.map(fade));
        let from = graph.stations[sender];
        let others = graph.stations.iter().enumerate();
        for (listener, to) in others.filter(|&(listener, _)| listener != sender) {
            // The law holds from one metre on.
            let distance = from.at.distance(to.at).max(1.0);
            let gain = fades.map_or(1.0, |fades| {
                fades[usize::from(distance >= NEAR)].sample(rng)
            });
            let power = gain * (from.range / distance).powi(EXPONENT);
            if power >= NEGLIGIBLE {
                out.push(Arrival {
                    listener,
                    power,
                    loss: 0.0,
                });
            }
        }
    }

    /// Whether `to` could have answered the ARP request of `from`, without which there is no unicast.
    pub(super) fn resolves(self, graph: &Graph, from: usize, to: usize) -> bool {
        matches!(self, Self::PathLoss { fading: true })
            || graph.links(to).any(|(end, _)| end == from)
    }
}
