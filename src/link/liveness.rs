//! Whether a two-way link still answers.
//!
//! A link is *stalled* as soon as an answer is late: its data waits, and does not fill the radio's
//! queue. It is *silent* after a fraction of a second: packets go round it, but nobody else is told.
//! It is *dead*, and withdrawn, only when neither loss nor a Wi-Fi scan can be the reason. Each
//! unanswered request is evidence, and the less so the lossier the link.

use std::time::Duration;

use crate::base::Time;

/// How often data asks for feedback. With `SILENT_AFTER` it bounds a lone link's failover at 0.32 s.
const ASK_INTERVAL: Duration = Duration::from_millis(100);
/// The least time that an answer is awaited before probes join in.
const FIRST_PROBE_AFTER: Duration = Duration::from_millis(60);
/// From the first probe to the verdict "silent".
const SILENT_AFTER: Duration = Duration::from_millis(160);
/// A scan takes a Wi-Fi station away for up to 3 s. One that is still heard is not scanning, and
/// is given only the time in which ARP tries again.
const DEAD_AFTER: Duration = Duration::from_millis(3300);
const ONE_WAY_AFTER: Duration = Duration::from_millis(1800);
/// Even a clean link is taken to leave this share of requests unanswered. One such miss is the
/// unit of evidence.
const CLEAN_MISS: f64 = 0.2;
/// One miss on a link that loses up to a third, and more on a worse one.
const STALLED_EVIDENCE: f64 = 0.7;
/// Chance gives this much evidence once in 600 times.
const SILENT_EVIDENCE: f64 = 4.0;
/// The evidence for "dead", which the crowd on the interface divides. The most is safe for a link
/// that has just begun to lose half. The least is what a crowd on the move has air for.
const DEAD_EVIDENCE: f64 = 160.0;
const DEAD_EVIDENCE_RANGE: (f64, f64) = (6.0, 36.0);
/// Keeps the worst links from being probed for ever.
const LEAST_WEIGHT: f64 = 0.03;
/// The gap between probes grows by half with each unit of evidence, until the evidence comes
/// just in time, since a radio sends each probe to a node that has left seven times.
const FIRST_GAP: Duration = Duration::from_millis(25);
const SHORTEST_GAP: Duration = Duration::from_millis(20);
const LONGEST_GAP: Duration = Duration::from_millis(500);
/// What an overdue HELLO counts for.
const OVERDUE_EVIDENCE: f64 = 2.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Answering,
    Silent,
    Dead,
}

/// What the link's interface can afford.
#[derive(Clone, Copy, Debug)]
pub(super) struct Air {
    /// Whether a probe may be sent now.
    pub is_free: bool,
    /// The nodes that divide the air.
    pub crowd: f64,
}

/// The wait for an answer.
#[derive(Debug)]
struct Wait {
    /// When an answer became late.
    late_at: Time,
    requests: u32,
    /// What there was before the first request.
    prior_evidence: f64,
    /// Whether data has used the link meanwhile.
    in_use: bool,
    /// When data must stop, unless loss easily explains the wait, and whether it has.
    stalls_at: Time,
    is_stalled: bool,
    /// When the neighbour was first heard meanwhile.
    heard_at: Option<Time>,
    next_probe: Time,
}

#[derive(Debug, Default)]
pub(super) struct Liveness {
    state: State,
    wait: Option<Wait>,
    next_ask: Time,
    pub answered_at: Time,
}

impl Liveness {
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether data has left by the link within `span`.
    pub fn was_used_within(&self, now: Time, span: Duration) -> bool {
        self.next_ask != Time::ZERO && now < self.next_ask + span
    }

    /// Whether data that leaves now should ask for feedback, which may take `timeout`.
    pub fn ask(&mut self, now: Time, timeout: Duration) -> bool {
        let due = now >= self.next_ask;
        if due {
            self.next_ask = now + ASK_INTERVAL;
            let late_at = now + timeout.max(FIRST_PROBE_AFTER);
            let wait = self.wait.get_or_insert(Wait::new(late_at, late_at, 0.0));
            wait.requests += 1;
            wait.in_use = true;
            // A neighbour that sleeps between beacons is often a little late.
            wait.stalls_at = (wait.stalls_at).min(now + (timeout * 2).max(FIRST_PROBE_AFTER));
            if self.state == State::Answering {
                wait.next_probe = wait.next_probe.min(late_at);
            }
        }
        due
    }

    /// Starts probing a link that should have been heard, unless an answer is awaited already.
    pub fn doubt(&mut self, now: Time, timeout: Duration) {
        let wait = Wait::new(now + timeout, now, OVERDUE_EVIDENCE);
        self.wait.get_or_insert(wait);
    }

    /// A broadcast of the neighbour's has arrived.
    pub fn handle_broadcast(&mut self, now: Time) {
        if let Some(wait) = &mut self.wait
            && now > wait.late_at
            && wait.heard_at.is_none()
        {
            (wait.heard_at, wait.next_probe) = (Some(now), now);
        }
    }

    /// Makes the next data ask for feedback, and awaits that even if none leaves.
    pub fn expect_answer(&mut self, now: Time, timeout: Duration) {
        self.next_ask = now;
        self.ask(now, timeout);
        self.next_ask = now;
    }

