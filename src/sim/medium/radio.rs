//! One channel shared by 802.11's distributed coordination function, without RTS and CTS.
//!
//! A station senses, and is disturbed by, exactly those that the graph lets it hear. Frames that
//! overlap at a station are both lost there, and a station that sends hears nothing.

use std::collections::VecDeque;

use rand::{Rng as _, SeedableRng};

use super::phy::Phy;
use super::{Frame, Kind, Loss, Medium, Notice};
use crate::base::{Rng, Time};
use crate::sim::Graph;
use crate::sim::agenda::Agenda;

/// 802.11's short retry limit.
const TRIES: u32 = 7;
/// Data frames at which the socket takes no more: the 50 of ns-2's interface queue.
const BLOCKED_AT: usize = 50;
/// Frames in each queue. A router that is not yet blocked may hand over 64 more at once.
const QUEUE: usize = BLOCKED_AT + 64;

/// The frame that a station is trying to send.
struct Head {
    frame: Frame,
    failures: u32,
    /// The addressee has it, and will discard further copies.
    delivered: bool,
    acknowledged: bool,
    /// Back-off still to count down. `None` from the start of a try until its outcome.
    slots: Option<u32>,
}

#[derive(Default)]
struct Station {
    control: VecDeque<Frame>,
    data: VecDeque<Frame>,
    head: Option<Head>,
    /// Since when the back-off runs, if it does.
    counting_from: Option<Time>,
    /// Transmissions in the air here, its own included.
    signals: u32,
    /// The sender of a transmission that has so far had the air here to itself.
    decoding: Option<usize>,
    /// The air counts as busy until then, to leave room for an acknowledgement (NAV and EIFS).
    reserved_until: Time,
    /// Those who hear its present transmission, and their links' loss.
    audience: Vec<(usize, f64)>,
}

enum Event {
    CountedDown,
    FrameEnds,
    AckStarts,
    AckEnds { to: usize },
    Outcome,
}

pub(in crate::sim) struct Radio {
    phy: Phy,
    stations: Vec<Station>,
    agenda: Agenda<(usize, Event)>,
    rng: Rng,
}

impl Radio {
    /// `rate` is in bits a second, for broadcasts and acknowledgements too.
    pub fn new(nodes: usize, rate: f64, seed: u64) -> Self {
        Self {
            phy: Phy::new(rate),
            stations: (0..nodes).map(|_| Station::default()).collect(),
            agenda: Agenda::new(),
            rng: Rng::seed_from_u64(seed),
        }
    }

    /// Takes the next frame if there is none in hand, and lets the back-off run if the air is free.
    fn contend(&mut self, now: Time, node: usize) {
        let station = &mut self.stations[node];
        if station.head.is_none() {
            let frame = (station.control.pop_front()).or_else(|| station.data.pop_front());
            station.head = frame.map(|frame| Head {
                frame,
                failures: 0,
                delivered: false,
                acknowledged: false,
                slots: Some(self.rng.random_range(0..self.phy.window(0))),
            });
        }
        if station.signals == 0 && station.counting_from.is_none() {
            let from = now.max(station.reserved_until) + self.phy.difs();
            if let Some(slots) = station.head.as_ref().and_then(|head| head.slots) {
                station.counting_from = Some(from);
                self.agenda
                    .add(from + self.phy.slot * slots, (node, Event::CountedDown));
            }
        }
    }

    /// A transmission of `sender` reaches `node`, and stops its back-off.
    fn sense(&mut self, now: Time, node: usize, sender: usize) {
        let (station, slot) = (&mut self.stations[node], self.phy.slot);
        station.decoding = (station.signals == 0 && node != sender).then_some(sender);
        station.signals += 1;
        let slots = station.head.as_mut().and_then(|head| head.slots.as_mut());
        // Sensing takes a slot, so a count that ends sooner goes ahead and collides.
        if let (Some(from), Some(slots)) = (station.counting_from, slots)
            && (from + slot * *slots - now >= slot || node == sender)
        {
            *slots -= ((now - from).as_nanos() / slot.as_nanos()) as u32;
            station.counting_from = None;
        }
    }

    fn begin(&mut self, now: Time, graph: &Graph, node: usize) {
        let mut audience = std::mem::take(&mut self.stations[node].audience);
        audience.clear();
        audience.extend(graph.links(node).map(|(to, link)| (to, link.loss)));
        self.sense(now, node, node);
        for &(listener, _) in &audience {
            self.sense(now, listener, node);
        }
        self.stations[node].audience = audience;
    }

