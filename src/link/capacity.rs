//! The rate that a link can carry, as far as traffic has shown it.
//!
//! A driver's rate is only an upper bound, so a link counts as fast until it has been filled. What
//! a full link delivers falls when others load the channel too. The best of it is kept, since a
//! cost that followed the load would make routes flap.

use std::time::Duration;

use super::delivery_rate::Delivered;
use crate::base::Time;

/// TCP that gets less than this many bits a second has met a jam, which detours go round and out of
/// again. So has any other traffic that fills a link, since it would fill a link of any rate.
pub(super) const LEAST_RATE: f64 = 1e6;
/// The samples of a full link that give a first rate, and those that lower a known one.
const TO_LEARN: u32 = 2;
const TO_LOWER: u32 = 8;
/// The samples of TCP after which it is past its start.
const TO_CARRY: u32 = 4;
/// A known rate is lowered only for less than this share of it, and dropped for this much more.
const LOWER_BELOW: f64 = 0.5;
const DROP_ABOVE: f64 = 1.25;
/// A link that was left for being slow gets another try after this long.
const KEPT: Duration = Duration::from_secs(900);

#[derive(Debug, Default)]
pub(super) struct Capacity {
    /// Bits of UDP payload a second, and when the link was last full.
    known: Option<(f64, Time)>,
    /// The present run of samples that say it is slower than known: their number and their best.
    slower: (u32, f64),
    /// The present run of samples of TCP, and the best of any long run with its time.
    bulk: (u32, f64),
    carried: Option<(f64, Time)>,
    /// Whether its neighbour has another path. No detour changes between those, so all load counts.
    pub has_sibling: bool,
}

impl Capacity {
    pub fn get(&self, now: Time) -> Option<u64> {
        let (rate, at) = self.known?;
        (now - at < KEPT).then_some(rate as u64)
    }

    /// The rate if it is known, or else the most that TCP has lately got. TCP that paces itself
    /// fills a link without a queue, so only another path can show that there is more to be had.
    pub fn presumed(&self, now: Time) -> Option<u64> {
        let carried = self.carried.filter(|&(_, at)| now - at < KEPT);
        self.get(now).or(carried.map(|(rate, _)| rate as u64))
    }

    pub fn handle_sample(&mut self, now: Time, sample: Delivered) {
        self.bulk = match sample.elastic && sample.rate >= LEAST_RATE {
            true => (self.bulk.0.saturating_add(1), self.bulk.1.max(sample.rate)),
            false => (0, 0.0),
        };
        if self.bulk.0 >= TO_CARRY {
            let before = self.carried.filter(|&(_, at)| now - at < KEPT);
            self.carried = Some((before.map_or(0.0, |c| c.0).max(self.bulk.1), now));
        }
        let known = self.get(now).map(|known| known as f64);
        let (count, best) = std::mem::take(&mut self.slower);
        if !sample.saturated {
            // A link that delivers more without a queue has become faster by an unknown amount.
            self.known
                .take_if(|(known, _)| sample.rate > DROP_ABOVE * *known);
        } else if self.has_sibling || (sample.elastic && sample.rate >= LEAST_RATE) {
            let run = (count + 1, best.max(sample.rate));
            match known {
                Some(known) if sample.rate >= LOWER_BELOW * known => {
                    self.known = Some((known.max(sample.rate), now));
                }
                _ if run.0 >= known.map_or(TO_LEARN, |_| TO_LOWER) => {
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
