//! Whether a two-way link still answers.
//!
//! A link is *silent* after a fraction of a second without an answer: packets go round it, but
//! nobody else is told. It is *dead*, and withdrawn, only when loss cannot be the reason.

use std::time::Duration;

use crate::base::Time;

/// How often data asks for feedback. With `SILENT_AFTER` it bounds a failover at 0.32 s.
const ASK_INTERVAL: Duration = Duration::from_millis(100);
/// How long an answer may take before probes join in, and the time between those.
const PATIENCE: Duration = Duration::from_millis(60);
const PROBE_INTERVAL: Duration = Duration::from_millis(20);
/// Under congestion answers are late rather than lost. Probes go ahead of data, so quick ones would
/// fill the air, and keep the answers late.
const STRAINED_PROBE_INTERVAL: Duration = Duration::from_millis(500);
const SILENT_AFTER: Duration = Duration::from_millis(220);
const DEAD_AFTER: Duration = Duration::from_secs(2);
/// Unanswered asks per unit of ETX. Chance misses five with less than 1%, and forty never.
const SILENT_ASKS: f64 = 5.0;
const DEAD_ASKS: f64 = 40.0;
/// Keeps the worst links from being probed for more than eight seconds.
const MAX_ASKS: f64 = 400.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    #[default]
    Answering,
    Silent,
    Dead,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cast {
    Unicast,
    Broadcast,
}

#[derive(Debug)]
struct Wait {
    since: Time,
    asks: u32,
    next_probe: Time,
}

#[derive(Debug, Default)]
pub(super) struct Liveness {
    state: State,
    wait: Option<Wait>,
    next_ask: Time,
    last_probe: Time,
}

impl Liveness {
    pub fn state(&self) -> State {
        self.state
    }

    /// Whether data that leaves now should ask for feedback.
    pub fn ask(&mut self, now: Time) -> bool {
        let due = now >= self.next_ask;
        if due {
            self.next_ask = now + ASK_INTERVAL;
            self.wait_from(now, PATIENCE).asks += 1;
        }
        due
    }

    /// Starts probing, unless an answer is awaited already.
    pub fn doubt(&mut self, now: Time) {
        self.wait_from(now, Duration::ZERO);
    }

    fn wait_from(&mut self, now: Time, patience: Duration) -> &mut Wait {
        self.wait.get_or_insert(Wait {
            since: now,
            asks: 0,
            next_probe: now + patience,
        })
    }

    pub fn handle_answer(&mut self, now: Time, cast: Cast) {
        self.wait = None;
        match (cast, self.state) {
            (Cast::Unicast, _) => self.state = State::Answering,
            // The neighbour is there, but unicast does not work yet: ARP takes seconds to retry.
            (Cast::Broadcast, State::Silent) => _ = self.wait_from(now, SILENT_AFTER),
            (Cast::Broadcast, _) => {}
        }
    }

    /// Gives the way to send a probe, if one is due. `strained` says that the node is congested.
    pub fn handle_timeout(&mut self, now: Time, etx: f64, strained: bool) -> Option<Cast> {
        let wait = self.wait.as_mut().filter(|wait| wait.next_probe <= now)?;
        let missed = |span: Duration, asks: f64| {
            now - wait.since >= span && f64::from(wait.asks) >= (asks * etx).min(MAX_ASKS)
        };
        if missed(DEAD_AFTER, DEAD_ASKS) {
            self.state = State::Dead;
            self.wait = None;
            return None;
        }
        if missed(SILENT_AFTER, SILENT_ASKS) {
            self.state = State::Silent;
        }
        wait.next_probe = now + PROBE_INTERVAL;
        if strained && now - self.last_probe < STRAINED_PROBE_INTERVAL {
            return None;
        }
        wait.asks += 1;
        self.last_probe = now;
        let broadcast = self.state == State::Silent && wait.asks.is_multiple_of(2);
        Some(if broadcast {
            Cast::Broadcast
        } else {
            Cast::Unicast
        })
    }

    pub fn deadline(&self) -> Time {
        self.wait.as_ref().map_or(Time::NEVER, |w| w.next_probe)
    }
}
