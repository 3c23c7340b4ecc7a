//! Drives a router on every node, as the daemon drives one.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::{Rng as _, SeedableRng};

use super::agenda::Agenda;
use super::experiment::total;
use super::field::Walk;
use super::flow::{self, FlowId, Ledger, Tally};
use super::medium::{Frame, Kind, Medium, Notice, Plain, Radio};
use super::{Flow, Graph, Link, host};
use crate::base::{InterfaceId, Rng, Time};
use crate::router::{Config, Router};

/// A router whose deadline has passed is served again after this, so that time moves on.
const TURN: Duration = Duration::from_micros(1);

/// The interface that every node has, and the only one of a radio.
const FIRST: InterfaceId = Link::CLEAN.interface;

/// Totals that were handed to the medium. Bytes are those of UDP payloads.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Traffic {
    pub control_frames: u64,
    pub control_bytes: u64,
    pub data_frames: u64,
}

pub(super) struct Node {
    /// What the next start uses.
    pub config: Config,
    pub router: Router,
    /// A node that is not running hears nothing, says nothing and keeps no time.
    pub running: bool,
    /// What the host has received and not yet read, other than packets of flows.
    inbox: Vec<Vec<u8>>,
    /// The earliest [`Event::Wake`] on the agenda.
    wake_at: Time,
}

enum Event {
    Wake(usize),
    Emit(FlowId),
    /// A jammer's next frame, and when it stops.
    Jam(Box<Flow>, Time),
    Walk(Box<Walk>),
}

/// Routers, a medium and a clock. Nothing is sent but while one of the `run_*` methods runs.
pub(super) struct Mesh {
    /// The truth, which may be changed at any time.
    pub graph: Graph,
    pub nodes: Vec<Node>,
    pub traffic: Traffic,
    now: Time,
    medium: Box<dyn Medium>,
    agenda: Agenda<Event>,
    notices: Vec<Notice>,
    flows: Vec<Ledger>,
    /// Unicast data that the medium lost, by reason.
    losses: BTreeMap<&'static str, u64>,
    /// A router may decrypt in place, so each gets its own copy of a frame.
    datagram: Vec<u8>,
    rng: Rng,
}

impl Mesh {
    /// Default routers on the plain medium.
    pub fn new(graph: Graph, seed: u64) -> Self {
        Self::configured(graph, seed, |_, _| ())
    }

