//! The rate that a link can carry, as far as traffic has shown it.
//!
//! A driver's rate is only an upper bound, so a link counts as fast until it has been saturated.
//! What a saturated link delivers falls when others load the channel too. The best rate is kept,
//! since a cost that followed the load would make routes flap.

use std::time::Duration;

use super::delivery_rate::Delivered;
use crate::base::Time;

/// Saturation by TCP below this many bits a second, or by other traffic at any rate, counts as passing
/// congestion and not as the link's capacity.
pub(super) const LEAST_RATE: f64 = 1e6;
/// The samples of a saturated link that give a first rate, and those that lower a known one.
const SAMPLES_TO_LEARN: u32 = 2;
const SAMPLES_TO_LOWER: u32 = 8;
/// The samples of TCP after which it is past its start.
const SAMPLES_PAST_SLOW_START: u32 = 4;
/// A known rate is lowered only for less than this share of it, and forgotten when an unsaturated
/// sample exceeds it by this factor.
const LOWER_BELOW: f64 = 0.5;
const FORGET_ABOVE: f64 = 1.25;
/// Estimates expire after this long, so that a link which is avoided as slow gets another try.
const KEPT: Duration = Duration::from_secs(900);

#[derive(Debug, Default)]
pub(super) struct Capacity {
    /// Bits of UDP payload a second, and when the link was last saturated.
    known: Option<(f64, Time)>,
    /// The present run of samples that say it is slower than known: their number and their best.
    slower: (u32, f64),
    /// The same for the present run of samples of TCP.
    tcp_run: (u32, f64),
    /// The best rate of any long run of TCP, and when the last was.
    best_tcp: Option<(f64, Time)>,
    /// Whether there is another link to its neighbour. Detours never switch between such links, so
    /// every saturated sample counts.
    pub has_parallel_link: bool,
}

impl Capacity {
    pub fn get(&self, now: Time) -> Option<u64> {
        let (rate, at) = self.known?;
        (now - at < KEPT).then_some(rate as u64)
    }

    /// The rate if it is known, or else the most that TCP has lately got. TCP that paces itself
    /// builds no queue, so its link never looks saturated, and its rate is the only bound there is.
    pub fn presumed(&self, now: Time) -> Option<u64> {
        let best_tcp = self.best_tcp.filter(|&(_, at)| now - at < KEPT);
        self.get(now).or(best_tcp.map(|(rate, _)| rate as u64))
    }

    pub fn handle_sample(&mut self, now: Time, sample: Delivered) {
        self.tcp_run = match sample.elastic && sample.rate >= LEAST_RATE {
            true => (
                self.tcp_run.0.saturating_add(1),
                self.tcp_run.1.max(sample.rate),
            ),
            false => (0, 0.0),
        };
        if self.tcp_run.0 >= SAMPLES_PAST_SLOW_START {
            let before = self.best_tcp.filter(|&(_, at)| now - at < KEPT);
            self.best_tcp = Some((before.map_or(0.0, |c| c.0).max(self.tcp_run.1), now));
        }
        let known = self.get(now).map(|known| known as f64);
        let (count, best) = std::mem::take(&mut self.slower);
        if !sample.saturated {
            // A link that delivers more without a queue has become faster by an unknown amount.
            self.known
                .take_if(|(known, _)| sample.rate > FORGET_ABOVE * *known);
        } else if self.has_parallel_link || (sample.elastic && sample.rate >= LEAST_RATE) {
            let run = (count + 1, best.max(sample.rate));
            match known {
                Some(known) if sample.rate >= LOWER_BELOW * known => {
                    self.known = Some((known.max(sample.rate), now));
                }
                _ if run.0 >= known.map_or(SAMPLES_TO_LEARN, |_| SAMPLES_TO_LOWER) => {
                    self.known = Some((run.1, now))
                }
                _ => self.slower = run,
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After samples of so many Mbit/s of TCP. A negative one is of a link that is not full.
    fn after(samples: &[f64]) -> Capacity {
        let mut capacity = Capacity::default();
        for &mbit_s in samples {
            let sample = Delivered {
                rate: mbit_s.abs() * 1e6,
                saturated: mbit_s > 0.0,
                elastic: true,
            };
            capacity.handle_sample(Time::ZERO, sample);
        }
        capacity
    }

    #[test]
    fn the_best_that_a_full_link_delivers_is_kept_until_it_clearly_changes() {
        let mbit_s = |samples: &[f64]| after(samples).get(Time::ZERO).map(|rate| rate / 1_000_000);
        assert_eq!(mbit_s(&[20.0, -5.0, 20.0]), None);
        assert_eq!(mbit_s(&[0.5, 0.5, 0.5]), None);
        assert_eq!(mbit_s(&[18.0, 20.0, 12.0, 21.0, 3.0, 3.0, -22.0]), Some(21));
        assert_eq!(mbit_s(&[&[20.0; 2][..], &[3.0; 8]].concat()), Some(3));
        assert_eq!(mbit_s(&[20.0, 20.0, -30.0]), None);
        assert_eq!(after(&[-9.0; 3]).presumed(Time::ZERO), None);
        assert_eq!(after(&[-9.0; 4]).presumed(Time::ZERO), Some(9_000_000));
        assert_eq!(after(&[20.0, 20.0]).get(Time::ZERO + KEPT), None);
    }
}