    /// Ends a transmission, and gives those who received it. `acked` says that an acknowledgement
    /// may follow, which whoever got only noise must also assume.
    fn end(&mut self, now: Time, node: usize, acked: bool) -> Vec<usize> {
        let mut receivers = Vec::new();
        for index in 0..self.stations[node].audience.len() {
            let (listener, loss) = self.stations[node].audience[index];
            let station = &mut self.stations[listener];
            station.signals -= 1;
            let clean = station.decoding.take() == Some(node);
            let received = clean && (loss == 0.0 || self.rng.random::<f64>() >= loss);
            if received {
                receivers.push(listener);
            }
            if acked || !received {
                station.reserved_until = now + self.phy.sifs + self.phy.ack();
            }
            self.contend(now, listener);
        }
        self.stations[node].signals -= 1;
        receivers
    }

    fn counted_down(&mut self, now: Time, graph: &Graph, node: usize) {
        let station = &mut self.stations[node];
        let (Some(from), Some(head)) = (station.counting_from, &mut station.head) else {
            return;
        };
        // Otherwise the count that set this event was stopped.
        if head
            .slots
            .is_some_and(|slots| from + self.phy.slot * slots == now)
        {
            (head.slots, station.counting_from) = (None, None);
            let airtime = self.phy.frame(head.frame.bytes.len());
            self.agenda.add(now + airtime, (node, Event::FrameEnds));
            self.begin(now, graph, node);
        }
    }

    fn frame_ends(&mut self, now: Time, graph: &Graph, node: usize, notices: &mut Vec<Notice>) {
        let to = self.stations[node]
            .head
            .as_ref()
            .and_then(|head| head.frame.to);
        let receivers = self.end(now, node, to.is_some());
        let Some(head) = &mut self.stations[node].head else {
            return;
        };
        let mut outcome_at = now;
        if let Some(to) = to {
            outcome_at += self.phy.sifs + self.phy.ack();
            // Without a way back ARP would have had no answer.
            if receivers.contains(&to) && graph.link(to, node, head.frame.interface).is_some() {
                if !std::mem::replace(&mut head.delivered, true) {
                    notices.push(Notice::Heard(to, head.frame.clone()));
                }
                self.agenda.add(now + self.phy.sifs, (to, Event::AckStarts));
                self.agenda
                    .add(outcome_at, (to, Event::AckEnds { to: node }));
            }
        } else {
            notices.extend(
                receivers
                    .iter()
                    .map(|&to| Notice::Heard(to, head.frame.clone())),
            );
        }
        self.agenda.add(outcome_at, (node, Event::Outcome));
    }

    fn outcome(&mut self, now: Time, node: usize, notices: &mut Vec<Notice>) {
        let was_blocked = self.is_blocked(node);
        let station = &mut self.stations[node];
        if let Some(mut head) = station.head.take()
            && let Some(to) = head.frame.to
        {
            if head.acknowledged || head.failures + 1 == TRIES {
                notices.push(Notice::Retried {
                    from: node,
                    to,
                    retries: head.failures,
                });
                if !head.delivered {
                    notices.push(Notice::Lost(head.frame.kind, Loss::RetryLimit));
                }
            } else {
                head.failures += 1;
                head.slots = Some(self.rng.random_range(0..self.phy.window(head.failures)));
                station.head = Some(head);
            }
        }
        self.contend(now, node);
        if was_blocked && !self.is_blocked(node) {
            notices.push(Notice::Unblocked(node));
        }
    }
}

impl Medium for Radio {
    fn send(&mut self, now: Time, _: &Graph, frame: Frame, notices: &mut Vec<Notice>) {
        let node = frame.from;
        let queue = match frame.kind {
            Kind::Control => &mut self.stations[node].control,
            Kind::Data | Kind::Noise => &mut self.stations[node].data,
        };
        if queue.len() < QUEUE {
            queue.push_back(frame);
            self.contend(now, node);
        } else {
            notices.push(Notice::Lost(frame.kind, Loss::QueueFull));
        }
    }

    fn is_blocked(&self, node: usize) -> bool {
        self.stations[node].data.len() >= BLOCKED_AT
    }

    fn next(&self) -> Time {
        self.agenda.next()
    }

    fn step(&mut self, now: Time, graph: &Graph, notices: &mut Vec<Notice>) {
        let Some((node, event)) = self.agenda.pop() else {
            return;
        };
        match event {
            Event::CountedDown => self.counted_down(now, graph, node),
            Event::FrameEnds => self.frame_ends(now, graph, node, notices),
            Event::AckStarts => self.begin(now, graph, node),
            Event::AckEnds { to } => {
                let heard = self.end(now, node, false).contains(&to);
                if let Some(head) = &mut self.stations[to].head {
                    head.acknowledged = heard;
                }
                self.contend(now, node);
            }
            Event::Outcome => self.outcome(now, node, notices),
        }
    }
}
