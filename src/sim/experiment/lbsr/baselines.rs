//! The two searches of the paper, step by step. They are models to compare with: no router has them.
//!
//! Their messages are charged the size of ukai's, and their floods keep ukai's pace.

use rand::Rng as _;

use super::{Cost, Pair};
use crate::base::{Rng, Time, jitter};
use crate::lbsr::DELAY_PER_ETX;
use crate::sim::Graph;
use crate::sim::experiment::network::{Network, Packet};
use crate::sim::medium::{Kind, Wifi};
use crate::wire::control::FRAMING_LEN;
use crate::wire::{Envelope, Header, Step};

#[derive(Clone, Copy, Debug)]
pub(crate) enum Baseline {
    /// LBSR as in section 4.
    Published,
    /// DSR as in section 3: a request is flooded, and then the reply.
    TwoFloods,
}

impl Baseline {
    /// One attempt, run until all is quiet.
    pub(super) fn search(
        self,
        graph: &Graph,
        wifi: Option<Wifi>,
        pair: Pair,
        rng: &mut Rng,
    ) -> Cost {
        match self {
            Self::Published => published(Search::new(graph, wifi, rng), pair),
            Self::TwoFloods => two_floods(Search::new(graph, wifi, rng), pair),
        }
    }
}

/// Carries messages, each a kind and a list of nodes, and counts them.
struct Search<'a, K> {
    network: Network<'a, (K, Vec<usize>)>,
    rng: &'a mut Rng,
    cost: Cost,
}

impl<'a, K: Copy> Search<'a, K> {
    fn new(graph: &'a Graph, wifi: Option<Wifi>, rng: &'a mut Rng) -> Self {
        Self {
            network: Network::new(graph, wifi, rng.random()),
            rng,
            cost: Cost::default(),
        }
    }

    /// To one neighbour, or to all.
    fn send(&mut self, from: usize, to: Option<usize>, kind: K, nodes: &[usize]) {
        let size =
            Header::BARE_LEN + FRAMING_LEN + Envelope::LEN + Step::FIXED_LEN + 4 * nodes.len();
        self.cost.transmissions += 1;
        self.cost.bytes += size;
        let now = self.network.now;
        let leaves = match to {
            None if now > Time::ZERO => now + DELAY_PER_ETX + jitter(self.rng, DELAY_PER_ETX),
            _ => now,
        };
        let (kind, message) = (Kind::Control, (kind, nodes.to_vec()));
        self.network.send_at(
            leaves,
            Packet {
                from,
                to,
                kind,
                size,
                message,
            },
        );
    }

    /// Sends to the first node of `way`, if there is one, with the rest.
    fn pass_on(&mut self, from: usize, kind: K, way: &[usize]) {
        if let Some((&next, rest)) = way.split_first() {
            self.send(from, Some(next), kind, rest);
        }
    }

    fn receive(&mut self) -> Option<(usize, K, Vec<usize>)> {
        let input = self.network.receive()?;
        Some((input.node, input.message.0, input.message.1))
    }

    fn note_found(&mut self) {
        self.cost
            .found_after
            .get_or_insert(self.network.now - Time::ZERO);
    }
}

#[derive(Clone, Copy)]
enum Flood {
    Request,
    Reply,
}

fn two_floods(mut search: Search<'_, Flood>, (origin, target): Pair) -> Cost {
    let mut seen = vec![[false; 2]; search.network.graph.nodes()];
    seen[origin][Flood::Request as usize] = true;
    seen[target][Flood::Reply as usize] = true;
    search.send(origin, None, Flood::Request, &[]);
    while let Some((node, flood, mut route)) = search.receive() {
        if std::mem::replace(&mut seen[node][flood as usize], true) {
            continue;
        }
        match flood {
            Flood::Request => {
                route.push(node);
                let flood = if node == target { Flood::Reply } else { flood };
                search.send(node, None, flood, &route);
            }
            Flood::Reply if node == origin => search.note_found(),
            Flood::Reply => search.send(node, None, flood, &route),
        }
    }
    search.cost
}

#[derive(Clone, Copy)]
enum Message {
    Lreq,
    Lconf,
    Lstop,
}

/// A node's variables, under the paper's names.
#[derive(Clone, Default)]
struct Node {
    req_flag: bool,
    stop_flag: bool,
    /// With its `hop_count`.
    next: Option<(usize, usize)>,
    held: Vec<Vec<usize>>,
}

fn published(mut search: Search<'_, Message>, (origin, target): Pair) -> Cost {
    let mut nodes = vec![Node::default(); search.network.graph.nodes()];
    search.send(origin, None, Message::Lreq, &[]);
    while let Some((me, message, mut sequence)) = search.receive() {
        let node = &mut nodes[me];
        match message {
            Message::Lreq if me == origin => {
                let detected = search.cost.found_after.is_some();
                if sequence.contains(&target) {
                    search.note_found();
                }
                sequence.push(me);
                let answer = if detected {
                    Message::Lstop
                } else {
                    Message::Lconf
                };
                search.pass_on(me, answer, &sequence);
            }
            Message::Lreq if node.stop_flag || (me == target && node.req_flag) => {}
            Message::Lreq => {
                sequence.push(me);
                match (std::mem::replace(&mut node.req_flag, true), node.next) {
                    (false, _) => search.send(me, None, message, &sequence),
                    (true, Some((next, _))) => search.send(me, Some(next), message, &sequence),
                    (true, None) => node.held.push(sequence),
                }
            }
            Message::Lconf => {
                let Some(&offered) = sequence.first() else {
                    continue;
                };
                if node.next.is_none_or(|(_, hops)| sequence.len() < hops) {
                    node.next = Some((offered, sequence.len()));
                }
                search.pass_on(me, message, &sequence);
                // Copies are held only until the first Lconf.
                for copy in node.held.drain(..).filter(|_| !node.stop_flag) {
                    search.send(me, Some(offered), Message::Lreq, &copy);
                }
            }
            Message::Lstop => {
                node.stop_flag = true;
                search.pass_on(me, message, &sequence);
            }
        }
    }
    search.cost
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng as _;

    use super::*;

    #[test]
    fn on_a_ring_of_six_the_loop_is_travelled_twice_and_two_floods_go_round_once() {
        let (graph, mut rng) = (Graph::one_way_ring(6), Rng::seed_from_u64(1));
        let costs = [Baseline::Published, Baseline::TwoFloods]
            .map(|baseline| baseline.search(&graph, None, (0, 3), &mut rng));
        assert_eq!(costs.map(|cost| cost.transmissions), [12, 6]);
        assert!(costs.iter().all(|cost| cost.found_after.is_some()));
    }
}
