//! Whether a link is congested, judged only while it carries data.
//!
//! Kaji and Yoshihiro's test is that the mean retry count of the last k frames is at least T.
//! Retries come from the radio's driver where it tells, and otherwise from the next hop's count of
//! losses. Wi-Fi hides loss behind retries, and many drivers count one for a whole aggregate, so a
//! standing delay and drops from the queue count too.

use std::time::Duration;

use super::Departure;
use super::capacity::{Capacity, LEAST_RATE};
use super::delivery_rate::DeliveryRate;
use crate::base::Time;
use crate::wire::{Feedback, Severity};

/// The paper's k, T and hold time, for which it gives no values. On the simulated radio a flow's
/// own hidden terminals cause about one retry a frame, and a lower T chased it from path to path.
const FRAMES: f64 = 24.0;
const THRESHOLD: f64 = 2.0;
const HOLD: Duration = Duration::from_secs(2);
/// T for frames that are really lost. 20% random loss trips fewer than one window in a thousand,
/// and a link that passes a sixth of its load trips within three arrivals.
const LOSS_THRESHOLD: f64 = 0.75;
/// A link that fails this share of its load is worse than nearly any other way.
const SEVERE: f64 = 0.5;
/// Resending repairs less than this.
const LOSSY: f64 = 0.2;
/// Queues drop in bursts, so these shares are taken over many frames.
const SEVERITY_FRAMES: f64 = 256.0;
/// Fewer losses or retries than this prove nothing.
const EVIDENCE: f64 = 6.0;
/// Frames older than this say nothing about the link now.
const MEMORY: Duration = Duration::from_secs(1);
/// Well above what a busy radio or scheduler adds. A long path varies more, so a quarter of its
/// round trip is added.
const DELAY_MS: u16 = 40;
/// A delay stands if it has not fallen after this long. That of a stalled process falls at once.
const STANDING: Duration = Duration::from_millis(20);
/// A delay is a queue only if this many of the link's datagrams are sent within it. With fewer it
/// is the wait for a beacon or a scan, which another flow's packets would not shorten.
const QUEUED: f64 = 1.5;
/// A queue stands if it holds this delay and twice [`QUEUED`], or on a fast link this many datagrams.
const QUEUE_DELAY_MS: u16 = 10;
const QUEUE_DATAGRAMS: f64 = 256.0;
/// A link that delivers this many bytes a second is busy, and no detour would serve it better.
const BUSY: f64 = 50e6 / 8.0;
/// The same for TCP, which fills any link by design.
const BUSY_ELASTIC: f64 = LEAST_RATE / 8.0;
/// The time constant of the load estimate, in seconds.
const LOAD_SECONDS: f64 = 0.25;

/// Events among the last frames.
#[derive(Clone, Copy, Debug, Default)]
struct Window {
    frames: f64,
    events: f64,
    at: Time,
}

impl Window {
    fn add(&mut self, now: Time, size: f64, frames: f64, events: f64) {
        let fresh = now - self.at <= MEMORY && self.frames > 0.0;
        let room = (size - frames).max(0.0);
        let kept = if fresh { room / self.frames } else { 0.0 }.min(1.0);
        *self = Self {
            frames: self.frames * kept + frames,
            events: self.events * kept + events,
            at: now,
        };
    }

    fn mean(&self) -> f64 {
        self.events / self.frames.max(1.0)
    }
}

/// What was sent of late, fading with age.
#[derive(Debug, Default)]
struct RecentLoad {
    datagrams: f64,
    bytes: f64,
    elastic_bytes: f64,
    at: Time,
}

impl RecentLoad {
    fn add(&mut self, now: Time, departure: Departure) {
        let fade = (-(now - self.at).as_secs_f64() / LOAD_SECONDS).exp();
        let bytes = (departure.count * departure.len) as f64;
        self.datagrams = self.datagrams * fade + departure.count as f64;
        self.bytes = self.bytes * fade + bytes;
        self.elastic_bytes =
            self.elastic_bytes * fade + if departure.elastic { bytes } else { 0.0 };
        self.at = now;
    }

    /// The datagrams that are sent within a delay, which by Little's law are those that it holds.
    fn within(&self, delay_ms: u16) -> f64 {
        self.datagrams / LOAD_SECONDS * f64::from(delay_ms) / 1000.0
    }
}

#[derive(Debug, Default)]
pub(super) struct Congestion {
    rate: DeliveryRate,
    pub capacity: Capacity,
    load: RecentLoad,
    losses: Window,
    retries: Window,
    /// Packets that the link lost or its queue dropped, since it was found congested.
    failures: Window,
    last: Option<(Time, Feedback)>,
    /// The first report of the present run of long delays.
    delayed: Option<(Time, u16)>,
    held_until: Time,
}

impl Congestion {
    /// When the hold time ends, if it has not yet.
    pub fn held_until(&self, now: Time) -> Option<Time> {
        (now < self.held_until).then_some(self.held_until)
    }

    pub fn severity(&self) -> Severity {
        match self.failures.mean() {
            SEVERE.. => Severity::Severe,
            LOSSY.. => Severity::Lossy,
            _ => Severity::Queueing,
        }
    }

    pub fn last_feedback(&self) -> Option<Feedback> {
        self.last.map(|(_, feedback)| feedback)
    }

    pub fn has_standing_queue(&self, now: Time) -> bool {
        self.last.is_some_and(|(at, Feedback { delay, .. })| {
            // Both clocks are read in whole milliseconds, so one may be rounding.
            let queued = self.load.within(delay.saturating_sub(1));
            let is_long = delay >= QUEUE_DELAY_MS && queued >= 2.0 * QUEUED;
            now - at <= MEMORY && (is_long || queued >= QUEUE_DATAGRAMS)
        })
    }

