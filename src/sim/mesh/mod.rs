//! A router on every node, and what can be done to them and asked of them.

mod run;

use std::collections::BTreeMap;

use rand::{Rng as _, SeedableRng};

use super::event_queue::EventQueue;
use super::experiment::total;
use super::field::Movement;
use super::flow::{FlowId, FlowLog, Tally};
use super::medium::{Indication, Medium, OnAir, Plain, Radio, Wifi};
use super::{Flow, Graph, host};
use crate::base::{InterfaceId, Rng, Time};
use crate::router::{Config, Router};
use run::Event;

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
    /// The earliest [`Event::Wake`] in the event queue.
    wake_at: Time,
}

/// Routers, a medium and a clock. Nothing is sent but while one of the `run_*` methods runs.
pub(super) struct Mesh {
    /// The truth, which may be changed at any time.
    pub graph: Graph,
    pub nodes: Vec<Node>,
    pub traffic: Traffic,
    /// Whether flows are followed through sealed datagrams, which takes over the routers' capture.
    pub follows_sealed: bool,
    now: Time,
    medium: Box<dyn Medium>,
    events: EventQueue<Event>,
    indications: Vec<Indication>,
    flows: Vec<FlowLog>,
    /// Unicast data that the medium lost, by reason.
    losses: BTreeMap<&'static str, u64>,
    /// Frames and retries from one radio to another that its router has yet to learn of.
    retries: BTreeMap<(usize, usize), (u32, u32)>,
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
            follows_sealed: false,
            now: Time::ZERO,
            medium: Box::new(Plain::new(rng.random())),
            events: EventQueue::new(),
            indications: Vec::new(),
            flows: Vec::new(),
            losses: BTreeMap::new(),
            retries: BTreeMap::new(),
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

    /// Gives a node a new router at a later time, and lets it run from then on.
    pub fn boot_at(&mut self, node: usize, at: Time) {
        self.events.add(at, Event::Boot(node));
    }

    /// Puts all nodes on one radio channel. Frames in flight are lost.
    pub fn use_wifi(&mut self, wifi: Wifi) {
        self.medium = Box::new(Radio::new(self.nodes.len(), wifi, self.rng.random()));
    }

    pub fn on_air(&self) -> OnAir {
        self.medium.on_air()
    }

    /// The flow's source broadcasts noise at its rate and size. Its addressee does not matter.
    pub fn jam(&mut self, flow: Flow) {
        self.events
            .add(self.now, Event::Jam(Box::new(flow), self.now + flow.lasts));
    }

    /// Silences a node without warning: a crash if it is then restarted, a freeze if it is thawed.
    pub fn stop(&mut self, node: usize) {
        self.nodes[node].running = false;
    }

    /// From now on the walk draws the graph.
    pub fn set_walking(&mut self, walk: impl Movement + 'static) {
        self.events.add(self.now, Event::Walk(Box::new(walk)));
    }

    pub fn now(&self) -> Time {
        self.now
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
        self.start_at(flow, self.now)
    }

    pub fn start_at(&mut self, flow: Flow, at: Time) -> FlowId {
        let id = FlowId(self.flows.len());
        self.flows.push(FlowLog::new(flow, at));
        self.events.add(at, Event::Emit(id));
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
}
