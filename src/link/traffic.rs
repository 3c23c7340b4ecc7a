//! Watching links at work: stamps on data, probes, and the feedback that answers both.

use std::net::IpAddr;
use std::time::Duration;

use super::liveness::{Cast, State};
use super::{Link, Links};
use crate::base::{InterfaceId, LinkId, NodeId, Time};
use crate::outbox::{Outbox, To};
use crate::wire::{Envelope, Feedback, Probe, Stamp};

/// A link that died with nothing heard for this long is gone, not merely one-way.
const UNHEARD: Duration = Duration::from_secs(2);

impl Links {
    /// Gives the stamps for `count` datagrams, of `len` bytes each, that leave now.
    pub fn stamp(
        &mut self,
        now: Time,
        id: &LinkId,
        count: usize,
        len: usize,
        elastic: bool,
    ) -> impl Iterator<Item = Stamp> + use<> {
        let (first, ask) = self.links.get_mut(id).map_or((0, false), |link| {
            let first = link.next_sequence;
            link.next_sequence = first.wrapping_add(count as u16);
            link.congestion.handle_sent(now, count * len, elastic);
            link.path_mtu.handle_sent(now, len);
            let ask = link.is_two_way() && link.liveness.ask(now);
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

    /// Starts probing a link that has not been heard for `span`.
    pub fn verify(&mut self, now: Time, id: &LinkId, span: Duration) {
        let unheard = |link: &&mut Link| now >= link.last_heard + span;
        if let Some(link) = self.links.get_mut(id).filter(unheard) {
            link.liveness.doubt(now);
            self.timer.no_later_than(link.deadline());
        }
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
        if stamp.is_some_and(|stamp| link.arrivals.record(now, stamp, len)) {
            send_feedback(now, self.me, (id, link), Cast::Unicast, outbox);
        }
        true
    }

    /// `len` is that of the whole datagram.
    pub fn handle_probe(
        &mut self,
        now: Time,
        (id, broadcast): (LinkId, bool),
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
            send_feedback(now, self.me, (id, link), cast(broadcast), outbox);
        }
    }

    pub fn handle_feedback(
        &mut self,
        now: Time,
        (id, broadcast): (LinkId, bool),
        feedback: Feedback,
    ) {
        let index = self.links.get_index_of(&id);
        let Some(index) = index.filter(|_| feedback.to == self.me) else {
            return;
        };
        self.update(now, index, |link| {
            link.hear(now);
            link.liveness.handle_answer(now, cast(broadcast));
            link.path_mtu.handle_feedback(now, feedback.largest.into());
            // Loss that routes do not yet allow for is congestion, however long it has lasted.
            let usual = link.advertised().unwrap_or(link.measured()).outbound();
            link.congestion.handle_feedback(now, feedback, usual);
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

    /// The link's ring has had to drop packets.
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
        for stamp in self.stamp(now, &id, count, len, false) {
            let probe = Probe {
                to: neighbor,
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

    /// The padding that makes a probe's datagram at least `len` bytes long.
    fn padding_for(&self, len: usize) -> usize {
        len.saturating_sub(self.probe_overhead).next_multiple_of(4)
    }

    /// Sends the probes that are due on one link.
    pub(super) fn probe(&mut self, now: Time, index: usize, outbox: &mut Outbox) {
        let strained = now < self.strained_until;
        let (cast, size) = self.update(now, index, |link| {
            if link.overdue() <= now {
                link.liveness.doubt(now);
            }
            let cast = link
                .liveness
                .handle_timeout(now, link.measured().etx(), strained);
            if link.liveness.state() == State::Dead && now - link.last_heard >= UNHEARD {
                link.heard = false;
            }
            (cast, link.path_mtu.handle_timeout(now))
        });
        if let Some(size) = size {
            self.send_probe(now, index, Cast::Unicast, self.padding_for(size), outbox);
        }
        if let Some(cast) = cast.or(size.map(|_| Cast::Unicast)) {
            self.send_probe(now, index, cast, 0, outbox);
        }
    }

    pub(super) fn send_probe(
        &self,
        now: Time,
        index: usize,
        cast: Cast,
        padding: usize,
        outbox: &mut Outbox,
    ) {
        if let Some((&id, link)) = self.links.get_index(index) {
            let probe = Probe {
                to: link.node,
                stamp: None,
                padding,
            };
            let to = addressee(id, link.node, cast);
            outbox.send(now, to, Envelope::direct(self.me), &probe);
        }
    }
}

fn send_feedback(
    now: Time,
    me: NodeId,
    (id, link): (LinkId, &mut Link),
    cast: Cast,
    outbox: &mut Outbox,
) {
    let feedback = link.arrivals.report(now, link.node);
    let to = addressee(id, link.node, cast);
    outbox.send(now, to, Envelope::direct(me), &feedback);
}

fn cast(broadcast: bool) -> Cast {
    if broadcast {
        Cast::Broadcast
    } else {
        Cast::Unicast
    }
}

fn addressee(id: LinkId, node: NodeId, cast: Cast) -> To {
    match cast {
        Cast::Broadcast if id.interface != InterfaceId::PEERS => To::Interface(id.interface),
        _ => To::Link(id, node),
    }
}
