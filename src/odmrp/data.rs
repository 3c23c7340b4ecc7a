//! The data path: what a source sends, and what each node does with a copy that it hears.

use std::net::IpAddr;
use std::time::Duration;

use rand::Rng as _;

use super::round::Round;
use super::stream::Stream;
use super::support_group::ACK_DELAY;
use super::{Arrival, Fate, KEPT, Method, Odmrp, is_routed, tell};
use crate::airtime::To;
use crate::base::{DropReason, NodeId, Time};
use crate::context::Context;
use crate::olsr::Neighborhood;
use crate::wire::odmrp::{Brake, Carriage, Multicast, Receipt, StreamId};

/// A new stream is flooded while its first query goes out and the replies come back. That takes
/// about 20 ms a hop, and this leaves time for lost replies to be repeated.
const OPENING: Duration = Duration::from_secs(1);
/// One packet that a supporter had to bring is loss. This many in a row are a broken link.
const RESCUES_TO_ADOPT: u32 = 2;

impl Odmrp {
    /// The option for a packet from the host. Only data sets off queries.
    pub fn originate(
        &mut self,
        cx: &mut Context<'_>,
        group: IpAddr,
    ) -> Result<Multicast, DropReason> {
        let (now, source, settings) = (cx.now, self.me, self.settings);
        if !is_routed(group) {
            return self.floods.originate(now, cx.rng);
        }
        let epoch = self.own.renew(now, group, now + KEPT, || cx.rng.random());
        let id = StreamId {
            source,
            group,
            epoch: *epoch.ok_or(DropReason::TableFull)?,
        };
        let stream = self.keep(now, id)?;
        let interval = settings.query_interval;
        let last = stream.round.as_ref();
        let age = last.map_or(Duration::MAX, |round| now - round.began);
        let queries = age >= interval && settings.method != Method::Flooding;
        // After a pause the forwarding group has lapsed, or will before the replies are back.
        if age > interval * 2 {
            stream.flood_until = now + OPENING;
        }
        if queries {
            let number = last.map_or(0, |round| round.number.wrapping_add(1));
            stream.round = Some(Round::at_source(now, source, number, interval));
        }

        let carriage = match now < stream.flood_until {
            _ if !stream.pace.allow(now) => Err(DropReason::Braked),
            true => Ok(Carriage::Flooded),
            false if stream.downstream.is_empty(now) => Err(DropReason::NoMember),
            false => Ok(Carriage::Forwarded),
        };
        let option = carriage.map(|carriage| {
            let sequence = stream.window.newest().map_or(0, |n| n.wrapping_add(1));
            stream.window.admit(now, sequence);
            stream.option(id, carriage, sequence)
        });
        if queries {
            self.timer.no_later_than(now);
        }
        option
    }

    pub fn handle_data(
        &mut self,
        cx: &mut Context<'_>,
        neighborhood: &Neighborhood,
        copy: &Arrival<'_>,
    ) -> Result<Fate, DropReason> {
        let (now, me, Arrival { from, option, .. }) = (cx.now, self.me, *copy);
        if copy.origin == me {
            return Ok(Fate::default());
        }
        let relays = self.relays && copy.hop_limit.is_some();
        // A node that is heard over a one-way link cannot choose this one as its MPR.
        let floods = option.carriage == Carriage::Flooded
            && (self.settings.method == Method::Flooding
                || neighborhood.is_selector(from)
                || cx.links.best(from).is_none());
        if !is_routed(copy.group) {
            return self.floods.handle(now, copy, relays && floods);
        }

        let id = StreamId {
            source: copy.origin,
            group: copy.group,
            epoch: option.epoch,
        };
        let member = self.membership.contains(id.group);
        let forwards = relays && (floods || self.forwarding.get(now, &id.group).is_some());
        let stream = self.keep(now, id)?;
        let sequence = option.receipt.sequence;
        let first = stream.window.admit(now, sequence);
        let relayed = forwards && stream.window.claim_relay(sequence);
        if member || forwards {
            stream.receive(now, me, copy, (first, relayed));
        }
        if from == stream.upstream() && option.carriage != Carriage::Resent {
            stream.measure(cx, me, id, option.receipt);
        }
        stream.overhear(now, copy);
        let carriage = match option.carriage {
            Carriage::Resent => Carriage::Forwarded,
            carriage => carriage,
        };
        let fate = Fate {
            deliver: first && member,
            onward: relayed.then(|| stream.option(id, carriage, sequence)),
        };
        let (deadline, supports) = (stream.deadline(), !stream.supports.is_empty());
        self.timer.no_later_than(deadline);
        if supports && option.carriage != Carriage::Resent {
            self.handle_receipt(cx, (id, from), option.receipt, false);
        }
        Ok(fate)
    }

