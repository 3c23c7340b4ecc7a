//! One channel shared by 802.11's distributed coordination function, without RTS and CTS.

use rand::{Rng as _, SeedableRng};

use super::backoff::Backoff;
use super::phy::{ACK_BYTES, FRAME_OVERHEAD, Phy, Rate};
use super::propagation::{Arrival, EXPONENT};
use super::queue::Queue;
use super::receiver::{PREAMBLE_SINR, Receiver};
use super::{Driver, Frame, Indication, Loss, Medium, OnAir, Propagation, Wifi};
use crate::base::{Rng, Time, jitter};
use crate::sim::Graph;
use crate::sim::event_queue::EventQueue;

/// 802.11's short retry limit.
const TRIES: u32 = 7;

/// The frame that a station is trying to send.
struct Head {
    frame: Frame,
    failures: u32,
    /// The addressee has it, and will discard further copies.
    delivered: bool,
    acknowledged: bool,
}

struct Station {
    /// When the host will have handed over all frames so far, which keep their order.
    handed_over: Time,
    queue: Queue,
    head: Option<Head>,
    backoff: Backoff,
    /// From the start of a try until its outcome.
    trying: bool,
    receiver: Receiver,
    /// The air counts as busy until then, to leave room for an acknowledgement (NAV and EIFS).
    reserved_until: Time,
    /// Where its present transmission arrives.
    arrivals: Vec<Arrival>,
}

enum Event {
    HandedOver(Frame),
    CountedDown,
    FrameEnds,
    AckStarts,
    AckEnds { to: usize },
    Outcome,
}

pub(in crate::sim) struct Radio {
    wifi: Wifi,
    phy: Phy,
    stations: Vec<Station>,
    events: EventQueue<(usize, Event)>,
    on_air: OnAir,
    rng: Rng,
}

impl Radio {
    pub fn new(nodes: usize, wifi: Wifi, seed: u64) -> Self {
        let station = |_| Station {
            handed_over: Time::ZERO,
            queue: Queue::new(wifi.driver),
            head: None,
            backoff: Backoff::default(),
            trying: false,
            receiver: Receiver::new(wifi.sensing.powi(-EXPONENT)),
            reserved_until: Time::ZERO,
            arrivals: Vec::new(),
        };
        Self {
            wifi,
            phy: Phy::new(Rate(wifi.unicast_rate), Rate(wifi.broadcast_rate)),
            stations: (0..nodes).map(station).collect(),
            events: EventQueue::new(),
            on_air: OnAir::default(),
            rng: Rng::seed_from_u64(seed),
        }
    }

    fn rate(&self, frame: &Frame) -> Rate {
        frame.to.map_or(self.phy.broadcast, |_| self.phy.unicast)
    }

    /// Lets the back-off run if the air is free.
    fn contend(&mut self, now: Time, node: usize) {
        let station = &mut self.stations[node];
        let backoff = &mut station.backoff;
        if !(station.trying || station.receiver.is_busy()) && backoff.counting_from.is_none() {
            backoff.counting_from = Some(now.max(station.reserved_until) + self.phy.difs());
            self.await_turn(node);
        }
    }

    fn await_turn(&mut self, node: usize) {
        let station = &self.stations[node];
        if let (Some(_), Some(end)) = (&station.head, station.backoff.ends(self.phy.slot)) {
            self.events.add(end, (node, Event::CountedDown));
        }
    }

    fn enqueue(&mut self, now: Time, frame: Frame, indications: &mut Vec<Indication>) {
        let node = frame.from;
        self.stations[node].queue.push(now, frame, indications);
        if self.stations[node].head.is_some() {
            return;
        }
        self.take_next(now, node, indications);
        let (station, slot) = (&mut self.stations[node], self.phy.slot);
        let backoff = &mut station.backoff;
        if backoff.slots > 0 && backoff.ends(slot).is_some_and(|end| end > now) {
            return self.await_turn(node);
        }
        backoff.pause(now, slot);
        if backoff.slots == 0 && (station.receiver.is_busy() || now < station.reserved_until) {
            backoff.slots = self.rng.random_range(0..self.phy.window(0));
        }
        self.contend(now, node);
    }

    fn take_next(&mut self, now: Time, node: usize, indications: &mut Vec<Indication>) {
        let station = &mut self.stations[node];
        station.head = station.queue.pop(now, indications).map(|frame| Head {
            frame,
            failures: 0,
            delivered: false,
            acknowledged: false,
        });
    }

    fn begin(&mut self, now: Time, graph: &Graph, node: usize) {
        let (station, slot) = (&mut self.stations[node], self.phy.slot);
        station.receiver.set_transmitting(true);
        station.backoff.pause(now, slot);
        let mut arrivals = std::mem::take(&mut station.arrivals);
        arrivals.clear();
        (self.wifi.propagation).spread(graph, node, &mut self.rng, &mut arrivals);
        for arrival in &arrivals {
            let station = &mut self.stations[arrival.listener];
            station.receiver.signal_begins(now, node, arrival.power);
            let goes_ahead = station.head.is_some() && station.backoff.is_unstoppable(now, slot);
            if station.receiver.is_busy() && !goes_ahead {
                station.backoff.pause(now, slot);
            }
        }
        self.stations[node].arrivals = arrivals;
    }

