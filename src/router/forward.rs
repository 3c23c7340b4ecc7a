//! The fate of a unicast packet: delivered here, sent on, or answered with an error.

use std::net::IpAddr;

use super::Router;
use super::addresses::Target;
use super::egress::Dispatch;
use crate::base::{DropReason, NodeId, Time};
use crate::datapath::{Payload, copy_of};
use crate::detour::Offered;
use crate::wire::{FlowTag, Header, Hop, Protocol, icmp, ip};

/// Twice the usual TTL, so that it ends only what the inner TTL does not.
const HOP_LIMIT: u8 = 128;
/// What a datagram adds to a packet, near enough for estimating load.
const OVERHEAD: usize = 48;

/// IP packets of one flow, all of one length but perhaps the last, that are written out only
/// once each has its buffer. A segmentation offload is thus cut as it is queued.
pub(crate) trait Train {
    /// Bytes that begin with the IP header which the packets share.
    fn header(&self) -> &[u8];
    fn count(&self) -> usize;
    fn packet_len(&self, index: usize) -> usize;
    /// Appends exactly `packet_len(index)` bytes.
    fn write(&self, index: usize, out: &mut Vec<u8>);

    /// A copy of one packet, for those that have to wait.
    fn packet(&self, index: usize) -> Vec<u8> {
        let mut packet = Vec::new();
        self.write(index, &mut packet);
        packet
    }
}

/// A train of one.
pub(super) struct Single<'a>(pub &'a [u8]);

impl Train for Single<'_> {
    fn header(&self) -> &[u8] {
        self.0
    }

    fn count(&self) -> usize {
        1
    }

    fn packet_len(&self, _: usize) -> usize {
        self.0.len()
    }

    fn write(&self, _: usize, out: &mut Vec<u8>) {
        out.extend_from_slice(self.0);
    }
}

/// The last header of a batch and what was decided for it, which the next one usually shares.
pub(super) type LastDispatch = Option<(Header, Dispatch)>;

impl Router {
    /// An IP packet from the host.
    pub fn handle_packet(&mut self, now: Time, packet: &[u8]) {
        match ip::Summary::parse_whole(packet) {
            Ok(_) => self.handle_train(now, &Single(packet)),
            Err(error) => self.drops.count(error.into(), 1),
        }
    }

    pub(crate) fn handle_train(&mut self, now: Time, train: &impl Train) {
        self.counters.originated += train.count() as u64;
        if let Err(reason) = self.originate(now, train) {
            self.drops.count(reason, train.count());
        }
    }

    fn originate(&mut self, now: Time, train: &impl Train) -> Result<(), DropReason> {
        let ip = ip::Summary::parse(train.header())?;
        let node = match self.addresses.resolve(ip.destination, &self.olsr) {
            Target::Group => {
                self.originate_to_group(now, train);
                return Ok(());
            }
            Target::Node(node) => node,
            Target::Nowhere => {
                self.send_error(now, icmp::Error::Unreachable, self.me, &train.packet(0));
                return Err(DropReason::NoRoute);
            }
        };
        match self.member_network {
            Some(_) => self.send_encrypted(now, node, train),
            None => self.send_train(now, node, ip.protocol(), train),
        }
    }

    pub(super) fn send_train(
        &mut self,
        now: Time,
        node: NodeId,
        protocol: Protocol,
        train: &impl Train,
    ) -> Result<(), DropReason> {
        let header = Header {
            protocol,
            ..self.header_to(node)
        };
        let first = self.datapath.tag(node, train.header(), train.count());
        let tag = |index| {
            let serial = first.serial.wrapping_add(index as u32);
            Some(FlowTag { serial, ..first })
        };
        let load = Offered {
            packets: train.count(),
            bytes: train.count() * (train.packet_len(0) + OVERHEAD),
            elastic: first.flow.elastic,
        };
        let mut dispatch = match self.steer(now, header.clone(), load) {
            Err(DropReason::NoRoute) => {
                for index in 0..train.count() {
                    let (tag, header) = (tag(index), header.clone());
                    self.send_or_buffer(now, Header { tag, ..header }, &train.packet(index));
                }
                return Ok(());
            }
            steered => steered?,
        };
        for index in 0..train.count() {
            dispatch.header.tag = tag(index);
            let payload = Payload {
                len: train.packet_len(index),
                write: |out: &mut Vec<u8>| train.write(index, out),
            };
            if let Err(reason) = self.dispatch(now, &mut dispatch, &payload) {
                self.drops.count(reason, 1);
            }
        }
        Ok(())
    }

    /// The header of a packet that starts here.
    pub(super) fn header_to(&self, destination: NodeId) -> Header {
        Header {
            vni: self.vni,
            hop: Some(Hop {
                origin: self.me,
                destination,
                from: self.me,
                limit: HOP_LIMIT,
                distance: u16::MAX,
                stamp: None,
            }),
            ..Header::default()
        }
    }

