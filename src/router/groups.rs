//! The fate of a packet for a group or for all, and of the host's own talk about groups.

use super::addresses::Target;
use super::{Router, Train, report};
use crate::base::{DropReason, NodeId, Time};
use crate::datapath::{Lane, copy_of};
use crate::odmrp::{Arrival, Due, is_routed};
use crate::wire::membership::{self, LinkTalk};
use crate::wire::odmrp::{Ack, Carriage, Multicast, StreamId};
use crate::wire::{Body, Header, Hop, Kind, ip};

/// Buffers that multicast reuses.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    packet: Vec<u8>,
    lanes: Vec<Lane>,
    due: Due,
}

impl Router {
    pub(super) fn originate_to_group(&mut self, now: Time, train: &impl Train) {
        let mut packet = std::mem::take(&mut self.groups.packet);
        for index in 0..train.count() {
            packet.clear();
            train.write(index, &mut packet);
            let sent = self.send_to_group(now, &packet);
            sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
        }
        self.groups.packet = packet;
    }

    fn send_to_group(&mut self, now: Time, packet: &[u8]) -> Result<(), DropReason> {
        if let Some(talk) = LinkTalk::find(packet) {
            let mut noted = Ok(());
            talk.read(|group, interest| {
                noted = noted.and(self.odmrp.handle_report(now, group, interest));
            })?;
            return noted;
        }
        let group = ip::Summary::parse(packet)?.destination;
        let option = self.odmrp.originate(&mut self.shared.at(now), group)?;
        self.spread(now, None, option, packet)
    }

    /// A whole packet with the multicast option. Its TTL is left alone: the mesh is one link.
    pub(super) fn receive_for_group(
        &mut self,
        now: Time,
        hop: Hop,
        option: Multicast,
        packet: &[u8],
    ) -> Result<(), DropReason> {
        let ip = ip::Summary::parse_whole(packet)?;
        let group = ip.destination;
        if LinkTalk::find(packet).is_some() || !hop.origin.is_host() {
            return Err(DropReason::Malformed);
        }
        let copy = Arrival {
            origin: hop.origin,
            from: hop.from,
            hop_limit: hop.limit.checked_sub(1),
            option,
            group,
            packet,
        };
        let (cx, neighborhood) = (&mut self.shared.at(now), self.olsr.neighborhood());
        let fate = self.odmrp.handle_data(cx, neighborhood, &copy)?;
        let mut result = Ok(());
        if let (Some(option), Some(limit)) = (fate.onward, copy.hop_limit) {
            self.counters.relayed += 1;
            result = self.spread(now, Some(Hop { limit, ..hop }), option, packet);
        }
        // Another node's further subnet need not be this one's.
        if fate.deliver && self.addresses.resolve(group, &self.olsr) == Target::Group {
            self.admit(hop.origin, &ip, packet, true)?;
            self.deliver(packet)?;
        }
        result
    }

    /// Broadcasts a packet that came by `last`, or from the host. Peers each cost a copy, so only
    /// those that need one get it, and a LAN with no neighbour on it is spared.
    fn spread(
        &mut self,
        now: Time,
        last: Option<Hop>,
        option: Multicast,
        packet: &[u8],
    ) -> Result<(), DropReason> {
        let ip = ip::Summary::parse(packet)?;
        let mut header = Header {
            protocol: ip.protocol(),
            multicast: Some(option),
            ..self.header_to(NodeId::ALL)
        };
        if let (Some(hop), Some(last)) = (&mut header.hop, last) {
            (hop.origin, hop.limit) = (last.origin, last.limit);
        }
        let stream = StreamId {
            source: last.map_or(self.me, |last| last.origin),
            group: ip.destination,
            epoch: option.epoch,
        };
        let flooded = option.carriage == Carriage::Flooded || !is_routed(stream.group);
        let links = &self.shared.links;
        let needs = |node| {
            node != stream.source
                && last.is_none_or(|last| last.from != node)
                && (flooded || self.odmrp.is_downstream(now, &stream, node))
        };
        let mut lanes = std::mem::take(&mut self.groups.lanes);
        let has_audience = |lane: &Lane| match lane.link() {
            Some(id) => links.get(&id).is_some_and(|link| needs(link.node())),
            None => links.iter().any(|(id, _)| id.interface == lane.interface),
        };
        lanes.extend(self.interfaces.all_lanes(links).filter(has_audience));
        let payload = copy_of(packet);
        let results = (lanes.drain(..)).map(|lane| self.frame(now, lane, &mut header, &payload));
        let result = results.fold(Ok(()), Result::and);
        self.groups.lanes = lanes;
        result
    }

