//! Keeps a source from overloading a link that pushes nothing back, such as a slow one behind a
//! switch or a relay that cannot keep up. Unicast and HELLOs would be lost there at the same rate
//! as the stream.

use std::time::Duration;

use super::window::is_after;
use crate::base::{NodeId, Time};
use crate::wire::odmrp::Receipt;

/// Packets a second that a stream may always have, so that one poor link cannot choke it.
const FLOOR: f64 = 200.0;
const WINDOW: Duration = Duration::from_millis(100);
/// A link is overloaded if it passes less than this of what twice its usual loss would leave.
const TOLERANCE: f64 = 0.9;
/// Overload costs HELLOs too, and would come to pass for the usual loss. So a link that has just
/// carried this many packets in a row counts as having none, for longer than the limit takes to recover.
const CLEAN_RUN: u32 = 128;
const CLEAN_FOR: Duration = Duration::from_secs(10);
/// The share of what got through that the source is asked to keep to.
const HEADROOM: f64 = 0.8;
/// The factor by which the limit then rises each second, until it is lifted.
const RECOVERY: f64 = 1.1;
const LIFTED_AFTER: Duration = Duration::from_secs(30);
/// A datagram of the largest size has 52 fragments.
const BURST: u32 = 64;

/// Compares what the upstream had with what arrives from it.
#[derive(Debug, Default)]
pub(super) struct Meter {
    last: Option<(NodeId, u32, Time)>,
    since: Time,
    arrived: f64,
    missed: f64,
    /// Whether the window before was overloaded. One alone may be a burst or a stall.
    suspect: bool,
    /// Packets since one was missed.
    run: u32,
    clean_until: Time,
}

impl Meter {
    /// Notes a packet from `upstream`, and gives the packets a second to ask of the source, if it
    /// is too fast. `usual` gives the share of the upstream's HELLOs that arrive.
    pub fn record(
        &mut self,
        now: Time,
        (upstream, receipt): (NodeId, Receipt),
        usual: impl FnOnce() -> f64,
    ) -> Option<u32> {
        match self.last {
            Some((from, last, at)) if from == upstream && now - at <= WINDOW => {
                if !is_after(receipt.sequence, last) {
                    return None;
                }
                self.arrived += 1.0;
                let missed = missed(receipt, last);
                self.missed += missed;
                self.run = if missed > 0.0 {
                    0
                } else {
                    self.run.saturating_add(1)
                };
                if self.run >= CLEAN_RUN {
                    self.clean_until = now + CLEAN_FOR;
                }
            }
            // A silence is a cut or a pause, and no measure of the link's rate.
            _ => self.begin(now, false),
        }
        self.last = Some((upstream, receipt.sequence, now));
        if now - self.since < WINDOW {
            return None;
        }
        let seconds = (now - self.since).as_secs_f64();
        let (offered, passed) = (
            (self.arrived + self.missed) / seconds,
            self.arrived / seconds,
        );
        let usual = if now < self.clean_until { 1.0 } else { usual() };
        let overloaded = offered > FLOOR && passed < offered * usual.powi(2) * TOLERANCE;
        let confirmed = overloaded && self.suspect;
        self.begin(now, overloaded);
        confirmed.then_some((passed * HEADROOM) as u32)
    }

    fn begin(&mut self, now: Time, suspect: bool) {
        (self.since, self.arrived, self.missed, self.suspect) = (now, 0.0, 0.0, suspect);
    }
}

/// How many packets since `last` the receipt's sender had. What was lost before it does not count.
fn missed(receipt: Receipt, last: u32) -> f64 {
    let gap = receipt.sequence.wrapping_sub(last) - 1;
    let known = gap.min(u32::BITS);
    let had = receipt
        .earlier
        .unbounded_shl(u32::BITS - known)
        .count_ones();
    f64::from(had) * f64::from(gap) / f64::from(known.max(1))
}

/// The source's limit.
#[derive(Debug, Default)]
pub(super) struct SendRate {
    /// The packets a second last asked for, and when.
    limit: Option<(f64, Time)>,
    /// When all that has been let through would have been sent, evenly spaced.
    busy_until: Time,
}

impl SendRate {
    pub fn brake(&mut self, now: Time, packets_per_second: u32) {
        let asked = FLOOR.max(packets_per_second.into());
        self.limit = Some((self.rate(now).map_or(asked, |rate| rate.min(asked)), now));
    }

    pub fn allow(&mut self, now: Time) -> bool {
        let Some(rate) = self.rate(now) else {
            return true;
        };
        let period = Duration::from_secs_f64(rate.recip());
        let allowed = self.busy_until - now < period * BURST;
        if allowed {
            self.busy_until = self.busy_until.max(now) + period;
        }
        allowed
    }

    fn rate(&self, now: Time) -> Option<f64> {
        let (rate, at) = self.limit.filter(|&(_, at)| now - at < LIFTED_AFTER)?;
        Some(rate * RECOVERY.powf((now - at).as_secs_f64()))
    }
}