    /// Ends a transmission, and gives those who received it. Those who are not `addressee` leave
    /// room for its acknowledgement, as does whoever failed to decode the frame.
    fn end(&mut self, now: Time, node: usize, rate: Rate, addressee: Option<usize>) -> Vec<usize> {
        let min_sinr = match self.wifi.propagation {
            Propagation::Links => PREAMBLE_SINR,
            Propagation::PathLoss { .. } => rate.min_sinr(),
        };
        let (mut receivers, ack_ends) = (Vec::new(), now + self.phy.ack_wait());
        let arrivals = std::mem::take(&mut self.stations[node].arrivals);
        for &Arrival {
            listener,
            power,
            loss,
        } in &arrivals
        {
            let station = &mut self.stations[listener];
            if let Some(sinr) = station.receiver.signal_ends(node, power) {
                let received = sinr >= min_sinr && (loss == 0.0 || !self.rng.random_bool(loss));
                if received {
                    receivers.push(listener);
                }
                if !received || addressee.is_some_and(|to| to != listener) {
                    station.reserved_until = ack_ends;
                }
            }
            self.contend(now, listener);
        }
        self.stations[node].arrivals = arrivals;
        self.stations[node].receiver.set_transmitting(false);
        receivers
    }

    fn counted_down(&mut self, now: Time, graph: &Graph, node: usize) {
        let station = &self.stations[node];
        // Otherwise the count that set this event was stopped.
        if let Some(Head { frame, .. }) = &station.head
            && station.backoff.ends(self.phy.slot) == Some(now)
        {
            let bytes = frame.bytes.len() + FRAME_OVERHEAD;
            let airtime = self.rate(frame).airtime(bytes);
            self.on_air.count(frame, bytes);
            self.events.add(now + airtime, (node, Event::FrameEnds));
            self.stations[node].trying = true;
            self.begin(now, graph, node);
        }
    }

    fn frame_ends(
        &mut self,
        now: Time,
        graph: &Graph,
        node: usize,
        indications: &mut Vec<Indication>,
    ) {
        let Some(mut head) = self.stations[node].head.take() else {
            return;
        };
        let receivers = self.end(now, node, self.rate(&head.frame), head.frame.to);
        let heard = |to: &usize| Indication::Heard(*to, head.frame.clone());
        let mut outcome_at = now;
        if let Some(to) = head.frame.to {
            outcome_at += self.phy.ack_wait();
            if receivers.contains(&to) && self.wifi.propagation.resolves(graph, node, to) {
                indications.extend((!head.delivered).then(|| heard(&to)));
                head.delivered = true;
                self.events.add(now + self.phy.sifs, (to, Event::AckStarts));
                self.events
                    .add(outcome_at, (to, Event::AckEnds { to: node }));
            }
        } else {
            indications.extend(receivers.iter().map(heard));
        }
        self.stations[node].head = Some(head);
        self.events.add(outcome_at, (node, Event::Outcome));
    }

    fn outcome(&mut self, now: Time, node: usize, indications: &mut Vec<Indication>) {
        let was_blocked = self.is_blocked(node);
        let Some(head) = &mut self.stations[node].head else {
            return;
        };
        let again = head.frame.to.is_some() && !head.acknowledged && head.failures + 1 < TRIES;
        let retries = head.failures;
        head.failures = if again { retries + 1 } else { 0 };
        let window = self.phy.window(head.failures);
        if !again {
            if let Some(to) = head.frame.to {
                if self.wifi.driver == Driver::Reporting {
                    let from = node;
                    indications.push(Indication::Retried { from, to, retries });
                }
                if !head.delivered {
                    indications.push(Indication::Lost(head.frame.kind, Loss::RetryLimit));
                }
            }
            self.take_next(now, node, indications);
        }
        let station = &mut self.stations[node];
        (station.trying, station.backoff.slots) = (false, self.rng.random_range(0..window));
        self.contend(now, node);
        if was_blocked && !self.is_blocked(node) {
            indications.push(Indication::Unblocked(node));
        }
    }
}

impl Medium for Radio {
    fn send(&mut self, now: Time, _: &Graph, frame: Frame, indications: &mut Vec<Indication>) {
        if self.wifi.latency.is_zero() {
            return self.enqueue(now, frame, indications);
        }
        let at = &mut self.stations[frame.from].handed_over;
        *at = (now + jitter(&mut self.rng, self.wifi.latency)).max(*at);
        self.events.add(*at, (frame.from, Event::HandedOver(frame)));
    }

    fn is_blocked(&self, node: usize) -> bool {
        self.stations[node].queue.is_blocked()
    }

    fn on_air(&self) -> OnAir {
        self.on_air
    }

    fn next(&self) -> Time {
        self.events.next()
    }

    fn step(&mut self, now: Time, graph: &Graph, indications: &mut Vec<Indication>) {
        let Some((node, event)) = self.events.pop() else {
            return;
        };
        match event {
            Event::HandedOver(frame) => self.enqueue(now, frame, indications),
            Event::CountedDown => self.counted_down(now, graph, node),
            Event::FrameEnds => self.frame_ends(now, graph, node, indications),
            Event::AckStarts => {
                self.on_air.bytes += ACK_BYTES as u64;
                self.begin(now, graph, node);
            }
            Event::AckEnds { to } => {
                let heard = self.end(now, node, self.phy.ack, None).contains(&to);
                if let Some(head) = &mut self.stations[to].head {
                    head.acknowledged = heard;
                }
                self.contend(now, node);
            }
            Event::Outcome => self.outcome(now, node, indications),
        }
    }
}
