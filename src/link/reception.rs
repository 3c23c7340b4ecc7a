//! The share of a neighbour's broadcasts that arrive, read from gaps in their sequence.

/// How many broadcasts the estimate rests on, at most.
const WINDOW: u32 = u128::BITS;
/// A longer gap is a restart, whose sequence begins anywhere.
const MAX_GAP: u16 = 256;
/// No link this good loses `OUTAGE` broadcasts in a row by chance.
const GOOD: f64 = 0.8;
const OUTAGE: u32 = 8;
/// This many broadcasts of the window show that a link is there, and their gaps how good it is.
const ESTABLISHED: u32 = 3;

#[derive(Debug, Default)]
pub(super) struct Reception {
    /// A set bit for each broadcast lost, the newest lowest.
    lost: u128,
    span: u32,
    samples: u32,
    last: Option<u16>,
    /// Broadcasts that should have come since the last one.
    overdue: u32,
}

impl Reception {
    /// Notes a broadcast, and gives the number missed before it. What a good link misses while it
    /// is `down` says nothing about its quality once it is back.
    pub fn record(&mut self, sequence: u16, down: bool) -> u32 {
        let last = self.last.replace(sequence);
        let step = last.map_or(1, |last| sequence.wrapping_sub(last));
        self.overdue = 0;
        if step == 0 || step > MAX_GAP {
            return 0;
        }
        let missed = u32::from(step) - 1;
        let outage = (down || missed >= OUTAGE) && self.span >= OUTAGE && self.ratio() > GOOD;
        let counted = if outage { 0 } else { missed.min(WINDOW - 1) };
        self.lost = self.lost.unbounded_shl(counted + 1) | (low_bits(counted) << 1);
        self.span = (self.span + counted + 1).min(WINDOW);
        self.samples = self.samples.saturating_add(counted + 1);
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
            let loss = f64::from(self.lost.count_ones() - lost + 1) / f64::from(earlier + 2);
            let expected = f64::from(recent) * loss;
            let spread =
                (expected * (1.0 - loss) * f64::from(self.span) / f64::from(earlier)).sqrt();
            if (f64::from(lost) - expected).abs() > 3.0 * spread + 1.5 {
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

    /// The broadcasts that were received or missed since the first.
    pub fn samples(&self) -> u32 {
        self.samples
    }

    /// Whether there is a link. If the sender has `offered` it, little known loss is enough.
    pub fn is_convincing(&self, offered: bool) -> bool {
        self.span - self.lost.count_ones() >= ESTABLISHED || (offered && self.ratio() > GOOD)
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
        (1.0 - ratio) / (ratio * f64::from(self.span.max(1)))
    }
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
            .for_each(|sequence| _ = reception.record(sequence, false));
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