    /// The same, with each node's settings changed by `configure`.
    pub fn configured(
        graph: Graph,
        seed: u64,
        mut configure: impl FnMut(usize, &mut Config),
    ) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let mut mesh = Self {
            graph,
            nodes: Vec::new(),
            traffic: Traffic::default(),
            now: Time::ZERO,
            medium: Box::new(Plain::new(rng.random())),
            agenda: Agenda::new(),
            notices: Vec::new(),
            flows: Vec::new(),
            losses: BTreeMap::new(),
            datagram: Vec::new(),
            rng,
        };
        for (node, interfaces) in mesh.graph.interfaces().iter().enumerate() {
            let mut config = Config::new(host::address(node), host::PREFIX_LENGTH)
                .expect("every simulation is smaller than the overlay");
            config.name = format!("node{node}");
            configure(node, &mut config);
            let router = mesh.boot(config.clone(), interfaces);
            mesh.nodes.push(Node {
                config,
                router,
                running: true,
                inbox: Vec::new(),
                wake_at: Time::NEVER,
            });
            mesh.wake(node, Time::ZERO);
        }
        mesh
    }

    /// A router that starts now.
    pub fn boot(&mut self, config: Config, interfaces: &[(InterfaceId, usize)]) -> Router {
        let mut router = Router::new(config, self.rng.random(), self.now);
        for &(id, max_datagram) in interfaces {
            router.add_interface(self.now, id, &format!("sim{}", id.0), max_datagram);
        }
        router
    }

    /// Puts all nodes on one radio channel of `rate` bits a second. Call it before the first run.
    pub fn use_radio(&mut self, rate: f64) {
        self.medium = Box::new(Radio::new(self.nodes.len(), rate, self.rng.random()));
    }

    /// The flow's source broadcasts noise at its rate and size. Its addressee does not matter.
    pub fn jam(&mut self, flow: Flow) {
        self.agenda
            .add(self.now, Event::Jam(Box::new(flow), self.now + flow.lasts));
    }

    /// Silences a node without warning: a crash if it is then restarted, a freeze if it is thawed.
    pub fn stop(&mut self, node: usize) {
        self.nodes[node].running = false;
    }

    /// From now on the walk draws the graph.
    pub fn set_walking(&mut self, walk: Walk) {
        self.agenda.add(self.now, Event::Walk(Box::new(walk)));
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn router(&self, node: usize) -> &Router {
        &self.nodes[node].router
    }

    /// Calls a router with the present time. What it then has to say goes out with the next run.
    pub fn drive<T>(&mut self, node: usize, call: impl FnOnce(&mut Router, Time) -> T) -> T {
        self.wake(node, self.now);
        call(&mut self.nodes[node].router, self.now)
    }

    /// A node's host sends an IP packet.
    pub fn send(&mut self, node: usize, packet: &[u8]) {
        if self.nodes[node].running {
            self.drive(node, |router, now| router.handle_packet(now, packet));
        }
    }

    /// Takes the IP packets that a node's host has received, other than those of flows.
    pub fn received(&mut self, node: usize) -> Vec<Vec<u8>> {
        std::mem::take(&mut self.nodes[node].inbox)
    }

    /// Starts a flow now.
    pub fn start(&mut self, flow: Flow) -> FlowId {
        let id = FlowId(self.flows.len());
        self.flows.push(Ledger::new(flow, self.now));
        self.agenda.add(self.now, Event::Emit(id));
        id
    }

    /// A flow as the node that it is addressed to saw it.
    pub fn tally(&self, id: FlowId) -> Tally {
        self.tally_at(id, host::node(self.flows[id.0].flow.to.into()))
    }

    /// A flow as a member of its group, or the gateway to its address, saw it.
    pub fn tally_at(&self, id: FlowId, node: usize) -> Tally {
        self.flows[id.0].tally(self.now, node)
    }

    /// The nodes that the route tables lead through, both ends included. `None` if they loop or end.
    pub fn route(&self, from: usize, to: usize) -> Option<Vec<usize>> {
        let (mut path, mut at) = (vec![from], from);
        while at != to {
            at = host::node(self.nodes.get(at)?.router.next_hop(host::id(to))?);
            if path.contains(&at) {
                return None;
            }
            path.push(at);
        }
        Some(path)
    }

    /// The routers' drops and the medium's losses of unicast data, by reason, without zeros.
    pub fn drops(&self) -> BTreeMap<String, u64> {
        let medium = self
            .losses
            .iter()
            .map(|(reason, count)| (reason.to_string(), *count));
        let routers = (self.nodes.iter()).flat_map(|node| node.router.status(self.now).drops);
        total(medium.chain(routers))
    }

    pub fn run_for(&mut self, span: Duration) {
        self.run_tapped(span, |_, _| true);
    }

    /// Shows `tap` every frame that a router sends, and discards those for which it says `false`.
    pub fn run_tapped(&mut self, span: Duration, mut tap: impl FnMut(Time, &Frame) -> bool) {
        let end = self.now + span;
        let mut notices = Vec::new();
        loop {
            let (medium, own) = (self.medium.next(), self.agenda.next());
            if medium.min(own) > end {
                break;
            }
            self.now = medium.min(own);
            if medium <= own {
                self.medium.step(self.now, &self.graph, &mut self.notices);
            } else if let Some(event) = self.agenda.pop() {
                self.handle_event(event, &mut tap);
            }
            while !self.notices.is_empty() {
                std::mem::swap(&mut notices, &mut self.notices);
                for notice in notices.drain(..) {
                    self.handle_notice(notice, &mut tap);
                }
            }
        }
        self.now = end;
    }

    fn handle_event(&mut self, event: Event, tap: &mut Tap) {
        match event {
            Event::Wake(node) if self.nodes[node].wake_at == self.now => {
                self.nodes[node].wake_at = Time::NEVER;
                self.serve(node, tap);
            }
            // An earlier one took its place.
            Event::Wake(_) => {}
            Event::Emit(id) => {
                let ledger = &mut self.flows[id.0];
                let from = ledger.flow.from;
                let packet = ledger.emit(id, self.nodes[from].config.address.addr());
                if let Some(next) = ledger.next() {
                    self.agenda.add(next, Event::Emit(id));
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
                    .send(self.now, &self.graph, frame, &mut self.notices);
                self.agenda
                    .add(self.now + flow.offset(1), Event::Jam(flow, until));
            }
            Event::Jam(..) => {}
            Event::Walk(mut walk) => {
                self.graph = walk.step();
                self.agenda.add(self.now + Walk::STEP, Event::Walk(walk));
            }
        }
    }

    fn handle_notice(&mut self, notice: Notice, tap: &mut Tap) {
        match notice {
            Notice::Heard(node, frame) if frame.kind != Kind::Noise && self.nodes[node].running => {
                self.datagram.clear();
                self.datagram.extend_from_slice(&frame.bytes);
                let from = host::underlay(frame.from, frame.interface);
                let router = &mut self.nodes[node].router;
                router.handle_datagram(self.now, frame.interface, from, &mut self.datagram);
                self.serve(node, tap);
            }
            Notice::Lost(Kind::Data, loss) => *self.losses.entry(loss.into()).or_default() += 1,
            Notice::Retried { from, to, retries } => {
                let to = host::underlay(to, FIRST).ip();
                self.drive(from, |router, now| {
                    router.handle_retries(now, FIRST, to, 1, retries)
                });
            }
            Notice::Unblocked(node) => {
                self.drive(node, |router, _| router.set_blocked(FIRST, false))
            }
            Notice::Heard(..) | Notice::Lost(..) => {}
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
                    if let Some((ledger, number)) = ledger_of(&mut self.flows, datagram) {
                        ledger.transmitted(number, node);
                    }
                }
                if tap(now, &frame) {
                    self.medium.send(now, &self.graph, frame, &mut self.notices);
                }
            }
            if self.medium.is_blocked(node) {
                router.set_blocked(FIRST, true);
            }
        }
        for packet in router.poll_packets() {
            match ledger_of(&mut self.flows, packet) {
                Some((ledger, number)) => ledger.arrived(now, number, node),
                None => inbox.push(packet.to_vec()),
            }
        }
        let deadline = router.poll_timeout().max(now + TURN);
        self.wake(node, deadline);
    }

    fn wake(&mut self, node: usize, at: Time) {
        if at < self.nodes[node].wake_at {
            self.nodes[node].wake_at = at;
            self.agenda.add(at, Event::Wake(node));
        }
    }
}

type Tap<'a> = dyn FnMut(Time, &Frame) -> bool + 'a;

/// The flow whose packet `bytes` carry, and the packet's number.
fn ledger_of<'a>(flows: &'a mut [Ledger], bytes: &[u8]) -> Option<(&'a mut Ledger, usize)> {
    let (flow, number) = flow::recognise(bytes)?;
    let ledger = flows.get_mut(flow)?;
    (!ledger.is_quoted(bytes)).then_some((ledger, number))
}
