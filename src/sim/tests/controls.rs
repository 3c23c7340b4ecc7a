//! What tests do to a running mesh.

use std::net::SocketAddr;
use std::time::Duration;

use super::*;
use crate::router::Router;
use crate::sim::flow::Tally;
use crate::sim::medium::Wifi;
use crate::wire::control::Packet;
use crate::wire::{Header, Message};

impl Frame {
    /// The control messages in a frame of an open network.
    pub fn messages(&self) -> impl Iterator<Item = Message<'_>> {
        let header = Header::parse(&self.bytes).ok();
        let control = header.filter(|(header, _)| header.control);
        let packet = control.and_then(|(_, len)| Packet::parse(&self.bytes[len..]).ok());
        packet.into_iter().flat_map(|packet| packet.messages())
    }
}

impl Mesh {
    pub fn router(&self, node: usize) -> &Router {
        &self.nodes[node].router
    }

    /// Puts all nodes on one channel along the graph's links, with unicast at `rate` bits a second.
    pub fn use_radio(&mut self, rate: f64) {
        self.use_wifi(Wifi::at(rate));
    }

    /// Changes the links from `from` to `to`, on every interface.
    pub fn change_one_way(&mut self, from: usize, to: usize, change: impl Fn(&mut Link)) {
        let links = self.graph.out[from].iter_mut();
        let changed = links
            .filter(|(end, _)| *end == to)
            .map(|(_, link)| change(link));
        assert!(changed.count() > 0, "there is no link from {from} to {to}");
    }

    /// Changes both directions.
    pub fn change(&mut self, a: usize, b: usize, change: impl Fn(&mut Link)) {
        self.change_one_way(a, b, &change);
        self.change_one_way(b, a, &change);
    }

    pub fn cut(&mut self, a: usize, b: usize) {
        self.change(a, b, |link| link.cut = true);
    }

    pub fn restore(&mut self, a: usize, b: usize) {
        self.change(a, b, |link| link.cut = false);
    }

    pub fn set_loss(&mut self, a: usize, b: usize, loss: f64) {
        self.change(a, b, |link| link.loss = loss);
    }

    /// Stops a node after its goodbye.
    pub fn shut_down(&mut self, node: usize) {
        self.drive(node, |router, now| router.handle_shutdown(now));
        self.run_for(Duration::ZERO);
        self.stop(node);
    }

    /// Starts a new router from `nodes[node].config`.
    pub fn restart(&mut self, node: usize) {
        let interfaces = &self.graph.interfaces()[node];
        let fresh = self.boot(self.nodes[node].config.clone(), interfaces);
        self.nodes[node].running = true;
        self.drive(node, |router, _| *router = fresh);
    }

    /// Lets a stopped node go on with its old state, as after sleep.
    pub fn thaw(&mut self, node: usize) {
        let mut seed = [node as u8; 32];
        seed[..8].copy_from_slice(&self.now().as_micros().to_le_bytes());
        self.nodes[node].running = true;
        self.drive(node, |router, now| router.handle_wake(now, seed));
    }

    /// Hands a node a datagram on its first interface.
    pub fn inject(&mut self, node: usize, from: SocketAddr, datagram: &[u8]) {
        self.drive(node, |router, now| {
            router.handle_datagram(now, InterfaceId(0), from, &mut datagram.to_vec());
        });
    }

    /// Runs, and gives every frame that was sent.
    pub fn record(&mut self, span: Duration) -> Vec<(Time, Frame)> {
        let mut frames = Vec::new();
        self.run_tapped(span, |now, frame| {
            frames.push((now, frame.clone()));
            true
        });
        frames
    }

    /// How long it took, to 10 ms, until `done` held. `None` if `limit` passed first.
    #[must_use]
    pub fn run_until(
        &mut self,
        limit: Duration,
        mut done: impl FnMut(&mut Self) -> bool,
    ) -> Option<Duration> {
        let start = self.now();
        while !done(self) {
            if self.now() - start >= limit {
                return None;
            }
            self.run_for(millis(10));
        }
        Some(self.now() - start)
    }

    /// Runs until the tables lead from each running node to all that two-way links join it to.
    #[track_caller]
    pub fn settle(&mut self) -> Duration {
        let running = |node: usize| self.nodes[node].running;
        let cost = |a, b| {
            if running(a) && running(b) {
                self.graph.etx(a, b)
            } else {
                f64::INFINITY
            }
        };
        let mut pairs = Vec::new();
        for from in 0..self.nodes.len() {
            let costs = self.graph.search(from, cost).into_iter().enumerate();
            pairs.extend(
                costs
                    .filter(|(_, cost)| cost.is_finite())
                    .map(|(to, _)| (from, to)),
            );
        }
        let missing = |mesh: &Self| pairs.iter().find(|(a, b)| mesh.route(*a, *b).is_none());
        let took = self.run_until(secs(60), |mesh| missing(mesh).is_none());
        took.unwrap_or_else(|| panic!("no route for {:?} after a minute", missing(self)))
    }

    /// Runs a flow to its end, and a second more for its last packets.
    pub fn run_flow(&mut self, flow: Flow) -> Tally {
        let id = self.start(flow);
        self.run_for(flow.lasts + secs(1));
        self.tally(id)
    }

    /// Whether one packet gets from one node to another within a second.
    pub fn reaches(&mut self, from: usize, to: usize) -> bool {
        let id = self.start(Flow::new(from, to, 1.0, secs(1)));
        self.run_until(secs(1), |mesh| mesh.tally(id).delivered == 1)
            .is_some()
    }
}
