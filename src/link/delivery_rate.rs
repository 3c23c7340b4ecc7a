//! The rate that a link delivers when it is offered more than that.

use std::time::Duration;

use super::Departure;
use crate::base::Time;

/// The shortest sample: several reports, and many of Wi-Fi's aggregates.
const SAMPLE: Duration = Duration::from_millis(250);
const MIN_DATAGRAMS: u64 = 8;
/// The share of a sample for which data must have waited for the link.
const BUSY_SHARE: f64 = 0.8;
/// A radio's rate changes as its owner moves, so an older measurement says nothing.
const KEPT: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
struct Sample {
    start: Time,
    sent: u64,
    sent_bytes: u64,
    delivered: u64,
    /// How long data waited in this node, and how long in a queue further on.
    waited: Duration,
    queued: Duration,
}

#[derive(Debug, Default)]
pub(super) struct DeliveryRate {
    sample: Sample,
    last_sent: Time,
    /// Bits a second, and when they were measured.
    measured: Option<(f64, Time)>,
}

impl DeliveryRate {
    /// Bits of UDP payload a second.
    pub fn get(&self, now: Time) -> Option<u64> {
        let (rate, at) = self.measured?;
        (now - at < KEPT).then_some(rate as u64)
    }

    pub fn handle_sent(&mut self, now: Time, departure: Departure) {
        self.sample.sent += departure.count as u64;
        self.sample.sent_bytes += (departure.count * departure.len) as u64;
        self.sample.waited += departure.waited.min(now - self.last_sent);
        self.last_sent = now;
    }

    /// Starts a new sample, since what was delivered before now is not known.
    pub fn restart(&mut self, now: Time) {
        self.sample = Sample {
            start: now,
            ..Sample::default()
        };
    }

    /// `delivered` datagrams have arrived since the last report, and a queue stood on the link for
    /// `queued` of that time.
    pub fn handle_report(&mut self, now: Time, delivered: u16, queued: Duration) {
        let sample = &mut self.sample;
        sample.delivered += u64::from(delivered);
        sample.queued += queued;
        let span = now - sample.start;
        if span < SAMPLE || sample.delivered.min(sample.sent) < MIN_DATAGRAMS {
            return;
        }
        let bits = 8.0 * sample.sent_bytes as f64 * sample.delivered as f64 / sample.sent as f64;
        let rate = bits / span.as_secs_f64();
        let saturated = sample.waited.max(sample.queued) >= span.mul_f64(BUSY_SHARE);
        match self.get(now).map(|known| known as f64) {
            Some(known) if saturated => self.measured = Some(((known + rate) / 2.0, now)),
            None if saturated => self.measured = Some((rate, now)),
            // A link that delivers more without a queue has become faster by an unknown amount.
            Some(known) if rate > 1.25 * known => self.measured = None,
            _ => {}
        }
        self.restart(now);
    }
}
