//! Whether a link is congested, judged only while it carries data.
//!
//! Kaji and Yoshihiro's test is that the mean retry count of the last k frames is at least T.
//! Retries come from the radio's driver where it tells, and otherwise from the next hop's count of
//! losses. Wi-Fi hides loss behind retries, so a standing delay and a stale ring count too.

use std::time::Duration;

use crate::base::Time;
use crate::wire::Feedback;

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
/// Rings drop in bursts, so that share is taken over many frames.
const SEVERITY_FRAMES: f64 = 256.0;
/// Fewer losses or retries than this prove nothing.
const EVIDENCE: f64 = 6.0;
/// Frames older than this say nothing about the link now.
const MEMORY: Duration = Duration::from_secs(1);
/// Well above what a busy radio or scheduler adds.
const DELAY_MS: u16 = 40;
/// A delay stands if it has not fallen after this long. That of a stalled process falls at once.
const STANDING: Duration = Duration::from_millis(20);
/// A link that delivers this many bytes a second is busy, and no detour would serve it better.
const BUSY: f64 = 50e6 / 8.0;
/// The same for TCP, which fills any link by design.
const BUSY_ELASTIC: f64 = 1e6 / 8.0;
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

/// Bytes sent of late, fading with age.
#[derive(Debug, Default)]
struct Load {
    all: f64,
    elastic: f64,
    at: Time,
}

impl Load {
    fn add(&mut self, now: Time, bytes: f64, elastic: bool) {
        let fade = (-(now - self.at).as_secs_f64() / LOAD_SECONDS).exp();
        self.all = self.all * fade + bytes;
        self.elastic = self.elastic * fade + if elastic { bytes } else { 0.0 };
        self.at = now;
    }
}

#[derive(Debug, Default)]
pub(super) struct Congestion {
    load: Load,
    losses: Window,
    retries: Window,
    /// Packets that the link lost or its ring dropped, since it was found congested.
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

    pub fn is_severe(&self) -> bool {
        self.failures.mean() >= SEVERE
    }

    /// `elastic` traffic adapts its rate to the path.
    pub fn handle_sent(&mut self, now: Time, bytes: usize, elastic: bool) {
        self.load.add(now, bytes as f64, elastic);
    }

    pub fn handle_backlog(&mut self, now: Time, dropped: usize) {
        self.failures
            .add(now, SEVERITY_FRAMES, dropped as f64, dropped as f64);
        self.handle_sign(now);
    }

    /// `usual` is the share of frames that the link is advertised to deliver.
    pub fn handle_feedback(&mut self, now: Time, feedback: Feedback, usual: f64) {
        let last = self.last.replace((now, feedback));
        let Some((_, last)) = last.filter(|&(at, _)| now - at <= MEMORY) else {
            self.delayed = None;
            return;
        };
        let sent = feedback.sequence.wrapping_sub(last.sequence) as i16;
        let received = feedback.received.wrapping_sub(last.received) as i16;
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
            _ if delay < DELAY_MS => self.delayed = None,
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
        let idle = now - self.load.at > MEMORY || self.load.all == 0.0;
        let delivered = self.load.all / LOAD_SECONDS * (1.0 - self.losses.mean());
        let elastic = self.load.elastic > self.load.all / 2.0;
        if !idle && delivered < if elastic { BUSY_ELASTIC } else { BUSY } {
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
            congestion.handle_sent(now, usize::from(sent) * 1000, elastic);
            let feedback = Feedback {
                echo: 0,
                to: NodeId(1),
                sequence: sent * i,
                received: received * i,
                delay,
                largest: 0,
            };
            congestion.handle_feedback(now, feedback, usual);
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
