//! Hop-by-hop resending: the streams of all links, their messages and their timers.

use std::time::Duration;

use super::packet::{POOL_BYTES, Packet};
use super::receiver::{Order, Receiver};
use super::sender::{MAX_AGE, Sender};
use super::{Datapath, Received};
use crate::airtime::{Outbox, To};
use crate::base::{LinkId, Map, Time, Timer};
use crate::link::{Link, Links};
use crate::wire::{Ecn, Envelope, Sack, SackRequest, Sequence, Stamp, TrafficClass};

/// In each direction. Further streams are carried without resending.
const MAX_STREAMS: usize = 256;
/// The resends that a new packet earns on a link that is clean when idle. It repairs 20% loss, and
/// bounds what resending adds to a busy channel.
const RESEND_SHARE: f64 = 0.25;
/// How long a packet waits for an earlier one, besides two round trips: several resends on a link
/// with a short queue.
const HOLD: Duration = Duration::from_millis(80);
/// After this a sender has nothing left to resend, and may count anew.
const RECEIVER_IDLE: Duration = MAX_AGE.saturating_mul(2);

/// A link and a DSCP.
pub(super) type StreamId = (LinkId, u8);

#[derive(Default)]
pub(super) struct Arq {
    pub senders: Map<StreamId, Sender>,
    receivers: Map<StreamId, Receiver>,
    /// The senders that may have something to resend.
    pub resending: Vec<StreamId>,
    sacks_due: bool,
    pub timer: Timer,
}

impl Arq {
    /// `None` if the neighbour acknowledges nothing, or the table is full.
    pub fn sender(&mut self, now: Time, id: StreamId, link: &Link) -> Option<&mut Sender> {
        let has_room = self.senders.len() < MAX_STREAMS || self.senders.contains_key(&id);
        let new = || Sender::new(now, id.1);
        (has_room && link.acknowledges() != Some(false))
            .then(|| self.senders.entry(id).or_insert_with(new))
    }

    fn receiver(&mut self, now: Time, id: StreamId, oldest: u16) -> Option<&mut Receiver> {
        let new = || Receiver::new(now, id.1, oldest);
        let index = match self.receivers.get_index_of(&id) {
            Some(index) => index,
            None if self.receivers.len() >= MAX_STREAMS => return None,
            None => self.receivers.insert_full(id, new()).0,
        };
        let receiver = &mut self.receivers[index];
        if now - receiver.last_heard() > RECEIVER_IDLE && receiver.deadline() == Time::NEVER {
            *receiver = new();
        }
        Some(receiver)
    }

    pub fn streams(&self) -> usize {
        self.senders.len() + self.receivers.len()
    }
}

/// The resends that each new packet earns. None while the link is congested.
pub(super) fn resend_share(now: Time, link: &Link) -> f32 {
    match link.congested_until(now) {
        Some(_) => 0.0,
        None => (RESEND_SHARE + 1.0 - link.measured().outbound()) as f32,
    }
}

fn hold(links: &Links, id: &LinkId) -> Duration {
    let rtt = links.get(id).and_then(|link| link.rtt().least());
    (HOLD + 2 * rtt.unwrap_or_default()).min(MAX_AGE)
}

impl Datapath {
    /// Puts an open datagram in its place in its stream. Unless it is [`Order::Next`], call
    /// [`poll_received`](Self::poll_received) before the next.
    pub fn receive(
        &mut self,
        now: Time,
        (link, links): (LinkId, &Links),
        (sequence, stamp): (Sequence, Stamp),
        datagram: &[u8],
        ecn: Ecn,
    ) -> Order {
        let Some(receiver) = (self.arq).receiver(now, (link, sequence.dscp), sequence.oldest)
        else {
            return Order::Next;
        };
        let is_full = self.pool.in_use() >= POOL_BYTES;
        let keep = || {
            let mut packet = self.pool.take(now, datagram.len());
            packet.bytes.extend_from_slice(datagram);
            packet.flow.class = TrafficClass::default().with_ecn(ecn);
            (packet, now + hold(links, &link))
        };
        let release = &mut |packet| self.received.push_back(Received { link, packet });
        let order = receiver.receive(now, sequence, stamp, keep, release);
        if is_full {
            receiver.flush(release);
        }
        let (sack_due, deadline) = (receiver.is_sack_due(), receiver.deadline());
        self.arq.sacks_due |= sack_due;
        self.arq.timer.no_later_than(deadline);
        order
    }

