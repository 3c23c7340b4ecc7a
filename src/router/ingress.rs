//! Datagrams from the underlay: checked, and told apart.

use std::net::SocketAddr;
use std::time::Duration;

use super::Router;
use super::forward::Memo;
use crate::base::{DropReason, InterfaceId, LinkId, Time};
use crate::seal::Trust;
use crate::wire::Header;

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
        if bytes.is_empty() {
            self.drops.count(DropReason::Malformed, 1);
        }
        let link = LinkId {
            interface,
            remote: from,
        };
        let mut memo = Memo::default();
        for datagram in bytes.chunks_mut(segment_size.max(1)) {
            let Err(reason) = self.receive(now, link, datagram, &mut memo) else {
                continue;
            };
            self.drops.count(reason, 1);
            use DropReason::{OtherKey, OtherNetwork, Sealed, Unsealed};
            if matches!(reason, OtherNetwork | OtherKey | Sealed | Unsealed) {
                self.strangers
                    .insert(now, from, now + STRANGER_KEPT, reason);
            }
        }
        self.apply_link_changes(now);
        self.follow_lbsr(now);
    }

    fn receive(
        &mut self,
        now: Time,
        mut link: LinkId,
        datagram: &mut [u8],
        memo: &mut Memo,
    ) -> Result<(), DropReason> {
        let len = datagram.len();
        let (datagram, trust) = self.unseal(now, link.interface, datagram)?;
        let (mut header, header_len) = Header::parse(datagram)?;
        self.capture.record(link.into(), false, datagram);

        // A peer's datagram arrives by whichever socket the host's routes pick.
        if header.peer {
            if !self.config.accept_callers && !self.interfaces.peers.contains(&link.remote) {
                return Err(DropReason::CallerRefused);
            }
            link.interface = InterfaceId::PEERS;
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
        let Some(hop) = &mut header.hop else {
            return match header.control {
                true => self.receive_control(now, Some(link), payload, len),
                false => Err(DropReason::Malformed),
            };
        };

        let stamp = hop.stamp.take();
        let commons = &mut self.commons;
        if !commons
            .links
            .handle_data(now, link, hop.from, (stamp, len), &mut commons.outbox)
        {
            return Err(DropReason::UnknownSender);
        }
        let (from, maybe_broadcast) = (hop.from, header.strict && stamp.is_none());
        if header.named_receiver().is_some_and(|node| node != self.me)
            || (maybe_broadcast && self.loops.is_echo(now, from, link))
        {
            return Ok(());
        }
        let Some(fragment) = header.fragment.take() else {
            return self.receive_routed(now, &mut header, payload, memo);
        };
        let mut whole = std::mem::take(&mut self.whole);
        let (stream, piece) = ((link, stamp.is_some()), (fragment, &*payload));
        let result = match self
            .reassembly
            .add(now, stream, piece, &mut whole, &mut self.drops)
        {
            Ok(true) => self.receive_routed(now, &mut header, &mut whole, memo),
            waiting => waiting.map(drop),
        };
        self.whole = whole;
        result
    }
}
