//! The receiving end of a link: what has arrived, and when to tell the sender.

use std::time::Duration;

use crate::base::{NodeId, Time};
use crate::wire::{Feedback, Stamp};

/// The asks may be among what is lost, so data that goes unreported this long is reported anyway.
const UNASKED: Duration = Duration::from_millis(150);
/// The least time between reports of loss or of a change in delay.
const NEWS: Duration = Duration::from_millis(25);
const DELAY_CHANGE_MS: u16 = 10;
/// Keeps the 16-bit counts unambiguous at any speed.
const MAX_UNREPORTED: u16 = 8192;
/// The quickest transit is taken over one to two of these, which keeps clock drift out of it.
const BASE_PERIOD: Duration = Duration::from_secs(20);
const LARGEST_KEPT: Duration = Duration::from_secs(1);

#[derive(Debug, Default)]
pub(super) struct Arrivals {
    sequence: u16,
    received: u16,
    /// Of the last datagram, and the least since the last report.
    delay: u16,
    least_delay: Option<u16>,
    /// The least clock difference in this period and the one before, and when this one ends.
    base: [u16; 2],
    base_until: Time,
    largest: usize,
    largest_until: Time,
    gap: bool,
    reported: Report,
}

#[derive(Debug, Default)]
struct Report {
    at: Time,
    received: u16,
    delay: u16,
}

impl Arrivals {
    /// Notes a datagram, and tells whether feedback is due.
    pub fn record(&mut self, now: Time, stamp: Stamp, len: usize) -> bool {
        self.gap |= stamp.sequence != self.sequence.wrapping_add(1);
        self.sequence = stamp.sequence;
        self.received = self.received.wrapping_add(1);
        self.delay = self.excess(now, Stamp::clock(now).wrapping_sub(stamp.sent));
        self.least_delay = Some(self.delay.min(self.least_delay.unwrap_or(u16::MAX)));
        self.record_size(now, len);

        let since = now - self.reported.at;
        let news = self.gap || self.delay.abs_diff(self.reported.delay) >= DELAY_CHANGE_MS;
        stamp.ask
            || since >= if news { NEWS } else { UNASKED }
            || self.received.wrapping_sub(self.reported.received) >= MAX_UNREPORTED
    }

    pub fn record_size(&mut self, now: Time, len: usize) {
        if len >= self.largest || now >= self.largest_until {
            self.largest = len;
            self.largest_until = now + LARGEST_KEPT;
        }
    }

    /// The clocks are not synchronised, so only the excess over the quickest transit is known.
    fn excess(&mut self, now: Time, difference: u16) -> u16 {
        if now >= self.base_until {
            let idle = now >= self.base_until + BASE_PERIOD || self.base_until == Time::ZERO;
            self.base = [difference, if idle { difference } else { self.base[0] }];
            self.base_until = now + BASE_PERIOD;
        }
        let mut excess = 0;
        for base in &mut self.base {
            match u16::try_from(difference.wrapping_sub(*base) as i16) {
                Ok(over) => excess = excess.max(over),
                Err(_) => *base = difference,
            }
        }
        excess
    }

    pub fn report(&mut self, now: Time, to: NodeId, echo: u16) -> Feedback {
        // Power save and aggregation delay only the first of each burst. A queue delays them all.
        let delay = self.least_delay.take().unwrap_or(self.reported.delay);
        self.gap = false;
        self.reported = Report {
            at: now,
            received: self.received,
            delay,
        };
        Feedback {
            to,
            sequence: self.sequence,
            received: self.received,
            delay,
            largest: u16::try_from(self.largest).unwrap_or(u16::MAX),
            echo,
            acknowledges: true,
        }
    }
}
