//! Datagrams from the underlay: checked, and told apart.

use std::net::SocketAddr;
use std::time::Duration;

use super::Router;
use super::forward::LastDispatch;
use crate::base::{DropReason, InterfaceId, LinkId, Time};
use crate::context::Shared;
use crate::datapath::{Order, Piece};
use crate::seal::Trust;
use crate::wire::enrolment::Enrolment;
use crate::wire::{Ecn, Header, ip};

const STRANGER_KEPT: Duration = Duration::from_secs(30);

impl Router {
    /// A UDP payload from the underlay. The router may change its bytes.
    pub fn handle_datagram(
        &mut self,
        now: Time,
        interface: InterfaceId,
        from: SocketAddr,
        datagram: &mut [u8],
    ) {
        let len = datagram.len();
        self.handle_datagrams(now, interface, from, datagram, len);
    }

    /// Datagrams back to back, each `segment_size` long but perhaps the last.
    pub fn handle_datagrams(
        &mut self,
        now: Time,
        interface: InterfaceId,
        from: SocketAddr,
        bytes: &mut [u8],
        segment_size: usize,
    ) {
        let link = LinkId {
            interface,
            remote: from,
        };
        self.handle_batch(now, link, bytes, segment_size, Ecn::NotEct);
    }

    /// The same, with the ECN field of their IP header.
    pub(crate) fn handle_batch(
        &mut self,
        now: Time,
        link: LinkId,
        bytes: &mut [u8],
        segment_size: usize,
        ecn: Ecn,
    ) {
        if bytes.is_empty() {
            self.drops.count(DropReason::Malformed, 1);
        }
        let mut last = None;
        for datagram in bytes.chunks_mut(segment_size.max(1)) {
            let received = self.receive(now, link, datagram, ecn, &mut last);
            self.accept_held(now, &mut last);
            let Err(reason) = received else {
                continue;
            };
            self.drops.count(reason, 1);
            use DropReason::{Altered, OtherKey, OtherNetwork, Sealed, Unsealed};
            if matches!(reason, Altered | OtherKey) {
                self.suspect_old_roster(now, link);
            }
            if matches!(reason, OtherNetwork | OtherKey | Sealed | Unsealed) {
                self.strangers
                    .insert(now, link.remote, now + STRANGER_KEPT, reason);
            }
        }
        let shared = &mut self.shared;
        (self.datapath).send_sacks(now, &shared.links, &mut shared.outbox);
        self.apply_link_changes(now);
        self.reroute_undeliverable(now);
        self.apply_lbsr_results(now);
    }

    fn receive(
        &mut self,
        now: Time,
        mut link: LinkId,
        datagram: &mut [u8],
        ecn: Ecn,
        last: &mut LastDispatch,
    ) -> Result<(), DropReason> {
        if self.member_network.is_some() && Enrolment::is_one(datagram) {
            return self.receive_enrolment(now, link, datagram);
        }
        let len = datagram.len();
        let (datagram, mut trust, label) = self.unseal(now, link.interface, datagram)?;
        let (mut header, header_len) = Header::parse(datagram)?;
        self.capture.record(link.into(), false, datagram);

        // A peer's datagram arrives by whichever socket the host's routes pick.
        if header.peer {
            if !self.config.accept_callers && !self.interfaces.peers.contains(&link.remote) {
                return Err(DropReason::CallerRefused);
            }
            link.interface = InterfaceId::PEERS;
            if let (Some(seal), Some(label)) = (&self.seal, label)
                && !seal.is_peer_at(now, label.session, link.remote)
            {
                trust = Trust::Unproven(label);
            }
        } else if link.interface == InterfaceId::PEERS || !self.interfaces.contains(link.interface)
        {
            return Err(DropReason::UnknownSender);
        }
        let payload = &mut datagram[header_len..];
        if let Trust::Unproven(label) = trust {
            self.receive_unproven(now, (link, label), &header, payload)?;
        }
        if header.control {
            self.counters.control_received += 1;
        } else {
            self.counters.data_received += 1;
        }
        let Some(hop) = header.hop else {
            return match header.control {
                true => self.receive_control(now, Some(link), payload, len),
                false => Err(DropReason::Malformed),
            };
        };

        let Shared { links, outbox, .. } = &mut self.shared;
        if !links.handle_data(now, link, hop.from, (hop.stamp, len), outbox) {
            return Err(DropReason::UnknownSender);
        }
        let order = match header.sequence.zip(hop.stamp) {
            Some(place) => self
                .datapath
                .receive(now, (link, links), place, datagram, ecn),
            None => Order::Next,
        };
        match order {
            Order::Next => {
                let payload = &mut datagram[header_len..];
                self.accept(now, link, &mut header, (payload, ecn), last)
            }
            Order::Held => Ok(()),
            Order::Duplicate => Err(DropReason::Duplicate),
        }
    }

    /// Takes up the datagrams that no longer wait for an earlier one.
    pub(super) fn accept_held(&mut self, now: Time, last: &mut LastDispatch) {
        while let Some(mut held) = self.datapath.poll_received() {
            let link = held.link;
            let (datagram, ecn) = held.datagram();
            let accepted = Header::parse(datagram).and_then(|(mut header, len)| {
                self.accept(now, link, &mut header, (&mut datagram[len..], ecn), last)
            });
            accepted.unwrap_or_else(|reason| self.drops.count(reason, 1));
            self.datapath.recycle(held.packet);
        }
    }

    /// A datagram with routing fields, in its turn. All that was for this link alone is taken off.
    fn accept(
        &mut self,
        now: Time,
        link: LinkId,
        header: &mut Header,
        (payload, ecn): (&mut [u8], Ecn),
        last: &mut LastDispatch,
    ) -> Result<(), DropReason> {
        let hop = header.hop.as_mut().ok_or(DropReason::Malformed)?;
        let (from, is_unicast) = (hop.from, hop.stamp.take().is_some());
        let dscp = header.sequence.take().map_or(0, |sequence| sequence.dscp);
        if header.named_receiver().is_some_and(|node| node != self.me)
            || (header.strict && !is_unicast && self.loops.is_duplicate(now, from, link))
        {
            return Ok(());
        }
        let Some(fragment) = header.fragment.take() else {
            decapsulate(ecn, header, payload)?;
            return self.receive_routed(now, header, payload, last);
        };
        let piece = Piece {
            link,
            stream: is_unicast.then_some(dscp),
            fragment,
            bytes: payload,
            ecn,
        };
        let Some(mut whole) = self.datapath.reassembly.add(now, piece, &mut self.drops)? else {
            return Ok(());
        };
        let result = decapsulate(whole.ecn, header, &mut whole.bytes)
            .and_then(|()| self.receive_routed(now, header, &mut whole.bytes, last));
        self.datapath.reassembly.recycle(whole);
        result
    }
}

/// Carries the outer header's ECN field over to the packet and its tag (RFC 6040 §4.2).
fn decapsulate(outer: Ecn, header: &mut Header, payload: &mut [u8]) -> Result<(), DropReason> {
    if let Some(class) = header.tag.as_mut().map(|tag| &mut tag.flow.class) {
        let ecn = class.ecn().decapsulate(outer);
        *class = class.with_ecn(ecn.ok_or(DropReason::CongestionMark)?);
    }
    (ip::merge_ecn(payload, outer).then_some(())).ok_or(DropReason::CongestionMark)
}
