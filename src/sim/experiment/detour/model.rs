//! A model of the paper's nodes: fixed routes of fewest hops, its tables and its rule, and nothing else.
//!
//! The tables are the router's own. There is no control traffic, no ETX and no resending.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use crate::base::{NodeId, Time};
use crate::detour::{DetourMode, Entry};
use crate::sim::experiment::network::{Input, Network, Packet};
use crate::sim::flow::SIZE;
use crate::sim::medium::Kind;
use crate::sim::scene::{Scene, SceneKind};
use crate::sim::{Flow, Link, host, secs};
use crate::wire::Quality;

/// The paper's k and hold time, for which it gives no values.
const FRAMES: usize = 10;
const HOLD: Duration = secs(2);
const TTL: usize = 64;
const SOURCE: usize = 0;
const SINK: usize = 1;
/// In which the last packets may still arrive.
const DRAIN: Duration = secs(1);

#[derive(Clone, Copy)]
pub(super) struct Model {
    /// The paper's T: the mean retry count at which a link is congested.
    pub threshold: f64,
    /// A packet for which the tables have no way takes the shortest path, and is not dropped.
    pub fall_back: bool,
}

#[derive(Default)]
pub(super) struct Counts {
    pub sent: u64,
    pub delivered: u64,
    pub looped: u64,
    pub total_delay: Duration,
    pub drops: BTreeMap<String, u64>,
}

#[derive(Clone)]
enum Message {
    NoiseDue,
    Noise,
    PacketDue,
    Data(Data),
}

#[derive(Clone, Default)]
struct Data {
    sent: Time,
    centre: Option<usize>,
    visited: Vec<usize>,
    looped: bool,
}

#[derive(Default)]
struct Congestion {
    retries: VecDeque<u32>,
    until: Time,
}

struct Nodes {
    model: Model,
    mode: DetourMode,
    topology: crate::olsr::Graph,
    /// Each node's next hop to the sink.
    next_hops: Vec<Option<usize>>,
    entries: BTreeMap<[usize; 3], Entry>,
    links: BTreeMap<(usize, usize), Congestion>,
}

impl Model {
    pub fn run(self, scene: &Scene, seed: u64) -> Counts {
        let (graph, jammer) = (scene.field(seed).graph(Link::CLEAN), scene.nodes);
        let mut nodes = Nodes::new(self, scene, &graph);
        let mut network = Network::new(&graph, Some(scene.wifi), seed);
        network.set_timer(Time::ZERO, SOURCE, Message::PacketDue);
        let gap = |kbit_s| Flow::at_rate(SOURCE, SINK, kbit_s, scene.measure).offset(1);
        let SceneKind::Jam { kbit_s: jam } = scene.kind else {
            unreachable!("the experiment's scenes have a jammer");
        };
        if jam > 0.0 {
            network.set_timer(Time::ZERO, jammer, Message::NoiseDue);
        }

        let (mut counts, end) = (Counts::default(), Time::ZERO + scene.measure);
        while let Some(Input { node, message, .. }) =
            network.receive().filter(|_| network.now < end + DRAIN)
        {
            let now = network.now;
            for (from, to, retries) in network.retries.drain(..) {
                nodes.count_retries(now, (from, to), retries);
            }
            let packet = |to, kind, message| Packet {
                from: node,
                to,
                kind,
                size: SIZE,
                message,
            };
            let mut data = match message {
                Message::NoiseDue => {
                    network.set_timer(now + gap(jam), node, message);
                    network.send_at(now, packet(None, Kind::Noise, Message::Noise));
                    continue;
                }
                Message::PacketDue if now < end => {
                    network.set_timer(now + gap(scene.load_kbit_s), node, message);
                    counts.sent += 1;
                    Data {
                        sent: now,
                        ..Data::default()
                    }
                }
                Message::Data(data) => data,
                Message::Noise | Message::PacketDue => continue,
            };
            if node == SINK {
                counts.delivered += 1;
                counts.total_delay += now - data.sent;
                continue;
            }
            if !data.looped && data.visited.contains(&node) {
                (data.looped, counts.looped) = (true, counts.looped + 1);
            }
            match nodes.forward(now, node, &mut data) {
                Ok(hop) => network.send_at(now, packet(Some(hop), Kind::Data, Message::Data(data))),
                Err(reason) => *counts.drops.entry(reason.to_owned()).or_default() += 1,
            }
        }
        let losses = network.losses.into_iter();
        counts
            .drops
            .extend(losses.map(|(reason, count)| (reason.to_owned(), count)));
        counts
    }
}