    /// A whole packet with routing fields, data or control, from a neighbour.
    pub(super) fn receive_routed(
        &mut self,
        now: Time,
        header: &mut Header,
        payload: &mut [u8],
        last: &mut LastDispatch,
    ) -> Result<(), DropReason> {
        let hop = header.hop.ok_or(DropReason::Malformed)?;
        if let Some(option) = header.multicast {
            return self.receive_for_group(now, hop, option, payload);
        }
        let arrived = hop.destination == self.me;
        if header.control && arrived {
            return self.receive_control(now, None, payload, 0);
        }
        let ip = ip::Summary::parse_whole(payload)?;
        if arrived {
            self.datapath.serials.check(now, hop.origin, header.tag)?;
            let Some((ip, payload)) = self.decrypt(now, hop.origin, ip, payload)? else {
                return Ok(());
            };
            self.admit(hop.origin, &ip, payload, false)?;
            // A relay that cannot read the packet marks its tag.
            if let Some(tag) = header.tag {
                ip::merge_ecn(payload, tag.flow.class.ecn());
            }
            return self.deliver(payload);
        }
        header.protocol = ip.protocol();
        let result = self.relay(now, header, (ip, payload), last);
        match result {
            Err(DropReason::TtlExceeded) => {
                self.send_error(now, icmp::Error::TimeExceeded, hop.origin, payload);
            }
            Err(DropReason::NoRoute) if !header.control => {
                ip::lower_ttl(payload);
                self.counters.relayed += 1;
                self.send_or_buffer(now, onward(header)?, payload);
                return Ok(());
            }
            _ => {}
        }
        result
    }

    fn relay(
        &mut self,
        now: Time,
        header: &Header,
        (ip, packet): (ip::Summary, &mut [u8]),
        last: &mut LastDispatch,
    ) -> Result<(), DropReason> {
        if self.config.willingness == 0 {
            return Err(DropReason::Unwilling);
        }
        if !header.control && ip.ttl <= 1 {
            return Err(DropReason::TtlExceeded);
        }
        if let Some((last, _)) = last {
            last.tag = header.tag;
        }
        let dispatch = match last {
            Some((last, dispatch)) if last == header => dispatch,
            _ => {
                let dispatch = self.steer(now, onward(header)?, Offered::default())?;
                &mut last.insert((header.clone(), dispatch)).1
            }
        };
        dispatch.header.tag = header.tag;
        if !header.control {
            ip::lower_ttl(packet);
            self.counters.relayed += 1;
        }
        self.dispatch(now, dispatch, &copy_of(packet))
    }

    /// Decides how a packet leaves. `header` still names the last hop as its sender.
    pub(super) fn steer(
        &mut self,
        now: Time,
        mut header: Header,
        load: Offered,
    ) -> Result<Dispatch, DropReason> {
        let mut hop = header.hop.ok_or(DropReason::Malformed)?;
        if header.strict {
            return self.steer_by_loop(now, header, hop);
        }
        let (cx, routes) = (&mut self.shared.at(now), self.olsr.routes());
        let choice = self
            .detours
            .steer(cx, routes, (&mut hop, &mut header), load);
        let (choice, link) = match choice.map(|choice| (choice, cx.links.best(choice.next_hop))) {
            Ok((choice, Some((link, _)))) => (choice, link),
            Ok((_, None)) | Err(DropReason::NoRoute) => {
                return self.steer_by_loop(now, header, hop);
            }
            Err(reason) => return Err(reason),
        };
        header.hop = Some(Hop {
            from: self.me,
            ..hop
        });
        Ok(Dispatch::new(Some(link), header, choice.detoured))
    }

    pub(super) fn deliver(&mut self, packet: &[u8]) -> Result<(), DropReason> {
        self.delivery.push(packet)?;
        self.counters.delivered += 1;
        Ok(())
    }

    /// Sends an ICMP error about `packet` back to the node where it entered the mesh.
    pub(super) fn send_error(
        &mut self,
        now: Time,
        error: icmp::Error,
        origin: NodeId,
        packet: &[u8],
    ) {
        if origin != self.me || !self.translate_error(now, (error, self.me), packet) {
            self.send_error_as(now, (error, self.me), origin, packet);
        }
    }

    /// The same in the name of `reporter`.
    pub(super) fn send_error_as(
        &mut self,
        now: Time,
        (error, reporter): (icmp::Error, NodeId),
        origin: NodeId,
        packet: &[u8],
    ) {
        let summary = ip::Summary::parse(packet);
        let from = match summary.map(|ip| ip.destination) {
            // A host discards IPv4 that arrives from its own address.
            Ok(IpAddr::V4(destination)) if origin == reporter => destination,
            _ => reporter.address(),
        };
        let from = (from, self.addresses.address6(reporter));
        let mut reply = Vec::new();
        if !self.errors.allow(now) || !icmp::write(error, from, packet, &mut reply) {
            return;
        }
        if origin == self.me {
            let delivered = self.deliver(&reply);
            delivered.unwrap_or_else(|reason| self.drops.count(reason, 1));
        } else if self.member_network.is_some() {
            let sent = self.send_encrypted(now, origin, &Single(&reply));
            sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
        } else {
            let mut header = self.header_to(origin);
            header.protocol = summary.map_or(header.protocol, |ip| ip.protocol());
            header.tag = Some(self.datapath.tag(origin, &reply, 1));
            self.send_or_buffer(now, header, &reply);
        }
    }
}

/// The header once this node has counted itself off.
fn onward(header: &Header) -> Result<Header, DropReason> {
    let mut header = header.clone();
    if let Some(hop) = &mut header.hop {
        hop.limit = hop.limit.checked_sub(1).ok_or(DropReason::HopLimit)?;
    }
    if let Some(route) = &mut header.route {
        route.pop_at(0);
    }
    Ok(header)
}
