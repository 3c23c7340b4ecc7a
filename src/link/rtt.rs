//! A link's round trip: smoothed for its timers (RFC 6298), and at its least for its cost (RFC 9616).

use std::time::Duration;

use crate::base::Time;

/// A round trip this short says nothing about distance, only about who was busy.
pub(super) const LOCAL: Duration = Duration::from_millis(10);
const MAX_TIMEOUT: Duration = Duration::from_secs(2);
/// A series of probes finds the least round trip. The spacing is no multiple of a Wi-Fi beacon's
/// interval, so that some probe finds a sleeping station awake.
const SERIES_PROBES: u8 = 8;
const SERIES_SPACING: Duration = Duration::from_millis(270);
/// Fewer samples could all have met the same queue.
const SAMPLES_TO_RAISE: u8 = 3;
/// The time between series on a distant link, and on a local one.
const DISTANT_PAUSE: Duration = Duration::from_secs(60);
const LOCAL_PAUSE: Duration = Duration::from_secs(600);

#[derive(Debug, Default)]
pub(crate) struct RttEstimator {
    smoothed: Option<Duration>,
    variation: Duration,
    least: Option<Duration>,
    series: Series,
    next_probe: Time,
}

#[derive(Debug, Default)]
struct Series {
    probes: u8,
    samples: u8,
    least: Option<Duration>,
}

impl RttEstimator {
    pub fn smoothed(&self) -> Option<Duration> {
        self.smoothed
    }

    /// The round trip without queues. Load cannot raise it, so it cannot make routes flap.
    pub fn least(&self) -> Option<Duration> {
        self.least
    }

    /// How long an answer may take. Zero until one has been timed.
    pub fn timeout(&self) -> Duration {
        MAX_TIMEOUT.min(self.smoothed.unwrap_or_default() + self.variation * 4)
    }

    pub(super) fn handle_sample(&mut self, now: Time, rtt: Duration) {
        (self.smoothed, self.variation) = match self.smoothed {
            None => (Some(rtt), rtt / 2),
            Some(smoothed) => (
                Some((smoothed * 7 + rtt) / 8),
                (self.variation * 3 + smoothed.abs_diff(rtt)) / 4,
            ),
        };
        self.least = self.least.map(|least| least.min(rtt));
        if rtt < LOCAL {
            self.least.get_or_insert(rtt);
            (self.series, self.next_probe) = (Series::default(), now + LOCAL_PAUSE);
        } else if self.series.probes > 0 {
            self.series.samples = self.series.samples.saturating_add(1);
            self.series.least = Some(self.series.least.map_or(rtt, |least| least.min(rtt)));
            if self.series.samples >= SAMPLES_TO_RAISE {
                self.least = self.series.least;
            }
        }
    }

    pub(super) fn next_probe(&self) -> Time {
        self.next_probe
    }

    /// Puts the series off until `until`, since the link is loaded or there is no air.
    pub(super) fn postpone(&mut self, until: Time) {
        (self.series, self.next_probe) = (Series::default(), until);
    }

    /// Advances the series at [`next_probe`](Self::next_probe), and tells whether to send a probe.
    pub(super) fn step(&mut self, now: Time) -> bool {
        let goes_on = self.series.probes < SERIES_PROBES;
        if goes_on {
            self.series.probes += 1;
            self.next_probe = now + SERIES_SPACING;
        } else {
            self.postpone(now + DISTANT_PAUSE);
        }
        goes_on
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn least_after_series(estimator: &mut RttEstimator, samples: &[u64]) -> Option<u128> {
        for &millis in samples {
            let now = estimator.next_probe();
            assert!(estimator.step(now));
            estimator.handle_sample(now, Duration::from_millis(millis));
        }
        estimator.least().map(|least| least.as_millis())
    }

    #[test]
    fn distance_takes_three_samples_and_nearness_one() {
        let least = |samples| least_after_series(&mut RttEstimator::default(), samples);
        assert_eq!(least(&[150, 160]), None);
        assert_eq!(least(&[170, 150, 160]), Some(150));
        assert_eq!(least(&[90, 2]), Some(2));
    }

    #[test]
    fn a_queue_lengthens_the_timeout_but_not_the_least_round_trip() {
        let mut estimator = RttEstimator::default();
        least_after_series(&mut estimator, &[2]);
        (0..50).for_each(|_| estimator.handle_sample(Time::ZERO, Duration::from_millis(300)));
        assert_eq!(estimator.least(), Some(Duration::from_millis(2)));
        assert!((300..320).contains(&estimator.timeout().as_millis()));
    }
}