impl Nodes {
    fn new(model: Model, scene: &Scene, graph: &crate::sim::Graph) -> Self {
        let neighbors = |node| {
            graph
                .links(node)
                .map(|(to, _)| to)
                .filter(|&to| to != scene.nodes)
        };
        let hops = graph.search(SINK, |_, to| {
            if to == scene.nodes {
                f64::INFINITY
            } else {
                1.0
            }
        });
        let topology = crate::olsr::Graph::explore(host::id(SOURCE), &mut |node, links| {
            let link = |to| (host::id(to), Quality::PERFECT.into());
            links.extend(neighbors(host::node(node)).map(link));
            Default::default()
        });
        let next_hop = |node| neighbors(node).find(|&next| hops[next] < hops[node]);
        Self {
            model,
            mode: scene.detour,
            topology,
            next_hops: (0..scene.nodes).map(next_hop).collect(),
            entries: BTreeMap::new(),
            links: BTreeMap::new(),
        }
    }

    /// Section 3.3.
    fn count_retries(&mut self, now: Time, link: (usize, usize), retries: u32) {
        let link = self.links.entry(link).or_default();
        link.retries.truncate(FRAMES - 1);
        link.retries.push_front(retries);
        if f64::from(link.retries.iter().sum::<u32>()) >= self.model.threshold * FRAMES as f64 {
            link.until = now + HOLD;
        }
    }

    /// Section 3.2. It gives the next hop, or the reason for a drop.
    fn forward(&mut self, now: Time, node: usize, data: &mut Data) -> Result<usize, &'static str> {
        let previous = data.visited.last().copied();
        data.visited.push(node);
        if data.visited.len() > TTL {
            return Err("ttl");
        }
        let next_hop = self.next_hops[node].ok_or("no_route")?;
        let is_clear = |hop| {
            self.links
                .get(&(node, hop))
                .is_none_or(|link| link.until <= now)
        };
        let in_area = |&centre: &usize| {
            centre == next_hop || self.topology.touches(host::id(centre), host::id(next_hop))
        };
        let carried = data.centre.take().filter(in_area);
        if self.mode == DetourMode::Off
            || next_hop == SINK
            || (carried.is_none() && is_clear(next_hop))
        {
            return Ok(next_hop);
        }
        let centre = carried.or(self.next_hops[next_hop]).unwrap_or(next_hop);
        let compute = || {
            Entry::compute(
                &self.topology,
                host::id(node),
                host::id(next_hop),
                host::id(centre),
            )
        };
        let mut entry = *self
            .entries
            .entry([node, next_hop, centre])
            .or_insert_with(compute);
        let two_tables = self.mode == DetourMode::TwoTables;
        entry.second.take_if(|_| !two_tables);
        let previous = previous.filter(|_| two_tables && carried.is_some());
        let is_open = |hop: NodeId| is_clear(host::node(hop));
        match entry.choose(&self.topology, previous.map(host::id), is_open) {
            Some(hop) => {
                data.centre = Some(centre);
                Ok(host::node(hop))
            }
            None if self.model.fall_back => Ok(next_hop),
            None if entry.first.is_none() => Err("empty_entry"),
            None => Err("no_detour"),
        }
    }
}
