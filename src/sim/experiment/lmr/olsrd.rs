//! A model of the paper's router: olsrd with ETX, periodic TCs and hop-by-hop forwarding.
//!
//! ukai's triggered TCs can be switched on, to see what they leave of LMR's gain.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use rand::SeedableRng as _;

use super::{Counts, PAYLOAD, WARM_UP};
use crate::base::{Rng, Time, jitter};
use crate::sim::experiment::network::{Input, Network, Packet};
use crate::sim::medium::{Kind, Wifi};
use crate::sim::{Graph, millis, secs};

/// The intervals and the greatest jitter of RFC 3626 §18.
const HELLO_INTERVAL: Duration = secs(2);
const TC_INTERVAL: Duration = secs(5);
const JITTER: Duration = millis(500);
/// The paper counts a link cut when this many HELLOs in a row are lost.
const CUT_AFTER: u32 = 3;
/// The weight of each HELLO in a delivery ratio, which so follows about the last ten.
const AGING: f64 = 0.1;
/// A triggered TC needs a cost to have moved by this factor, and is relayed within this time.
const TRIGGER: f64 = 1.1;
const TRIGGERED_JITTER: Duration = millis(20);
const CONTROL_SIZE: usize = 48;
const TTL: u8 = 64;

/// Costs, or delivery ratios, by neighbour.
type Links = Rc<BTreeMap<usize, f64>>;

#[derive(Clone, Copy, Debug)]
pub(super) struct Olsrd {
    /// The factor by which a cost may move in a TC interval.
    pub lmr: Option<f64>,
    /// A change is flooded at once, and a node routes by the costs that it has advertised.
    pub triggered: bool,
    /// A link is dropped when this many HELLOs in a row are lost.
    pub hold: u32,
    pub wifi: Wifi,
}

#[derive(Clone)]
enum Message {
    HelloDue,
    TcDue,
    PacketDue {
        to: usize,
    },
    Hello(Links),
    Tc {
        origin: usize,
        sent: Time,
        costs: Links,
    },
    /// `visited` has a bit for each node.
    Data {
        to: usize,
        ttl: u8,
        visited: u64,
        looped: bool,
    },
}

#[derive(Clone, Copy)]
struct Neighbor {
    lq: f64,
    nlq: f64,
    heard: Time,
    /// HELLOs lost since then.
    lost: u32,
}

#[derive(Clone, Default)]
struct Node {
    neighbors: BTreeMap<usize, Neighbor>,
    /// Each origin's newest TC, this node's own included.
    topology: BTreeMap<usize, (Time, Links)>,
    /// By destination, as far as they have been needed since the last change.
    next_hops: BTreeMap<usize, Option<usize>>,
}

struct Run<'a> {
    model: Olsrd,
    network: Network<'a, Message>,
    nodes: Vec<Node>,
    counts: Counts,
    rng: Rng,
}

impl Olsrd {
    /// Two opposed flows between the first node and the last, of 64 at most.
    pub fn run(self, graph: &Graph, per_second: f64, lasts: Duration, seed: u64) -> Counts {
        let mut run = Run {
            model: self,
            network: Network::new(graph, Some(self.wifi), seed),
            nodes: vec![Node::default(); graph.nodes()],
            counts: Counts::default(),
            rng: Rng::seed_from_u64(seed),
        };
        for node in 0..graph.nodes() {
            for (interval, due) in [
                (HELLO_INTERVAL, Message::HelloDue),
                (TC_INTERVAL, Message::TcDue),
            ] {
                let at = Time::ZERO + jitter(&mut run.rng, interval);
                run.network.set_timer(at, node, due);
            }
        }
        let (start, last) = (Time::ZERO + WARM_UP, graph.nodes() - 1);
        for (from, to) in [(0, last), (last, 0)] {
            run.network
                .set_timer(start, from, Message::PacketDue { to });
        }
        let gap = Duration::from_secs_f64(per_second.recip());
        while let Some(input) = run
            .network
            .receive()
            .filter(|_| run.network.now < start + lasts)
        {
            run.handle(input, gap);
        }
        run.counts
    }
}