    /// One of ODMRP's messages. Any other kind is left alone.
    pub(super) fn receive_about_group(
        &mut self,
        now: Time,
        from: NodeId,
        (kind, body): (Kind, &[u8]),
    ) -> Result<(), DropReason> {
        let (cx, neighborhood) = (&mut self.shared.at(now), self.olsr.neighborhood());
        let odmrp = &mut self.odmrp;
        match kind {
            // Data is taken only from a node whose HELLO has been heard, so no other can be upstream.
            Kind::JoinQuery if neighborhood.get(from).is_some() => {
                odmrp.handle_query(cx, from, &Body::parse(body)?)?;
            }
            Kind::JoinReply => odmrp.handle_reply(cx, neighborhood, from, Body::parse(body)?),
            Kind::SgCons => odmrp.handle_cons(cx, from, Body::parse(body)?),
            Kind::SgConsReply => {
                odmrp.handle_cons_reply(cx, neighborhood, from, Body::parse(body)?)
            }
            Kind::Brake => odmrp.handle_brake(now, Body::parse(body)?),
            Kind::Ack => {
                let ack = Ack::parse(body)?;
                odmrp.handle_receipt(cx, (ack.stream, from), ack.receipt, ack.needless);
            }
            _ => {}
        }
        Ok(())
    }

    pub(super) fn handle_group_timeouts(&mut self, now: Time) {
        let mut due = std::mem::take(&mut self.groups.due);
        let (cx, neighborhood) = (&mut self.shared.at(now), self.olsr.neighborhood());
        self.odmrp.handle_timeout(cx, neighborhood, &mut due);
        if due.query_host {
            self.host.queried = true;
            for query in [&membership::igmp_query()[..], &membership::mld_query()] {
                let delivered = self.delivery.push(query);
                delivered.unwrap_or_else(|reason| self.drops.count(reason, 1));
            }
        }
        for resend in due.resends.drain(..) {
            let hop = self.header_to(NodeId::ALL).hop.map(|hop| Hop {
                origin: resend.origin,
                limit: resend.hop_limit,
                ..hop
            });
            self.counters.relayed += 1;
            let sent = self.spread(now, hop, resend.option, &due.bytes[resend.packet]);
            sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
        }
        due.bytes.clear();
        for node in due.routes_wanted.drain(..) {
            if self.next_hop(node).is_none() && self.lbsr.route(now, node).is_none() {
                self.lbsr.note_existing(now, node);
                let sought = self.lbsr.seek(now, node);
                sought.unwrap_or_else(|reason| self.drops.count(reason, 1));
            }
        }
        self.groups.due = due;
    }

    pub(crate) fn groups(&self, now: Time) -> Vec<report::Group> {
        let named = |address| report::Member {
            address,
            name: self.name(address),
        };
        let groups = self.odmrp.groups(now).into_iter().map(|view| {
            let roles = [
                (
                    report::Role::Sender,
                    view.streams.iter().any(|s| s.source == self.me),
                ),
                (report::Role::Member, view.member),
                (report::Role::Forwarder, view.forwarder),
                (
                    report::Role::Supporter,
                    view.streams.iter().any(|s| !s.supports.is_empty()),
                ),
            ];
            let senders = view.streams.into_iter().map(|stream| report::Sender {
                address: stream.source,
                name: self.name(stream.source),
                hops: stream.hops,
                upstream: stream.upstream,
                downstream: Vec::from_iter(stream.downstream),
                supports: (stream.supports.into_iter())
                    .map(|(upper, lower)| report::SupportedLink { upper, lower })
                    .collect(),
            });
            report::Group {
                group: view.group,
                roles: roles
                    .iter()
                    .filter(|role| role.1)
                    .map(|role| role.0)
                    .collect(),
                members: view.members.into_iter().map(named).collect(),
                senders: senders.collect(),
            }
        });
        groups.collect()
    }
}
