//! Member networks: unicast is encrypted where it enters the mesh and decrypted where it leaves, so
//! that all between forwards it like any other packet.

use std::net::IpAddr;

use super::forward::Single;
use super::{Router, Train};
use crate::base::{DropReason, NodeId, Time};
use crate::members::{Action, Encryptor};
use crate::wire::tunnel::{self, Outer};
use crate::wire::{Protocol, icmp, ip};

/// A train as it travels between two members.
struct Encrypted<'a, T> {
    inner: &'a T,
    outer: Outer,
    encryptor: Encryptor,
}

impl<T: Train> Train for Encrypted<'_, T> {
    fn header(&self) -> &[u8] {
        self.inner.header()
    }

    fn count(&self) -> usize {
        self.inner.count()
    }

    fn packet_len(&self, index: usize) -> usize {
        self.inner.packet_len(index) + tunnel::OVERHEAD
    }

    fn write(&self, index: usize, out: &mut Vec<u8>) {
        let packet = (index, self.inner.packet_len(index));
        (self.encryptor).write(self.outer, packet, out, |out| self.inner.write(index, out));
    }
}

impl Router {
    /// The member whose address this is. No other may send from it or be sent its packets, whatever
    /// that other announces.
    pub(super) fn member_at(&self, address: IpAddr) -> Option<NodeId> {
        let tunnels = &self.member_network.as_ref()?.members.tunnels;
        let (node, in_overlay) = self.addresses.node_of(address);
        (in_overlay && tunnels.is_member(node)).then_some(node)
    }

    /// Sends packets to a member, or keeps them until there is a session with it.
    pub(super) fn send_encrypted(
        &mut self,
        now: Time,
        to: NodeId,
        train: &impl Train,
    ) -> Result<(), DropReason> {
        let ip = ip::Summary::parse(train.header())?;
        let to = self.member_at(ip.destination).unwrap_or(to);
        let network = self.member_network.as_mut().ok_or(DropReason::NotMember)?;
        let tunnels = &mut network.members.tunnels;
        let Some(encryptor) = tunnels.encryptor(now, to, train.count()) else {
            for index in 0..train.count() {
                let held = tunnels.hold(now, to, train.packet(index));
                held.unwrap_or_else(|reason| self.drops.count(reason, 1));
            }
            return Ok(());
        };
        let outer = Outer {
            from: self.me,
            to,
            ttl: ip.ttl,
        };
        let encrypted = Encrypted {
            inner: train,
            outer,
            encryptor,
        };
        self.send_train(now, to, Protocol::Ipv4, &encrypted)
    }

    /// Gives the packet for the host, if there is one, in unicast data that has reached its
    /// destination. In a member network nothing is given but what decrypts.
    pub(crate) fn decrypt<'a>(
        &mut self,
        now: Time,
        origin: NodeId,
        outer: ip::Summary,
        packet: &'a mut [u8],
    ) -> Result<Option<(ip::Summary, &'a mut [u8])>, DropReason> {
        let members = match &mut self.member_network {
            None => return Ok(Some((outer, packet))),
            Some(_) if outer.transport != tunnel::PROTOCOL => return Err(DropReason::Unencrypted),
            Some(network) => &mut network.members,
        };
        let received = members.tunnels.receive(now, origin, packet);
        if received == Err(DropReason::NotMember) {
            members.handle_hint(&mut self.shared.at(now), None);
        }
        let Some(packet) = received? else {
            return Ok(None);
        };
        let ip = ip::Summary::parse_whole(packet)?;
        if self
            .member_at(ip.source)
            .is_some_and(|owner| owner != origin)
        {
            return Err(DropReason::SpoofedSource);
        }
        if let Some((error, quote)) = icmp::parse_v4(&ip, packet)
            && self.translate_error(now, (error, origin), quote)
        {
            return Ok(None);
        }
        // Relays have lowered the outer TTL alone.
        for _ in outer.ttl.max(1)..ip.ttl {
            ip::lower_ttl(packet);
        }
        Ok(Some((ip, packet)))
    }

    /// Turns `reporter`'s error about an outer packet of this node's into one about the packet inside,
    /// which is the one that the host knows. Tells whether `quote` was of such a packet.
    pub(super) fn translate_error(
        &mut self,
        now: Time,
        (error, reporter): (icmp::Error, NodeId),
        quote: &[u8],
    ) -> bool {
        let is_own = || tunnel::parse(quote).is_ok_and(|(outer, _)| outer.from == self.me);
        let Some(network) = self.member_network.as_mut().filter(|_| is_own()) else {
            return false;
        };
        if let Some(inner) = network
            .members
            .tunnels
            .recover(quote, error == icmp::Error::Unreachable)
            && let Ok(ip) = ip::Summary::parse(&inner)
        {
            self.send_error_as(
                now,
                (error, reporter),
                self.me,
                &inner[..ip.len.min(inner.len())],
            );
        }
        true
    }

    /// Sends handshakes, and the packets that have waited for one.
    pub(super) fn follow_tunnels(&mut self, now: Time) {
        while let Some(action) =
            (self.member_network.as_mut()).and_then(|n| n.members.tunnels.poll_action())
        {
            match action {
                Action::Send(to, packet) => {
                    let sent = self.send_train(now, to, Protocol::Ipv4, &Single(&packet));
                    sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
                }
                Action::Release(to, packet) => {
                    let sent = self.send_encrypted(now, to, &Single(&packet));
                    sent.unwrap_or_else(|reason| self.drops.count(reason, 1));
                }
                Action::Refuse(packet) => {
                    self.drops.count(DropReason::NoRoute, 1);
                    self.send_error_as(now, (icmp::Error::Unreachable, self.me), self.me, &packet);
                }
            }
        }
    }

    /// Sends `packet` on as if it had come from `origin`, which any member's relay could do.
    #[cfg(test)]
    pub(crate) fn relay_as(&mut self, now: Time, origin: NodeId, to: NodeId, packet: &[u8]) {
        let mut header = self.header_to(to);
        header.hop.iter_mut().for_each(|hop| hop.origin = origin);
        self.send_or_buffer(now, header, packet);
    }
}
