//! The rate that a link delivers and whether it is offered more than that.

use std::time::Duration;

use super::Departure;
use crate::base::Time;

/// The shortest sample: several reports, and many of Wi-Fi's aggregates.
const SAMPLE: Duration = Duration::from_millis(250);
const MIN_DATAGRAMS: u64 = 8;
/// The share of a sample for which data must have waited for the link.
const BUSY_SHARE: f64 = 0.8;

/// What a link has delivered during one sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Delivered {
    /// Bits of UDP payload a second.
    pub rate: f64,
    pub saturated: bool,
    /// Whether it was mostly of flows that adapt their rate.
    pub elastic: bool,
}

#[derive(Debug, Default)]
struct Sample {
    start: Time,
    sent: u64,
    sent_elastic: u64,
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
}

impl DeliveryRate {
    pub fn handle_sent(&mut self, now: Time, departure: Departure) {
        self.sample.sent += departure.count as u64;
        self.sample.sent_elastic += departure.count as u64 * u64::from(departure.elastic);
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
    pub fn handle_report(
        &mut self,
        now: Time,
        delivered: u16,
        queued: Duration,
    ) -> Option<Delivered> {
        let sample = &mut self.sample;
        sample.delivered += u64::from(delivered);
        sample.queued += queued;
        let span = now - sample.start;
        if span < SAMPLE || sample.delivered.min(sample.sent) < MIN_DATAGRAMS {
            return None;
        }
        let bits = 8.0 * sample.sent_bytes as f64 * sample.delivered as f64 / sample.sent as f64;
        let delivered = Delivered {
            rate: bits / span.as_secs_f64(),
            saturated: sample.waited.max(sample.queued) >= span.mul_f64(BUSY_SHARE),
            elastic: 2 * sample.sent_elastic > sample.sent,
        };
        self.restart(now);
        Some(delivered)
    }
}
