//! What may differ from one Wi-Fi channel to another.

use std::time::Duration;

use super::phy::Rate;
use super::{Driver, Propagation};

/// The settings of a channel and of all radios on it. Rates are in bits a second.
#[derive(Clone, Copy, Debug)]
pub(in crate::sim) struct Wifi {
    pub unicast_rate: f64,
    pub broadcast_rate: f64,
    pub propagation: Propagation,
    /// How far a carrier is sensed, as a multiple of the range.
    pub sensing: f64,
    /// The longest that a host takes to hand a frame to its radio. With none, as in ns-3, all who
    /// answer one broadcast at once send in the same slot.
    pub latency: Duration,
    pub driver: Driver,
}

impl Wifi {
    /// Along the graph's links, with broadcasts at the lowest rate of the same modulation.
    pub fn at(unicast_rate: f64) -> Self {
        Self {
            unicast_rate,
            broadcast_rate: Rate(unicast_rate).basic().0,
            propagation: Propagation::Links,
            sensing: 1.0,
            latency: Duration::ZERO,
            driver: Driver::Reporting,
        }
    }

    /// The same between stations on a field, whose signals also disturb beyond their range.
    pub fn on_field(unicast_rate: f64) -> Self {
        Self {
            propagation: Propagation::PathLoss { fading: false },
            ..Self::at(unicast_rate)
        }
    }
}
