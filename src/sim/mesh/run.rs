//! The passing of time: each router is driven as the daemon drives one.

use std::time::Duration;

use super::{Mesh, Node};
use crate::base::{InterfaceId, Time};
use crate::sim::field::{Movement, STEP};
use crate::sim::flow::{self, FlowId, FlowLog};
use crate::sim::medium::{Frame, Indication, Kind};
use crate::sim::{Flow, Link, host};

/// A router whose deadline has passed is served again after this, so that time moves on.
const TURN: Duration = Duration::from_micros(1);

/// As often as the daemon reads a Wi-Fi driver's counters.
const RETRY_PERIOD: Duration = Duration::from_millis(200);
/// The interface that every node has, and the only one of a radio.
const FIRST: InterfaceId = Link::CLEAN.interface;

pub(super) enum Event {
    Boot(usize),
    Wake(usize),
    Emit(FlowId),
    /// A jammer's next frame, and when it stops.
    Jam(Box<Flow>, Time),
    ReadRetries,
    Walk(Box<dyn Movement>),
}

impl Mesh {
    pub fn run_for(&mut self, span: Duration) {
        self.run_tapped(span, |_, _| true);
    }

    /// Shows `tap` every frame that a router sends, and discards those for which it says `false`.
    pub fn run_tapped(&mut self, span: Duration, mut tap: impl FnMut(Time, &Frame) -> bool) {
        let end = self.now + span;
        let mut indications = Vec::new();
        loop {
            let (medium, own) = (self.medium.next(), self.events.next());
            if medium.min(own) > end {
                break;
            }
            self.now = medium.min(own);
            if medium <= own {
                self.medium
                    .step(self.now, &self.graph, &mut self.indications);
            } else if let Some(event) = self.events.pop() {
                self.handle_event(event, &mut tap);
            }
            while !self.indications.is_empty() {
                std::mem::swap(&mut indications, &mut self.indications);
                for indication in indications.drain(..) {
                    self.handle_indication(indication, &mut tap);
                }
            }
        }
        self.now = end;
    }

    fn handle_event(&mut self, event: Event, tap: &mut Tap) {
        match event {
            Event::Boot(node) => {
                let interfaces = &self.graph.interfaces()[node];
                let fresh = self.boot(self.nodes[node].config.clone(), interfaces);
                self.nodes[node].running = true;
                self.drive(node, |router, _| *router = fresh);
            }
            Event::Wake(node) if self.nodes[node].wake_at == self.now => {
                self.nodes[node].wake_at = Time::NEVER;
                self.serve(node, tap);
            }
            // An earlier one took its place.
            Event::Wake(_) => {}
            Event::Emit(id) => {
                let log = &mut self.flows[id.0];
                let from = log.flow.from;
                let packet = log.emit(id, self.nodes[from].config.address.addr());
                if let Some(next) = log.next() {
                    self.events.add(next, Event::Emit(id));
                }
                self.send(from, &packet);
            }
            Event::Jam(flow, until) if self.now < until => {
                let frame = Frame {
                    from: flow.from,
                    interface: FIRST,
                    to: None,
                    kind: Kind::Noise,
                    bytes: vec![0; flow.size].into(),
                };
                self.medium
                    .send(self.now, &self.graph, frame, &mut self.indications);
                self.events
                    .add(self.now + flow.offset(1), Event::Jam(flow, until));
            }
            Event::Jam(..) => {}
            Event::ReadRetries => {
                for ((from, to), (frames, retries)) in std::mem::take(&mut self.retries) {
                    let to = host::underlay(to, FIRST).ip();
                    self.drive(from, |router, now| {
                        router.handle_retries(now, FIRST, to, frames, retries)
                    });
                }
            }
            Event::Walk(mut walk) => {
                self.graph = walk.step();
                self.events.add(self.now + STEP, Event::Walk(walk));
            }
        }
    }

    fn handle_indication(&mut self, indication: Indication, tap: &mut Tap) {
        match indication {
            Indication::Heard(node, frame)
                if frame.kind != Kind::Noise && self.nodes[node].running =>
            {
                self.datagram.clear();
                self.datagram.extend_from_slice(&frame.bytes);
                let from = host::underlay(frame.from, frame.interface);
                let router = &mut self.nodes[node].router;
                router.handle_datagram(self.now, frame.interface, from, &mut self.datagram);
                self.serve(node, tap);
            }
            Indication::Lost(Kind::Data, loss) => *self.losses.entry(loss.into()).or_default() += 1,
            Indication::Retried { from, to, retries } => {
                if self.retries.is_empty() {
                    self.events.add(self.now + RETRY_PERIOD, Event::ReadRetries);
                }
                let totals = self.retries.entry((from, to)).or_default();
                *totals = (totals.0 + 1, totals.1 + retries);
            }
            Indication::Unblocked(node) => {
                self.drive(node, |router, _| router.set_blocked(FIRST, false))
            }
            Indication::Heard(..) | Indication::Lost(..) => {}
        }
    }

    /// One turn of the daemon's loop.
    fn serve(&mut self, node: usize, tap: &mut Tap) {
        let now = self.now;
        let Node {
            router,
            running: true,
            inbox,
            ..
        } = &mut self.nodes[node]
        else {
            return;
        };
        if router.poll_timeout() <= now {
            router.handle_timeout(now);
        }
        if self.follows_sealed {
            router.set_capture(true);
        }
        while let Some(transmit) = router.poll_transmit(now) {
            for datagram in transmit.bytes.chunks(transmit.segment_size) {
                let frame = Frame {
                    from: node,
                    interface: transmit.interface,
                    to: transmit.to.map(host::underlay_node),
                    kind: if transmit.control {
                        Kind::Control
                    } else {
                        Kind::Data
                    },
                    bytes: datagram.into(),
                };
                if transmit.control {
                    self.traffic.control_frames += 1;
                    self.traffic.control_bytes += datagram.len() as u64;
                } else {
                    self.traffic.data_frames += 1;
                    if let Some((log, number)) = log_of(&mut self.flows, datagram) {
                        log.transmitted(number, node);
                    }
                }
                if tap(now, &frame) {
                    self.medium
                        .send(now, &self.graph, frame, &mut self.indications);
                }
            }
            if self.medium.is_blocked(node) {
                router.set_blocked(FIRST, true);
            }
        }
        if self.follows_sealed {
            while let Some(sent) = router.poll_capture() {
                if let Some((log, number)) = log_of(&mut self.flows, &sent.datagram) {
                    log.transmitted(number, node);
                }
            }
            router.set_capture(false);
        }
        for packet in router.poll_packets() {
            match log_of(&mut self.flows, packet) {
                Some((log, number)) => log.arrived(now, number, node),
                None => inbox.push(packet.to_vec()),
            }
        }
        let deadline = router.poll_timeout().max(now + TURN);
        self.wake(node, deadline);
    }

    pub(super) fn wake(&mut self, node: usize, at: Time) {
        if at < self.nodes[node].wake_at {
            self.nodes[node].wake_at = at;
            self.events.add(at, Event::Wake(node));
        }
    }
}

type Tap<'a> = dyn FnMut(Time, &Frame) -> bool + 'a;

/// The flow whose packet `bytes` carry, and the packet's number.
fn log_of<'a>(flows: &'a mut [FlowLog], bytes: &[u8]) -> Option<(&'a mut FlowLog, usize)> {
    let (flow, number) = flow::recognise(bytes)?;
    let log = flows.get_mut(flow)?;
    (!log.is_quoted(bytes)).then_some((log, number))
}
