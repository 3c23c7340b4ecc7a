//! Watching links at work: stamps on data, probes, and the feedback that answers both.

use std::net::IpAddr;
use std::time::Duration;

use super::{Arrival, Link, Links};
use crate::airtime::{Cast, Outbox, Priority, To};
use crate::base::{InterfaceId, LinkId, NodeId, Time};
use crate::wire::{Envelope, Feedback, Probe, Stamp};

/// Datagrams that leave together on one link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Departure {
    pub count: usize,
    /// The length of each.
    pub len: usize,
    /// Whether they are of a flow that adapts its rate.
    pub elastic: bool,
    /// How long the first has waited in this node's queue.
    pub waited: Duration,
}

impl Link {
    /// Whether the neighbour acknowledges data. `None` until it has given feedback.
    pub fn acknowledges(&self) -> Option<bool> {
        (self.congestion.last_feedback()).map(|feedback| feedback.acknowledges)
    }

    /// Whether this node's data overflows a queue between its socket and the neighbour.
    pub fn overflows(&self, now: Time) -> bool {
        self.congestion.overflows(now)
    }
}

impl Links {
    /// Gives the stamps for datagrams that leave now.
    pub fn stamp(
        &mut self,
        now: Time,
        id: &LinkId,
        departure: Departure,
    ) -> impl Iterator<Item = Stamp> + use<> {
        let Departure { count, len, .. } = departure;
        let (first, ask) = self.links.get_mut(id).map_or((0, false), |link| {
            let first = link.next_sequence;
            link.next_sequence = first.wrapping_add(count as u16);
            link.congestion.handle_sent(now, departure);
            link.path_mtu.handle_sent(now, len, link.rtt.timeout());
            let timeout = self.head_of_line.timeout(now, id, link);
            let ask = link.is_two_way() && link.liveness.ask(now, timeout);
            let probes = link.liveness.deadline().min(link.path_mtu.deadline());
            self.timer.no_later_than(probes);
            (first, ask)
        });
        (0..count as u16).map(move |index| Stamp {
            ask: ask && index == 0,
            sequence: first.wrapping_add(index),
            sent: Stamp::clock(now),
        })
    }

    /// Notes a datagram with routing fields. `false` means that `from` is not heard on that link.
    pub fn handle_data(
        &mut self,
        now: Time,
        id: LinkId,
        from: NodeId,
        (stamp, len): (Option<Stamp>, usize),
        outbox: &mut Outbox,
    ) -> bool {
        let Some(link) = self.links.get_mut(&id).filter(|link| link.node == from) else {
            return false;
        };
        if let Some(stamp) = stamp.filter(|&stamp| link.arrivals.record(now, stamp, len)) {
            let feedback = link.arrivals.report(now, from, stamp.sent);
            outbox.send(
                now,
                To::Link(id, from),
                Envelope::direct(self.me),
                &feedback,
            );
        }
        true
    }

    /// `len` is that of the whole datagram.
    pub fn handle_probe(
        &mut self,
        now: Time,
        Arrival { link: id, cast, .. }: Arrival,
        probe: Probe,
        len: usize,
        outbox: &mut Outbox,
    ) {
        let Some(link) = self.links.get_mut(&id).filter(|_| probe.to == self.me) else {
            return;
        };
        link.arrivals.record_size(now, len);
        if probe
            .stamp
            .is_none_or(|s| link.arrivals.record(now, s, len))
        {
            let feedback = link.arrivals.report(now, link.node, probe.sent);
            let to = match cast {
                Cast::Broadcast if id.interface != InterfaceId::PEERS => {
                    To::Interface(id.interface)
                }
                _ => To::Link(id, link.node),
            };
            outbox.send_as(
                Priority::Traffic,
                now,
                to,
                Envelope::direct(self.me),
                &feedback,
            );
        }
    }

    pub fn handle_feedback(
        &mut self,
        now: Time,
        Arrival { link: id, cast, .. }: Arrival,
        feedback: Feedback,
    ) {
        let index = self.links.get_index_of(&id);
        let Some(index) = index.filter(|_| feedback.to == self.me) else {
            return;
        };
        self.update(now, index, |link| {
            link.hear(now);
            // Only unicast shows that the link carries data.
            if cast == Cast::Unicast {
                link.liveness.handle_answer(now);
            }
            if feedback.echo != 0 {
                let rtt = Stamp::clock(now).wrapping_sub(feedback.echo);
                link.rtt
                    .handle_sample(now, Duration::from_millis(rtt.into()));
            }
            link.path_mtu.handle_feedback(now, feedback.largest.into());
            // Loss that routes do not yet allow for is congestion, however long it has lasted.
            let usual = link.advertised().unwrap_or(link.measured()).outbound();
            let rtt = link.rtt.least().unwrap_or_default();
            link.congestion.handle_feedback(now, feedback, usual, rtt);
        });
    }

    /// The radio needed `retries` more tries for its last `frames` frames to an underlay address.
    pub fn handle_retries(
        &mut self,
        now: Time,
        (interface, to): (InterfaceId, IpAddr),
        frames: u32,
        retries: u32,
    ) {
        let matches = |id: &LinkId| id.interface == interface && id.remote.ip() == to;
        if let Some(index) = self.links.keys().position(matches) {
            self.update(now, index, |link| {
                link.congestion.handle_retries(now, frames, retries);
            });
        }
    }

    /// The link's queue has had to drop packets.
    pub fn handle_backlog(&mut self, now: Time, id: &LinkId, dropped: usize) {
        if let Some(index) = self.links.get_index_of(id) {
            self.update(now, index, |link| {
                link.congestion.handle_backlog(now, dropped)
            });
        }
    }

    /// Loads the link to `neighbor` with `count` probes that count as data of `len` bytes each.
    pub fn send_load(
        &mut self,
        now: Time,
        neighbor: NodeId,
        (count, len): (usize, usize),
        outbox: &mut Outbox,
    ) {
        let Some((id, _)) = self.best(neighbor) else {
            return;
        };
        let departure = Departure {
            count,
            len,
            elastic: false,
            waited: Duration::ZERO,
        };
        for stamp in self.stamp(now, &id, departure) {
            let probe = Probe {
                to: neighbor,
                sent: stamp.sent,
                stamp: Some(stamp),
                padding: self.padding_for(len),
            };
            outbox.send(
                now,
                To::Link(id, neighbor),
                Envelope::direct(self.me),
                &probe,
            );
        }
    }
}
