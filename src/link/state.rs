//! One link.

use std::time::Duration;

use super::arrivals::Arrivals;
use super::congestion::Congestion;
use super::cost::Speed;
use super::liveness::{Liveness, State};
use super::lmr::Advertised;
use super::path_mtu::PathMtu;
use super::reception::Reception;
use super::rtt::RttEstimator;
use crate::base::{NodeId, Time};
use crate::wire::{Crowd, Metric, Quality, Severity};

/// For this long, and until this many broadcasts have arrived, a link's quality follows its first
/// estimates unclamped.
const YOUTH: Duration = Duration::from_secs(20);
const YOUTH_SAMPLES: u32 = 24;
const FEW_SAMPLES: u32 = 8;
/// How long a broadcast or an offer speaks for a link that is not yet taken up.
pub(super) const RECENT: Duration = Duration::from_secs(5);
/// A link that is no longer heard keeps its history this long, so that a poor one does not come
/// back looking perfect.
const REMEMBERED: Duration = Duration::from_secs(600);
/// The chance with which mere loss makes a HELLO overdue, which costs a probe and its answer.
const FALSE_ALARMS: f64 = 0.02;

#[derive(Debug)]
pub(crate) struct Link {
    pub(super) node: NodeId,
    pub(super) born: Time,
    pub(super) reception: Reception,
    pub(super) last_heard: Time,
    pub(super) last_broadcast: Time,
    /// Whether it is in service, which it is until `heard_until`, and whether it ever was.
    pub(super) heard: bool,
    pub(super) was_heard: bool,
    pub(super) heard_until: Time,
    pub(super) validity: Duration,
    pub(super) hello_interval: Duration,
    /// How well the neighbour says that it hears this node.
    pub(super) nlq: Option<u8>,
    /// When the neighbour last offered the link, and that HELLO's sequence number.
    pub(super) last_offer: Option<(Time, u16)>,
    /// `nlq` when it was last found to be on the move.
    pub(super) settled_nlq: u8,
    /// What the neighbour says of its crowd, and the count once it has had time to make one.
    pub(super) crowd: Option<Crowd>,
    pub(super) settled_crowd: Option<u16>,
    /// Present while the link is two-way.
    pub(super) advertised: Option<Advertised>,
    /// As advertised.
    pub(super) speed: Speed,
    /// What the choice among its neighbour's paths goes by.
    pub(super) presumed_rate: Option<u64>,
    pub(super) rtt: RttEstimator,
    pub(super) liveness: Liveness,
    pub(super) next_sequence: u16,
    pub(super) congestion: Congestion,
    pub(super) path_mtu: PathMtu,
    pub(super) arrivals: Arrivals,
}

impl Link {
    pub(super) fn new(now: Time, node: NodeId) -> Self {
        Self {
            node,
            born: now,
            reception: Reception::default(),
            last_heard: now,
            last_broadcast: now,
            heard: false,
            was_heard: false,
            heard_until: now,
            validity: Duration::ZERO,
            hello_interval: Duration::ZERO,
            nlq: None,
            last_offer: None,
            settled_nlq: u8::MAX,
            crowd: None,
            settled_crowd: None,
            advertised: None,
            speed: Speed::default(),
            presumed_rate: None,
            rtt: RttEstimator::default(),
            liveness: Liveness::default(),
            next_sequence: 0,
            congestion: Congestion::default(),
            path_mtu: PathMtu::default(),
            arrivals: Arrivals::default(),
        }
    }

    pub fn node(&self) -> NodeId {
        self.node
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }

    /// As measured. `nlq` is 0 unless the link is two-way.
    pub fn measured(&self) -> Quality {
        Quality {
            lq: self.reception.byte(),
            nlq: self.nlq.filter(|_| self.is_two_way()).unwrap_or(0),
        }
    }

    pub(super) fn measured_speed(&self, now: Time) -> Speed {
        Speed {
            rate: self.congestion.capacity.get(now),
            round_trip: self.rtt.least().unwrap_or_default(),
        }
    }

    /// What every node routes by. `None` unless the link is two-way and good enough to use.
    pub fn metric(&self) -> Option<Metric> {
        Some(self.speed.metric(self.advertised()?))
    }

    /// In bit/s, once traffic has filled it.
    pub fn rate(&self, now: Time) -> Option<u64> {
        self.measured_speed(now).rate
    }

    pub fn rtt(&self) -> &RttEstimator {
        &self.rtt
    }

    /// Whether the neighbour runs ukai 0.1, which needs whole HELLOs and every link advertised.
    pub fn is_legacy(&self) -> bool {
        self.crowd.is_none()
    }

