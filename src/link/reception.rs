//! The share of a neighbour's broadcasts that arrive, read from gaps in their sequence.

/// How many broadcasts the estimate rests on, at most.
const WINDOW: u32 = u128::BITS;
/// A longer gap is a restart, whose sequence begins anywhere.
const MAX_GAP: u16 = 256;
const GOOD: f64 = 0.8;
/// A run of losses on a good link is an outage if chance would make it more seldom than this. That
/// is judged only from so many samples on, and as if one more of them had been lost.
const BY_CHANCE: f64 = 0.0005;
const SAMPLES_TO_JUDGE: u32 = 8;
/// The gain in log-likelihood at which two rates of loss are believed in place of one. Chance gives
/// it once in several thousand tests.
const CHANGE: f64 = 6.5;
/// This many received broadcasts of the window show that a good link is there. A poor one needs
/// more, or a lucky few would pass for its quality.
const TO_ESTABLISH_GOOD: u32 = 3;
const TO_ESTABLISH_POOR: u32 = 6;

#[derive(Debug, Default)]
pub(super) struct Reception {
    /// A set bit for each broadcast lost, the newest lowest.
    lost: u128,
    span: u32,
    received: u32,
    last: Option<u16>,
    /// Broadcasts that should have come since the last one.
    overdue: u32,
    /// Whether the link has been out of service since the last one.
    was_down: bool,
}

impl Reception {
    /// What a good link misses while it is down says nothing about its quality once it is back.
    pub fn set_down(&mut self) {
        self.was_down = true;
    }

    /// Notes a broadcast, and gives the number missed before it.
    pub fn record(&mut self, sequence: u16) -> u32 {
        let down = std::mem::take(&mut self.was_down);
        let last = self.last.replace(sequence);
        let step = last.map_or(1, |last| sequence.wrapping_sub(last));
        self.overdue = 0;
        if step == 0 || step > MAX_GAP {
            return 0;
        }
        let missed = u32::from(step) - 1;
        let loss = f64::from(self.lost.count_ones() + 1) / f64::from(self.span + 1);
        let is_unlikely = missed > 2 && loss.powi(missed as i32) < BY_CHANCE;
        let outage = (down || is_unlikely) && self.span >= SAMPLES_TO_JUDGE && self.is_good();
        let counted = if outage { 0 } else { missed.min(WINDOW - 1) };
        self.lost = self.lost.unbounded_shl(counted + 1) | (low_bits(counted) << 1);
        self.span = (self.span + counted + 1).min(WINDOW);
        self.received = self.received.saturating_add(1);
        self.forget_before_change();
        missed
    }

    /// A long window is steady but slow. When the latest broadcasts differ from the earlier ones
    /// by more than chance allows, the link has changed and the earlier ones go.
    fn forget_before_change(&mut self) {
        for recent in [12, 24] {
            let Some(earlier) = self.span.checked_sub(recent).filter(|&n| n >= 12) else {
                return;
            };
            let lost = (self.lost & low_bits(recent)).count_ones();
            let all = self.lost.count_ones();
            let apart = log_likelihood(lost, recent) + log_likelihood(all - lost, earlier);
            if apart - log_likelihood(all, self.span) > CHANGE {
                self.lost &= low_bits(recent);
                self.span = recent;
            }
        }
    }

    /// Counts broadcasts as lost before the next one shows the gap, which on a link that is seldom
    /// heard takes minutes.
    pub fn set_overdue(&mut self, broadcasts: u32) {
        self.overdue = broadcasts;
    }

    /// The broadcasts that have ever been received.
    pub fn received(&self) -> u32 {
        self.received
    }

    pub fn is_established(&self) -> bool {
        let received = self.span - self.lost.count_ones();
        received >= TO_ESTABLISH_POOR || (received >= TO_ESTABLISH_GOOD && self.is_good())
    }

    pub fn is_good(&self) -> bool {
        self.span > 0 && self.ratio() > GOOD
    }

    pub fn ratio(&self) -> f64 {
        let lost = self.lost.count_ones() + self.overdue;
        1.0 - f64::from(lost) / f64::from(self.span.max(1) + self.overdue)
    }

    /// In 255ths, and never 0: the link has been heard.
    pub fn byte(&self) -> u8 {
        (self.ratio() * 255.0).round().max(1.0) as u8
    }

    /// The variance, relative to its square, of a delivery `ratio` estimated over this window.
    pub fn relative_variance(&self, ratio: f64) -> f64 {
        (1.0 - ratio) / (ratio * f64::from(self.span.max(1) + self.overdue))
    }
}

/// Of `lost` losses in `count` broadcasts, at the loss rate that explains them best.
fn log_likelihood(lost: u32, count: u32) -> f64 {
    let term = |n: u32| f64::from(n) * (f64::from(n.max(1)) / f64::from(count)).ln();
    term(lost) + term(count - lost)
}

fn low_bits(count: u32) -> u128 {
    !u128::MAX.unbounded_shl(count)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(sequences: impl IntoIterator<Item = u16>) -> Reception {
        let mut reception = Reception::default();
        sequences
            .into_iter()
            .for_each(|sequence| _ = reception.record(sequence));
        reception
    }

    #[test]
    fn every_second_broadcast_lost_gives_a_half_across_the_wrap() {
        let sequences = (0..200u16).map(|i| 65_400u16.wrapping_add(2 * i));
        assert_eq!(after(sequences).ratio(), 0.5);
    }

    #[test]
    fn a_restart_or_an_outage_is_not_loss() {
        assert_eq!(after((0..50).chain(30_000..30_010)).ratio(), 1.0);
        assert_eq!(after((0..50).chain(70..80)).ratio(), 1.0);
    }

    #[test]
    fn a_change_shows_within_a_dozen_broadcasts() {
        let reception = after((0..200).chain((201..213).step_by(2)));
        assert!(reception.ratio() < 0.7, "{}", reception.ratio());
    }
}