    pub fn handle_brake(&mut self, now: Time, brake: Brake) {
        if let Some(stream) = self.streams.get_mut(now, &brake.stream) {
            stream.pace.brake(now, brake.packets_per_second);
        }
    }

    /// Whether a peer, which is sent a copy of its own, has asked for a stream.
    pub fn is_downstream(&self, now: Time, id: &StreamId, node: NodeId) -> bool {
        let stream = self.streams.get(now, id);
        stream.is_some_and(|stream| stream.downstream.contains(now, node))
    }
}

impl Stream {
    fn option(&self, id: StreamId, carriage: Carriage, sequence: u32) -> Multicast {
        Multicast {
            epoch: id.epoch,
            carriage,
            receipt: self.window.receipt(sequence, self.upstream()),
        }
    }

    /// Tells the source if the link from the upstream is overloaded.
    fn measure(&mut self, cx: &mut Context<'_>, me: NodeId, id: StreamId, receipt: Receipt) {
        let upstream = self.upstream();
        let usual = || {
            let links = cx.links.iter().filter(|(_, link)| link.node() == upstream);
            links
                .map(|(_, link)| link.measured().inbound())
                .fold(0.0, f64::max)
        };
        if let Some(packets_per_second) = self.meter.record(cx.now, (upstream, receipt), usual) {
            let brake = Brake {
                stream: id,
                packets_per_second,
            };
            tell(cx, me, To::Node(id.source), &brake);
        }
    }

    /// This node's part as the lower end of a link.
    fn receive(
        &mut self,
        now: Time,
        me: NodeId,
        copy: &Arrival<'_>,
        (first, relayed): (bool, bool),
    ) {
        let Some(request) = &self.request else { return };
        let supported = request.reply.supported;
        let resent = copy.option.carriage == Carriage::Resent && copy.option.receipt.upstream == me;
        if copy.from == self.upstream() {
            self.rescues = 0;
        } else if resent && first {
            self.rescues += 1;
            if self.rescues >= RESCUES_TO_ADOPT {
                self.rescues = 0;
                self.adopt(copy.from);
            }
        } else if resent {
            self.needless_resend = true;
        }
        // Forwarding a packet is its ack. An answer to a resend holds back the other supporters.
        if resent && !relayed {
            self.ack_timer
                .no_later_than(now + ACK_DELAY * u32::from(!first));
        } else if supported && first && !relayed {
            self.ack_timer.no_later_than(now + ACK_DELAY);
        }
    }

    /// This node's part as a supporter.
    fn overhear(&mut self, now: Time, copy: &Arrival<'_>) {
        let Some(round) = &self.round else { return };
        let receipt = copy.option.receipt;
        for support in self.supports.iter_mut().filter(|s| s.is_serving(now)) {
            if copy.from == support.upper {
                support.handle_upper(receipt.sequence, now + round.lifetime());
                if let Some(limit) = copy.hop_limit
                    && self.window.awaits_relay(receipt.sequence)
                {
                    support.hold(now, (receipt.sequence, limit), copy.packet);
                }
            } else if copy.option.carriage == Carriage::Resent {
                support.stand_back(now, receipt.sequence);
            }
        }
    }
}