    /// Whether enough of its broadcasts have arrived to tell a link from a stroke of luck (RFC 3626
    /// §14). Where the neighbour has `offered` the link, a recent one and no known loss are enough.
    pub(super) fn is_convincing(&self, now: Time, offered: bool) -> bool {
        let is_recent = now < self.last_broadcast + RECENT.max(self.hello_interval * 2);
        self.reception.is_established() || (offered && is_recent && self.reception.is_good())
    }

    /// Whether its sender has been heard, but never taken up as a neighbour.
    pub fn is_stranger(&self) -> bool {
        !self.was_heard
    }

    /// The quality in its [`metric`](Self::metric).
    pub fn advertised(&self) -> Option<Quality> {
        let quality = self.advertised.as_ref().map(Advertised::quality);
        quality.filter(|quality| quality.is_usable())
    }

    pub fn is_two_way(&self) -> bool {
        self.heard && self.nlq.is_some() && self.liveness.state() != State::Dead
    }

    /// Whether it has just stopped answering.
    pub fn is_silent(&self) -> bool {
        self.liveness.state() == State::Silent
    }

    /// When it last gave feedback.
    pub fn answered_at(&self) -> Time {
        self.liveness.answered_at
    }

    /// Whether it has neither answered since `since` nor been found silent.
    pub fn awaits_answer_since(&self, since: Time) -> bool {
        self.liveness.awaits_answer_since(since)
    }

    /// If it counts as congested, when that ends unless it is found so again.
    pub fn congested_until(&self, now: Time) -> Option<Time> {
        self.congestion.held_until(now)
    }

    /// How much of its load it has lately failed.
    pub fn severity(&self) -> Severity {
        self.congestion.severity()
    }

    /// Whether an answer is overdue, though the link is not yet silent.
    pub fn is_stalled(&self) -> bool {
        self.liveness.is_stalled()
    }

    /// Whether it carries only datagrams of the size that every path does.
    pub fn is_narrow(&self) -> bool {
        self.path_mtu.is_narrow()
    }

    pub(super) fn is_young(&self, now: Time) -> bool {
        now < self.born + YOUTH || self.reception.received() < YOUTH_SAMPLES
    }

    pub(super) fn hear(&mut self, now: Time) {
        self.last_heard = now;
        self.heard_until = now + self.validity;
    }

    /// Forgets all that was learnt from data, since the neighbour has done the same.
    pub(super) fn start_over(&mut self) {
        self.liveness = Liveness::default();
        self.congestion = Congestion::default();
        self.path_mtu = PathMtu::default();
        self.arrivals = Arrivals::default();
    }

    /// Whether the advertised quality is further from the measured one than chance explains.
    pub(super) fn quality_is_stale(&self, now: Time) -> bool {
        let measured = self.measured();
        let variance = |ratio: f64| self.reception.relative_variance(ratio);
        let deviation = (variance(measured.inbound()) + variance(measured.outbound())).sqrt();
        let noise = deviation * if self.is_young(now) { 1.0 } else { 2.0 };
        // A few samples of a poor link are very uncertain, but no reason to go on calling it good.
        let noise = noise.min(std::f64::consts::LN_2);
        let advertised = self.advertised.as_ref();
        advertised.is_some_and(|advertised| advertised.is_stale(measured, noise))
    }

    /// When to start probing a link in use from which nothing more is heard.
    pub(super) fn overdue(&self) -> Time {
        if self.advertised().is_none() || self.liveness.deadline() != Time::NEVER {
            return Time::NEVER;
        }
        let missed = FALSE_ALARMS.ln() / (1.0 - self.reception.ratio()).ln();
        let wait = self
            .hello_interval
            .mul_f64(missed.ceil().clamp(2.0, 16.0) + 0.25);
        self.last_heard + wait.min(self.validity / 2)
    }

    /// A link that is poor or little measured, and has gone unheard, is worse than it seemed.
    /// Any other has had an outage, which says nothing about its quality.
    pub(super) fn presume_hellos_lost(&mut self, now: Time) {
        if self.reception.received() < FEW_SAMPLES || !self.reception.is_good() {
            let interval = self.hello_interval.max(Duration::from_secs(1));
            let missed = (now - self.last_broadcast).div_duration_f64(interval);
            self.reception.set_overdue(missed as u32);
        }
    }

    /// When the round trip is next timed by a probe.
    pub(super) fn next_timing(&self) -> Time {
        match self.is_two_way() && !self.is_legacy() {
            true => self.rtt.next_probe(),
            false => Time::NEVER,
        }
    }

    pub(super) fn forget_at(&self) -> Time {
        self.last_heard + REMEMBERED
    }

    pub(super) fn deadline(&self) -> Time {
        if !self.heard {
            return self.forget_at();
        }
        let probes = self.liveness.deadline().min(self.path_mtu.deadline());
        self.heard_until
            .min(self.overdue())
            .min(probes)
            .min(self.next_timing())
    }
}
