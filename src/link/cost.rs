//! A link's cost: the time that it takes to carry a packet (after RFC 7779 and RFC 9616).

use std::time::Duration;

use super::rtt::LOCAL;
use crate::wire::{Cost, Metric, Quality};

/// What any hop takes, however fast its link: a turn on the channel, and a relay's work.
const HOP_TIME: f64 = 0.0005;
const PACKET_BITS: f64 = 12_000.0;
/// A new measurement replaces the advertised one once it changes the cost by this factor.
const HYSTERESIS: f64 = 1.25;

/// All that goes into a cost besides loss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Speed {
    /// In bit/s. A link counts as fast until it is found slow, so that it gets tried.
    pub rate: Option<u64>,
    pub round_trip: Duration,
}

impl Speed {
    pub fn metric(self, quality: Quality) -> Metric {
        let on_air = self.rate.map_or(0.0, |rate| PACKET_BITS / rate as f64);
        let on_the_way = self.round_trip.saturating_sub(LOCAL).as_secs_f64() / 2.0;
        if on_air + on_the_way == 0.0 {
            return quality.into();
        }
        let time = quality.etx() * (HOP_TIME + on_air) + on_the_way;
        let cost = Cost::from_units(time / HOP_TIME);
        Metric { quality, cost }
    }

    /// Whether `other` is worth advertising in its place.
    pub fn differs_from(self, other: Self) -> bool {
        let [a, b] = [self, other].map(|speed| speed.metric(Quality::PERFECT).cost.units());
        a.max(b) / a.min(b) >= HYSTERESIS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn speed(mbit_s: Option<u64>, millis: u64) -> Speed {
        Speed {
            rate: mbit_s.map(|rate| rate * 1_000_000),
            round_trip: Duration::from_millis(millis),
        }
    }

    #[test]
    fn loss_multiplies_the_time_on_air_and_distance_adds_to_it() {
        let half = Quality { lq: 255, nlq: 128 };
        let units = |speed: Speed, quality| speed.metric(quality).cost.units().round();
        assert_eq!(speed(None, 9).metric(half), half.into());
        assert_eq!(units(speed(Some(3), 0), Quality::PERFECT), 9.0);
        assert_eq!(units(speed(Some(3), 0), half), 18.0);
        assert_eq!(units(speed(None, 110), half), 102.0);
    }

    #[test]
    fn a_small_change_of_speed_is_not_advertised() {
        assert!(!speed(Some(20), 0).differs_from(speed(Some(16), 0)));
        assert!(speed(Some(20), 0).differs_from(speed(Some(10), 0)));
        assert!(!speed(None, 150).differs_from(speed(None, 170)));
    }
}