    /// Whether what the link loses is the overflow of a queue. One that is congested and carries
    /// little is more likely jammed: its frames fail one by one, and the queue is their doing.
    pub fn overflows(&self, now: Time) -> bool {
        let is_jammed = now < self.held_until && self.delivered() < BUSY_ELASTIC;
        self.has_standing_queue(now) && !is_jammed
    }

    /// In bytes a second.
    fn delivered(&self) -> f64 {
        self.load.bytes / LOAD_SECONDS * (1.0 - self.losses.mean())
    }

    pub fn handle_sent(&mut self, now: Time, departure: Departure) {
        self.load.add(now, departure);
        self.rate.handle_sent(now, departure);
    }

    pub fn handle_backlog(&mut self, now: Time, dropped: usize) {
        self.failures
            .add(now, SEVERITY_FRAMES, dropped as f64, dropped as f64);
        self.handle_sign(now);
    }

    /// `usual` is the share of frames that the link is advertised to deliver, and `rtt` its round
    /// trip without queues.
    pub fn handle_feedback(&mut self, now: Time, feedback: Feedback, usual: f64, rtt: Duration) {
        let jitter = u16::try_from(rtt.as_millis() / 4).unwrap_or(u16::MAX);
        let feedback = Feedback {
            delay: feedback.delay.saturating_sub(jitter),
            ..feedback
        };
        let last = self.last.replace((now, feedback));
        let Some((last_at, last)) = last.filter(|&(at, _)| now - at <= MEMORY) else {
            self.delayed = None;
            self.rate.restart(now);
            return;
        };
        let sent = feedback.sequence.wrapping_sub(last.sequence) as i16;
        let received = feedback.received.wrapping_sub(last.received) as i16;
        let queued = (now - last_at) * u32::from(self.has_standing_queue(now));
        if let Some(sample) = self.rate.handle_report(now, received.max(0) as u16, queued) {
            self.capacity.handle_sample(now, sample);
        }
        if sent <= 0 || received <= 0 {
            return;
        }
        let (sent, lost) = (sent.into(), (sent - received).max(0).into());
        self.losses.add(now, FRAMES, sent, lost);
        self.failures.add(now, SEVERITY_FRAMES, sent, lost);
        if self.delay_stands(now, feedback.delay) | self.loses_unusually(usual) {
            self.handle_sign(now);
        }
    }

    fn loses_unusually(&self, usual: f64) -> bool {
        let Window { frames, events, .. } = self.losses;
        // Loss p takes p/(1-p) retries, here counted beyond those of the idle link.
        let retries = usual / (1.0 - self.losses.mean()).max(f64::EPSILON) - 1.0;
        let by_chance = frames * (1.0 - usual) + 3.5 * (frames * usual * (1.0 - usual)).sqrt();
        retries >= LOSS_THRESHOLD && events >= by_chance.max(EVIDENCE)
    }

    fn delay_stands(&mut self, now: Time, delay: u16) -> bool {
        match self.delayed {
            _ if delay < DELAY_MS || self.load.within(delay) < QUEUED => self.delayed = None,
            Some((since, first)) if delay >= first => return now - since >= STANDING,
            _ => self.delayed = Some((now, delay)),
        }
        false
    }

    pub fn handle_retries(&mut self, now: Time, frames: u32, retries: u32) {
        self.retries.add(now, FRAMES, frames.into(), retries.into());
        let enough = self.retries.frames >= FRAMES / 2.0;
        if enough && self.retries.mean() >= THRESHOLD {
            self.handle_sign(now);
        }
    }

    /// Something points to congestion. It counts unless the link is idle or merely busy.
    fn handle_sign(&mut self, now: Time) {
        let idle = now - self.load.at > MEMORY || self.load.bytes == 0.0;
        let delivered = self.delivered();
        let elastic = self.load.elastic_bytes > self.load.bytes / 2.0;
        if !idle && delivered < if elastic { BUSY_ELASTIC } else { BUSY } {
            if now >= self.held_until {
                log::debug!("a link is congested at {delivered:.0} bytes a second");
            }
            if now >= self.held_until + MEMORY {
                self.failures = self.losses;
            }
            self.held_until = now + HOLD;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::NodeId;

    /// Whether a second of reports, each of `sent` datagrams of 1,000 bytes, finds congestion.
    fn judged(sent: u16, received: u16, delay: u16, usual: f64, elastic: bool) -> bool {
        let mut congestion = Congestion::default();
        let mut now = Time::ZERO;
        for i in 0..20 {
            now += Duration::from_millis(50);
            let departure = Departure {
                count: sent.into(),
                len: 1000,
                elastic,
                waited: Duration::ZERO,
            };
            congestion.handle_sent(now, departure);
            let feedback = Feedback {
                echo: 0,
                to: NodeId(1),
                sequence: sent * i,
                received: received * i,
                delay,
                largest: 0,
                acknowledges: true,
            };
            congestion.handle_feedback(now, feedback, usual, Duration::ZERO);
        }
        congestion.held_until(now).is_some()
    }

    #[test]
    fn loss_counts_only_beyond_what_is_usual() {
        assert!(judged(12, 2, 0, 1.0, false));
        assert!(!judged(12, 10, 0, 1.0, false));
        assert!(!judged(12, 6, 0, 0.5, false));
    }

    #[test]
    fn a_standing_delay_counts_unless_tcp_is_filling_a_good_link() {
        assert!(judged(50, 50, 100, 1.0, false));
        assert!(judged(1, 1, 100, 1.0, true));
        assert!(!judged(50, 50, 100, 1.0, true));
        assert!(!judged(50, 50, 20, 1.0, false));
    }
}
