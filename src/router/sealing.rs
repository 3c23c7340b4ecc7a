//! Keyed networks: datagrams are sealed last thing on their way out and opened first thing on their
//! way in, so that all between works on open ones.

use rand::Rng as _;

use super::report::{self, LinkState};
use super::{Config, Router};
use crate::airtime::Cast;
use crate::base::{DropReason, InterfaceId, LinkId, NodeId, Rng, Time};
use crate::datapath::Lane;
use crate::link::Arrival;
use crate::seal::{Claimant, Seal, Trust};
use crate::wire::control::Packet;
use crate::wire::seal::{self, Label, Sealed};
use crate::wire::{Header, Kind, Message};

impl Config {
    /// A new session, if the network is keyed.
    pub(super) fn seal(&self, rng: &mut Rng) -> Option<Seal> {
        (self.key.as_ref()).map(|key| Seal::new(key, self.node(), rng.random()))
    }

    /// The bytes that sealing adds to each datagram.
    pub(super) fn seal_overhead(&self) -> usize {
        self.key.as_ref().map_or(0, |_| seal::OVERHEAD)
    }
}

impl Router {
    /// Seals the batch that is about to leave.
    pub(super) fn seal_batch(&mut self, lane: Lane, control: bool) {
        let Some(seal) = &mut self.seal else { return };
        let batch = &mut self.datapath.batch;
        let receiver = lane.link().and_then(|id| {
            let named = control.then(|| addressee(seal::within_room(&mut batch.bytes)));
            let link = self.shared.links.get(&id);
            match named.flatten() {
                // A peer's copy of a broadcast is for that peer alone, once it is known.
                Some(NodeId::ALL) => link
                    .filter(|link| link.is_two_way())
                    .map(|link| link.node()),
                named => named.or(link.map(|link| link.node())),
            }
        });
        for datagram in batch.bytes.chunks_mut(batch.segment_size) {
            seal.seal(datagram, receiver.unwrap_or(NodeId::ALL));
        }
    }

    /// Checks that a datagram is of this network, and gives it as it would be in an open one,
    /// with its label if it was sealed.
    pub(super) fn unseal<'a>(
        &mut self,
        now: Time,
        interface: InterfaceId,
        datagram: &'a mut [u8],
    ) -> Result<(&'a mut [u8], Trust, Option<Label>), DropReason> {
        let (vni, is_sealed) = Header::peek(datagram)?;
        match (&mut self.seal, is_sealed) {
            _ if vni != self.vni => Err(DropReason::OtherNetwork),
            (None, false) => Ok((datagram, Trust::Proven, None)),
            (None, true) => Err(DropReason::Sealed),
            (Some(_), false) => Err(DropReason::Unsealed),
            (Some(seal), true) => {
                let mut sealed = Sealed::parse(datagram)?;
                let trust = seal.open(now, interface, &mut sealed)?;
                let label = sealed.label;
                Ok((sealed.into_open()?, trust, Some(label)))
            }
        }
    }

    /// A datagram that may be a recording. It goes further only if it holds the proof that it is not.
    pub(super) fn receive_unproven(
        &mut self,
        now: Time,
        (link, label): (LinkId, Label),
        header: &Header,
        payload: &[u8],
    ) -> Result<(), DropReason> {
        let is_direct_control = header.control && header.hop.is_none();
        let seal = self.seal.as_mut().filter(|_| is_direct_control);
        let seal = seal.ok_or(DropReason::Unproven)?;
        let packet = Packet::parse(payload)?;
        let node = packet.from;
        let claimant = Claimant { node, link };
        let trust = seal.try_prove(now, (label, claimant), packet.messages())?;
        let (shared, cast) = (&mut self.shared, Cast::of(&packet));
        if let Trust::Proven = trust {
            // Whatever was wrong with the key at that address is so no longer.
            self.strangers.remove(&link.remote);
            shared.links.handle_restart(now, &link);
            return Ok(());
        }
        (shared.links).handle_unproven(now, link, node, packet.broadcast_sequence());
        self.apply_link_changes(now);
        let (from, heard) = (node, packet.messages.len());
        (self.shared.outbox).handle_heard(now, link.interface, cast, heard);
        let arrival = Arrival { link, from, cast };
        let mut greets = false;
        for message in (packet.messages()).filter(|m| m.kind == Kind::Challenge as u8) {
            greets |= self.receive_challenge(now, (arrival, trust), &message)?;
        }
        if let Some(seal) = self.seal.as_mut().filter(|_| greets) {
            let has_route = self.olsr.routes().get(node).is_some();
            seal.challenge_back(&mut self.shared.at(now), label, claimant, has_route);
            self.greet(now, arrival);
        }
        Err(DropReason::Unproven)
    }

    /// Tells whether the challenger should be greeted, having ignored every HELLO so far.
    pub(super) fn receive_challenge(
        &mut self,
        now: Time,
        last_hop: (Arrival, Trust),
        message: &Message<'_>,
    ) -> Result<bool, DropReason> {
        let (cx, relays) = (&mut self.shared.at(now), self.config.willingness > 0);
        let Some(seal) = &mut self.seal else {
            return Ok(false);
        };
        let answered = seal.handle_challenge(cx, last_hop, relays, message)?;
        // The challenger is beyond the reach of unicast, or runs ukai 0.1 and reads no greeting.
        if answered == Some(Cast::Broadcast) {
            self.trigger_hellos(now);
        }
        Ok(answered == Some(Cast::Unicast))
    }

    /// Key holders that are heard, but that no challenge reaches, so that they have no link.
    pub(super) fn unproven_neighbors(&self, now: Time) -> impl Iterator<Item = report::Neighbor> {
        let unanswered = self.seal.iter().flat_map(move |seal| seal.unanswered(now));
        let linked = |node| (self.shared.links.iter()).any(|(_, link)| link.node() == node);
        let unlinked = unanswered.filter(move |(claimant, _)| !linked(claimant.node));
        unlinked.map(move |(Claimant { node, link }, heard)| report::Neighbor {
            address: node,
            name: self.name(node),
            interface: self.interfaces.name(link.interface).to_owned(),
            underlay: link.remote,
            state: LinkState::Unproven,
            lq: 0.0,
            nlq: 0.0,
            etx: None,
            cost: None,
            path: report::Path::default(),
            willingness: 0,
            mpr: false,
            mpr_selector: false,
            congested: false,
            last_heard_s: (now - heard).as_secs_f64(),
        })
    }
}

/// Whom a control datagram is for, unless it is routed.
fn addressee(datagram: &[u8]) -> Option<NodeId> {
    let (header, len) = Header::parse(datagram).ok()?;
    let packet = Packet::parse(&datagram[len..]).ok();
    packet.filter(|_| header.hop.is_none()).map(|p| p.to)
}