    /// Whether a link that is not known to have failed has not answered since `since`.
    pub fn awaits_answer_since(&self, since: Time) -> bool {
        self.state == State::Answering && self.wait.is_some() && self.answered_at <= since
    }

    pub fn is_stalled(&self) -> bool {
        self.state == State::Answering && self.wait.as_ref().is_some_and(|wait| wait.is_stalled)
    }

    pub fn handle_answer(&mut self, now: Time) {
        self.answered_at = now;
        (self.state, self.wait) = (State::Answering, None);
    }

    /// Judges the link, and tells whether to send a probe. One that there is no air for is not
    /// sent, and proves nothing.
    pub fn handle_timeout(&mut self, now: Time, etx: f64, air: Air) -> bool {
        let Some(wait) = self.wait.as_mut().filter(|wait| wait.next_probe <= now) else {
            return false;
        };
        let miss = (1.0 - etx.recip()).max(CLEAN_MISS);
        let weight = (miss.ln() / CLEAN_MISS.ln()).max(LEAST_WEIGHT);
        let evidence = wait.prior_evidence + weight * f64::from(wait.requests);
        wait.is_stalled = now >= wait.stalls_at && evidence >= STALLED_EVIDENCE;
        let enough =
            (DEAD_EVIDENCE / air.crowd).clamp(DEAD_EVIDENCE_RANGE.0, DEAD_EVIDENCE_RANGE.1);
        let (silent_at, dead_at) = (wait.late_at + SILENT_AFTER, wait.dead_at());
        if evidence >= enough && now >= dead_at {
            (self.state, self.wait) = (State::Dead, None);
            return false;
        }
        if evidence >= SILENT_EVIDENCE && now >= silent_at && self.state == State::Answering {
            self.state = State::Silent;
        }
        let in_time = (ONE_WAY_AFTER - SILENT_AFTER).div_f64(enough);
        let growing = FIRST_GAP.mul_f64(1.5f64.powf(evidence.min(16.0)));
        let gap = match (evidence + weight >= enough, wait.in_use) {
            (false, true) => in_time.min(growing).mul_f64(weight),
            (false, false) => in_time.mul_f64(weight),
            (true, true) => LONGEST_GAP,
            (true, false) => DEAD_AFTER,
        };
        wait.next_probe = now + gap.max(SHORTEST_GAP).min((dead_at - now).max(LONGEST_GAP));
        // One probe comes just before the last verdict, in case the neighbour is back from a scan.
        let last_chance = now + (dead_at - now).saturating_sub(SILENT_AFTER);
        let silent_at = wait.in_use.then_some(silent_at);
        for moment in [last_chance, dead_at].into_iter().chain(silent_at) {
            if now < moment {
                wait.next_probe = wait.next_probe.min(moment);
            }
        }
        wait.requests += u32::from(air.is_free);
        air.is_free
    }

    pub fn deadline(&self) -> Time {
        self.wait.as_ref().map_or(Time::NEVER, |w| w.next_probe)
    }
}

impl Wait {
    fn new(late_at: Time, next_probe: Time, prior_evidence: f64) -> Self {
        Self {
            late_at,
            requests: 0,
            prior_evidence,
            in_use: false,
            stalls_at: Time::NEVER,
            is_stalled: false,
            heard_at: None,
            next_probe,
        }
    }

    /// A broadcast may also be the first sign of a return, so the probes after it get their chance.
    fn dead_at(&self) -> Time {
        match self.heard_at {
            Some(heard_at) => (self.late_at + ONE_WAY_AFTER).max(heard_at + LONGEST_GAP),
            None => self.late_at + DEAD_AFTER,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// After one unanswered ask: the milliseconds to "silent" and to "dead", and the probes sent.
    fn verdicts(etx: f64, timeout_ms: u64) -> (u128, u128, usize) {
        let mut liveness = Liveness::default();
        liveness.ask(Time::ZERO, Duration::from_millis(timeout_ms));
        let air = Air {
            is_free: true,
            crowd: 30.0,
        };
        let (mut silent, mut now, mut probes) = (None, Time::ZERO, 0);
        while liveness.state() != State::Dead {
            now = liveness.deadline();
            probes += usize::from(liveness.handle_timeout(now, etx, air));
            silent = silent.or((liveness.state() == State::Silent).then_some(now));
        }
        let millis = |time: Time| (time - Time::ZERO).as_millis();
        (millis(silent.unwrap()), millis(now), probes)
    }

    #[test]
    fn a_broken_link_is_silent_at_once_and_dead_after_the_longest_scan_and_few_probes() {
        let (silent, dead, probes) = verdicts(1.0, 0);
        assert_eq!((silent, dead), (220, 3360));
        assert!(probes <= 12, "{probes}");
    }

    #[test]
    fn a_distant_or_lossy_link_is_given_longer() {
        assert_eq!(verdicts(1.0, 400).0, 560);
        assert!(verdicts(4.0, 0).0 > 400);
    }

    #[test]
    fn probes_that_found_no_air_prove_nothing() {
        let mut liveness = Liveness::default();
        liveness.doubt(Time::ZERO, Duration::ZERO);
        for _ in 0..100 {
            assert!(!liveness.handle_timeout(
                liveness.deadline(),
                1.0,
                Air {
                    is_free: false,
                    crowd: 2.0
                }
            ));
        }
        assert_eq!(liveness.state(), State::Answering);
    }
}
