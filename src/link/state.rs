//! One link.

use std::time::Duration;

use super::arrivals::Arrivals;
use super::congestion::Congestion;
use super::liveness::{Liveness, State};
use super::lmr::Advertised;
use super::path_mtu::PathMtu;
use super::reception::Reception;
use crate::base::{NodeId, Time};
use crate::wire::Quality;

/// For this long a link's cost follows its first estimates unclamped.
const YOUTH: Duration = Duration::from_secs(20);
/// A link that is no longer heard keeps its history this long, so that a poor one does not come
/// back looking perfect.
const REMEMBERED: Duration = Duration::from_secs(120);
/// The chance with which mere loss makes a HELLO overdue, which costs a probe and its answer.
const FALSE_ALARMS: f64 = 0.02;

#[derive(Debug)]
pub(crate) struct Link {
    pub(super) node: NodeId,
    born: Time,
    pub(super) reception: Reception,
    pub(super) last_heard: Time,
    /// Whether it is heard, which it is until `heard_until`.
    pub(super) heard: bool,
    pub(super) heard_until: Time,
    pub(super) validity: Duration,
    pub(super) hello_interval: Duration,
    /// How well the neighbour says that it hears this node.
    pub(super) nlq: Option<u8>,
    /// `nlq` when it last made this node hurry its HELLOs.
    pub(super) settled_nlq: u8,
    /// Present while the link is two-way.
    pub(super) advertised: Option<Advertised>,
    pub(super) liveness: Liveness,
    pub(super) next_sequence: u16,
    pub(super) congestion: Congestion,
    pub(super) path_mtu: PathMtu,
    pub(super) arrivals: Arrivals,
}

impl Link {
    pub(super) fn new(now: Time, node: NodeId, sequence: u16) -> Self {
        Self {
            node,
            born: now,
            reception: Reception::new(sequence),
            last_heard: now,
            heard: false,
            heard_until: now,
            validity: Duration::ZERO,
            hello_interval: Duration::ZERO,
            nlq: None,
            settled_nlq: u8::MAX,
            advertised: None,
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

    /// What every node routes by. `None` unless the link is two-way and good enough to use.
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

    /// If it counts as congested, when that ends unless it is found so again.
    pub fn congested_until(&self, now: Time) -> Option<Time> {
        self.congestion.held_until(now)
    }

    /// Whether it has lately failed a large share of its load.
    pub fn is_overwhelmed(&self) -> bool {
        self.congestion.is_severe()
    }

    /// Whether it carries only datagrams of the size that every path does.
    pub fn is_narrow(&self) -> bool {
        self.path_mtu.is_narrow()
    }

    pub(super) fn is_young(&self, now: Time) -> bool {
        now < self.born + YOUTH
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
    pub(super) fn cost_is_stale(&self, now: Time, slack: f64) -> bool {
        let measured = self.measured();
        let variance = |ratio: f64| self.reception.relative_variance(ratio);
        let deviation = (variance(measured.inbound()) + variance(measured.outbound())).sqrt();
        let noise = deviation * if self.is_young(now) { 1.0 } else { 2.0 };
        let advertised = self.advertised.as_ref();
        advertised.is_some_and(|advertised| advertised.is_stale(measured, noise, slack))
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

    pub(super) fn forget_at(&self) -> Time {
        self.last_heard + REMEMBERED
    }

    pub(super) fn deadline(&self) -> Time {
        if !self.heard {
            return self.forget_at();
        }
        let probes = self.liveness.deadline().min(self.path_mtu.deadline());
        self.heard_until.min(self.overdue()).min(probes)
    }
}
