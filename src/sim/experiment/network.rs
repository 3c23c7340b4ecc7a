//! A medium and a clock with no routers, for the baseline protocols that ukai is compared with.

use std::collections::{BTreeMap, VecDeque};

use crate::base::Time;
use crate::sim::event_queue::EventQueue;
use crate::sim::medium::{Frame, Indication, Kind, Medium, Plain, Radio, Wifi};
use crate::sim::{Graph, Link};

/// A message of such a protocol. Only its size goes on the medium.
#[derive(Clone)]
pub(super) struct Packet<M> {
    pub from: usize,
    /// `None` for a broadcast.
    pub to: Option<usize>,
    pub kind: Kind,
    /// Bytes of UDP payload, at least 4.
    pub size: usize,
    pub message: M,
}

/// A message that a node has received, or one of its timers firing.
pub(super) struct Input<M> {
    pub node: usize,
    /// The node itself, for a timer.
    pub from: usize,
    pub message: M,
}

enum Event<M> {
    Send(Packet<M>),
    Timer(Input<M>),
}

pub(super) struct Network<'a, M> {
    pub graph: &'a Graph,
    pub medium: Box<dyn Medium>,
    pub now: Time,
    /// The sender, the addressee and the retries of each unicast frame that a radio is done with.
    pub retries: Vec<(usize, usize, u32)>,
    /// Data that the medium lost, by reason.
    pub losses: BTreeMap<&'static str, u64>,
    events: EventQueue<Event<M>>,
    /// All that was sent. A frame begins with its packet's index here.
    packets: Vec<Packet<M>>,
    indications: VecDeque<Indication>,
}

impl<'a, M: Clone> Network<'a, M> {
    /// On the plain medium, unless there is `wifi`.
    pub fn new(graph: &'a Graph, wifi: Option<Wifi>, seed: u64) -> Self {
        Self {
            graph,
            medium: match wifi {
                Some(wifi) => Box::new(Radio::new(graph.nodes(), wifi, seed)),
                None => Box::new(Plain::new(seed)),
            },
            now: Time::ZERO,
            retries: Vec::new(),
            losses: BTreeMap::new(),
            events: EventQueue::new(),
            packets: Vec::new(),
            indications: VecDeque::new(),
        }
    }

    pub fn send_at(&mut self, at: Time, packet: Packet<M>) {
        self.events.add(at, Event::Send(packet));
    }

    pub fn set_timer(&mut self, at: Time, node: usize, message: M) {
        let from = node;
        let input = Input {
            node,
            from,
            message,
        };
        self.events.add(at, Event::Timer(input));
    }

    /// Moves time on to the next input. `None` once all is quiet.
    pub fn receive(&mut self) -> Option<Input<M>> {
        loop {
            while let Some(indication) = self.indications.pop_front() {
                match indication {
                    Indication::Heard(node, frame) if frame.kind != Kind::Noise => {
                        let index = u32::from_be_bytes(*frame.bytes.first_chunk()?);
                        let Packet {
                            from, to, message, ..
                        } = self.packets[index as usize].clone();
                        if to.is_none_or(|to| to == node) {
                            return Some(Input {
                                node,
                                from,
                                message,
                            });
                        }
                    }
                    Indication::Retried { from, to, retries } => {
                        self.retries.push((from, to, retries))
                    }
                    Indication::Lost(Kind::Data, loss) => {
                        *self.losses.entry(loss.into()).or_default() += 1
                    }
                    _ => {}
                }
            }
            let mut indications = Vec::from(std::mem::take(&mut self.indications));
            if self.medium.next() < self.events.next() {
                self.now = self.medium.next();
                self.medium.step(self.now, self.graph, &mut indications);
            } else {
                let (at, event) = (self.events.next(), self.events.pop()?);
                self.now = at;
                match event {
                    Event::Timer(input) => return Some(input),
                    Event::Send(packet) => self.transmit(packet, &mut indications),
                }
            }
            self.indications = indications.into();
        }
    }

    /// Unicast needs a way back, so over a one-way link a packet goes as a broadcast that only its
    /// addressee takes.
    fn transmit(&mut self, packet: Packet<M>, indications: &mut Vec<Indication>) {
        let (from, interface) = (packet.from, Link::CLEAN.interface);
        let has_link = |a, b| self.graph.link(a, b, interface).is_some();
        let mut bytes = vec![0; packet.size];
        bytes[..4].copy_from_slice(&(self.packets.len() as u32).to_be_bytes());
        let frame = Frame {
            from,
            interface,
            to: (packet.to).filter(|&to| has_link(to, from) || !has_link(from, to)),
            kind: packet.kind,
            bytes: bytes.into(),
        };
        self.packets.push(packet);
        self.medium.send(self.now, self.graph, frame, indications);
    }
}