    pub fn handle_sack_request(&mut self, now: Time, link: LinkId, request: SackRequest) {
        if let Some(receiver) = (self.arq).receiver(now, (link, request.dscp), request.oldest) {
            let release = &mut |packet| self.received.push_back(Received { link, packet });
            receiver.handle_request(now, request, release);
            self.arq.sacks_due = true;
        }
    }

    /// Posts the acknowledgments that are due. One covers all that came in a batch.
    pub fn send_sacks(&mut self, now: Time, links: &Links, outbox: &mut Outbox) {
        if !std::mem::take(&mut self.arq.sacks_due) {
            return;
        }
        for (&(id, _), receiver) in &mut self.arq.receivers {
            if receiver.is_sack_due() {
                let sack = receiver.sack(now);
                if let Some(link) = links.get(&id) {
                    outbox.send(
                        now,
                        To::Link(id, link.node()),
                        Envelope::direct(self.me),
                        &sack,
                    );
                }
            }
        }
    }

    pub fn handle_sack(&mut self, now: Time, links: &Links, id: LinkId, sack: &Sack) {
        let stream = (id, sack.dscp);
        let (Some(sender), Some(link)) = (self.arq.senders.get_mut(&stream), links.get(&id)) else {
            return;
        };
        // The flow must learn of an overflow further on. Where the queue is this node's own, CoDel
        // tells it.
        let overflows = link.overflows(now) && !self.scheduler.is_bottleneck(now, id.interface);
        let congested = link.congested_until(now).is_some();
        let given_up = |packet: &Packet| match congested && packet.can_reroute() {
            true => self.undeliverable.push_back((id, self.pool.copy(packet))),
            false => self.counters.given_up += 1,
        };
        if sender.handle_sack(now, sack, !overflows, given_up)
            && !self.arq.resending.contains(&stream)
        {
            self.arq.resending.push(stream);
        }
        self.counters.given_up += sender.trim(now, &mut self.pool) as u64;
        self.arq.timer.no_later_than(sender.deadline(now));
    }

    /// Afterwards call [`poll_received`](Self::poll_received).
    pub fn handle_timeout(&mut self, now: Time, links: &mut Links, outbox: &mut Outbox) {
        if !self.arq.timer.fire(now) {
            return;
        }
        for (&(id, _), sender) in &mut self.arq.senders {
            let link = links.get(&id);
            if link.is_some_and(|link| link.acknowledges() == Some(false)) {
                sender.clear(&mut self.pool);
            }
            self.counters.given_up += sender.trim(now, &mut self.pool) as u64;
            // While the interface is blocked, what is unacknowledged may not even have left.
            let is_free = !self.scheduler.is_blocked(id.interface);
            let asked = link.filter(|link| {
                let is_well = !link.is_silent() && link.congested_until(now).is_none();
                is_free && is_well && link.acknowledges() == Some(true)
            });
            if let (Some(request), Some(link)) = (sender.poll_request(now, asked.is_some()), asked)
            {
                outbox.send(
                    now,
                    To::Link(id, link.node()),
                    Envelope::direct(self.me),
                    &request,
                );
                // The last packets of a flow may have asked for no feedback, and then only this
                // shows that their link has failed.
                if sender.is_unanswered(now) {
                    links.expect_answer(now, &id);
                }
            }
            self.arq.timer.no_later_than(sender.deadline(now));
        }
        for (&(link, _), receiver) in &mut self.arq.receivers {
            let release = &mut |packet| self.received.push_back(Received { link, packet });
            receiver.handle_timeout(now, hold(links, &link), release);
            self.arq.timer.no_later_than(receiver.deadline());
        }
    }

    /// Frees the streams that have been unused for `idle`.
    pub(super) fn expire_streams(&mut self, now: Time, idle: Duration) {
        let Arq {
            senders, receivers, ..
        } = &mut self.arq;
        senders.retain(|_, s| now - s.last_sent() < idle || !s.is_empty());
        receivers.retain(|_, r| now - r.last_heard() < idle || r.deadline() != Time::NEVER);
    }
}
