//! The advertised quality of a link, which follows the measured one under the LMR clamp.

use crate::wire::Quality;

/// Changes of cost below this share are not worth a flood, and would let equal paths flap.
const DEADBAND: f64 = 0.12;

#[derive(Debug)]
pub(super) struct Advertised {
    quality: Quality,
    /// Whether it has left the deadband and is on its way to the measurement.
    moving: bool,
    /// The factor saved up by steps that one-byte qualities were too coarse to take.
    saved: f64,
}

impl Advertised {
    pub fn new(quality: Quality) -> Self {
        Self {
            quality,
            moving: false,
            saved: 1.0,
        }
    }

    pub fn quality(&self) -> Quality {
        self.quality
    }

    /// Whether [`step`](Self::step) has somewhere to go. `noise` is the relative error that
    /// `measured` may have by chance.
    pub fn is_stale(&self, measured: Quality, noise: f64) -> bool {
        let change = (measured.etx() / self.quality.etx()).ln().abs();
        let settles = self.moving || measured == Quality::PERFECT;
        measured != self.quality && (settles || change >= noise.max(DEADBAND))
    }

    /// Moves towards `measured`, changing the cost by at most the factor `ratio`.
    pub fn step(&mut self, measured: Quality, ratio: Option<f64>) {
        let before = self.quality;
        let limit = ratio.map_or(f64::INFINITY, |ratio| ratio * self.saved);
        let allowed =
            |q: &Quality| (before.etx() / limit..=before.etx() * limit).contains(&q.etx());
        // Going by single units keeps the rounded cost, which is what all route by, within bounds.
        while let Some(next) = unit_steps(self.quality, measured).find(allowed) {
            self.quality = next;
        }
        self.moving = self.quality != measured;
        self.saved = if self.quality == before { limit } else { 1.0 };
    }
}

/// The qualities one unit nearer to `goal`, with the ratio that is further off changed first.
fn unit_steps(from: Quality, goal: Quality) -> impl Iterator<Item = Quality> {
    let towards = |from: u8, goal: u8| from + u8::from(from < goal) - u8::from(from > goal);
    let (lq, nlq) = (towards(from.lq, goal.lq), towards(from.nlq, goal.nlq));
    let mut steps = [Quality { lq, ..from }, Quality { nlq, ..from }];
    if from.nlq.abs_diff(goal.nlq) > from.lq.abs_diff(goal.lq) {
        steps.reverse();
    }
    steps.into_iter().filter(move |&step| step != from)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn quality(least: u8) -> impl Strategy<Value = Quality> {
        (least.., least..).prop_map(|(lq, nlq)| Quality { lq, nlq })
    }

    proptest! {
        #[test]
        fn cost_moves_at_most_r_a_step_and_arrives(
            start in quality(1), goal in quality(1), r in 1.02..2.0f64,
        ) {
            let mut advertised = Advertised::new(start);
            let (mut since_move, mut steps) = (0, 0);
            while advertised.quality() != goal {
                let before = advertised.quality();
                advertised.step(goal, Some(r));
                since_move += 1;
                let factor = advertised.quality().etx() / before.etx();
                prop_assert!(factor.max(1.0 / factor) <= r.powi(since_move) * (1.0 + 1e-9));
                if advertised.quality() != before {
                    since_move = 0;
                }
                steps += 1;
                prop_assert!(steps < 2000);
            }
        }
    }

    #[test]
    fn small_or_chance_changes_are_not_advertised() {
        let advertised = Advertised::new(Quality { lq: 200, nlq: 200 });
        assert!(!advertised.is_stale(Quality { lq: 190, nlq: 195 }, 0.0));
        assert!(advertised.is_stale(Quality { lq: 160, nlq: 200 }, 0.0));
        assert!(!advertised.is_stale(Quality { lq: 160, nlq: 200 }, 0.3));
    }
}