impl Run<'_> {
    fn handle(
        &mut self,
        Input {
            node,
            from,
            message,
        }: Input<Message>,
        gap: Duration,
    ) {
        let now = self.network.now;
        match message {
            Message::HelloDue => {
                self.send_hello(node);
                self.repeat(node, HELLO_INTERVAL, message);
            }
            Message::TcDue => {
                self.advertise(node, true);
                self.repeat(node, TC_INTERVAL, message);
            }
            Message::PacketDue { to } => {
                self.counts.sent += 1;
                self.forward(node, to, TTL, 0, false);
                self.network.set_timer(now + gap, node, message);
            }
            Message::Hello(ratios) => {
                let nlq = ratios.get(&node).copied().unwrap_or(0.0);
                let old = self.nodes[node].neighbors.get(&from);
                let lq = old.map_or(1.0, |old| old.lq + AGING * (1.0 - old.lq));
                let (heard, lost) = (now, 0);
                (self.nodes[node].neighbors).insert(
                    from,
                    Neighbor {
                        lq,
                        nlq,
                        heard,
                        lost,
                    },
                );
                self.advertise(node, false);
            }
            Message::Tc {
                origin,
                sent,
                costs,
            } => self.flood(node, origin, sent, costs),
            Message::Data {
                to,
                ttl,
                visited,
                looped,
            } => self.forward(node, to, ttl, visited, looped),
        }
    }

    fn repeat(&mut self, node: usize, interval: Duration, timer: Message) {
        let wait = interval - jitter(&mut self.rng, JITTER);
        self.network.set_timer(self.network.now + wait, node, timer);
    }

    fn broadcast(&mut self, from: usize, wait: Duration, message: Message) {
        let packet = Packet {
            from,
            to: None,
            kind: Kind::Control,
            size: CONTROL_SIZE,
            message,
        };
        self.network.send_at(self.network.now + wait, packet);
    }

    /// Counts the HELLOs that are overdue, and tells each neighbour its delivery ratio.
    fn send_hello(&mut self, node: usize) {
        let neighbors = &mut self.nodes[node].neighbors;
        for neighbor in neighbors.values_mut() {
            while self.network.now - neighbor.heard > HELLO_INTERVAL * (neighbor.lost + 1) + JITTER
            {
                neighbor.lost += 1;
                neighbor.lq *= 1.0 - AGING;
                self.counts.lost_broadcasts += 1;
                self.counts.link_cuts += u64::from(neighbor.lost == CUT_AFTER);
            }
        }
        let heard = neighbors.iter().filter(|(_, n)| n.lost < self.model.hold);
        let ratios = heard
            .map(|(&other, neighbor)| (other, neighbor.lq))
            .collect();
        self.broadcast(node, Duration::ZERO, Message::Hello(Rc::new(ratios)));
        self.advertise(node, false);
    }

    /// A node's two-way links at their ETX, clamped by LMR against its last TC.
    fn costs(&self, node: usize) -> BTreeMap<usize, f64> {
        let Node {
            neighbors,
            topology,
            ..
        } = &self.nodes[node];
        let clamp = |other: usize, etx: f64| {
            let (sent, costs) = topology.get(&node)?;
            let intervals = (self.network.now - *sent).div_duration_f64(TC_INTERVAL);
            let (last, factor) = (costs.get(&other)?, self.model.lmr?.powf(intervals));
            Some(etx.clamp(last / factor, last * factor))
        };
        let two_way = neighbors
            .iter()
            .filter(|(_, n)| n.lost < self.model.hold && n.nlq > 0.0);
        let etx = two_way.map(|(&other, n)| (other, (n.lq * n.nlq).recip()));
        etx.map(|(other, etx)| (other, clamp(other, etx).unwrap_or(etx)))
            .collect()
    }

    fn advertise(&mut self, node: usize, due: bool) {
        let costs = self.costs(node);
        let is_news = |(_, last): &(Time, Links)| {
            let moved = |(old, new): (&f64, &f64)| (old / new).max(new / old) >= TRIGGER;
            last.keys().ne(costs.keys()) || last.values().zip(costs.values()).any(moved)
        };
        let state = &mut self.nodes[node];
        state.next_hops.clear();
        if due || (self.model.triggered && state.topology.get(&node).is_none_or(is_news)) {
            self.flood(node, node, self.network.now, Rc::new(costs));
        }
    }

    /// Keeps a TC and passes it on, unless the node has it or a newer one.
    fn flood(&mut self, node: usize, origin: usize, sent: Time, costs: Links) {
        let state = &mut self.nodes[node];
        if state
            .topology
            .get(&origin)
            .is_none_or(|(held, _)| *held < sent)
        {
            state.topology.insert(origin, (sent, costs.clone()));
            state.next_hops.clear();
            let limit = if self.model.triggered {
                TRIGGERED_JITTER
            } else {
                JITTER
            };
            let wait = jitter(&mut self.rng, limit);
            self.broadcast(
                node,
                wait,
                Message::Tc {
                    origin,
                    sent,
                    costs,
                },
            );
        }
    }

    fn next_hop(&self, node: usize, to: usize) -> Option<usize> {
        let mut topology = self.nodes[node].topology.clone();
        if !self.model.triggered {
            topology.insert(node, (self.network.now, Rc::new(self.costs(node))));
        }
        let cost = |a, b| {
            let known = topology.get(&a).and_then(|(_, costs)| costs.get(&b));
            known.copied().unwrap_or(f64::INFINITY)
        };
        // The search runs from the destination, so against the links' direction.
        let rest = self.network.graph.search(to, |a, b| cost(b, a));
        let ways = self
            .network
            .graph
            .links(node)
            .map(|(hop, _)| (hop, cost(node, hop) + rest[hop]));
        let best = ways.min_by(|a, b| a.1.total_cmp(&b.1));
        best.filter(|(_, cost)| cost.is_finite())
            .map(|(hop, _)| hop)
    }

    fn forward(&mut self, node: usize, to: usize, ttl: u8, visited: u64, looped: bool) {
        if node == to {
            return self.counts.delivered += 1;
        }
        let again = visited & 1 << node != 0;
        self.counts.looped += u64::from(again && !looped);
        let known = self.nodes[node].next_hops.get(&to).copied();
        let hop = known.unwrap_or_else(|| self.next_hop(node, to));
        self.nodes[node].next_hops.insert(to, hop);
        if hop.is_some() && ttl > 0 && !self.network.medium.is_blocked(node) {
            let message = Message::Data {
                to,
                ttl: ttl - 1,
                visited: visited | 1 << node,
                looped: looped || again,
            };
            let packet = Packet {
                from: node,
                to: hop,
                kind: Kind::Data,
                size: PAYLOAD,
                message,
            };
            self.network.send_at(self.network.now, packet);
        }
    }
}
