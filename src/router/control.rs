//! Control messages that arrive: each goes to the protocol that it is for.

use super::Router;
use crate::airtime::{Cast, is_acknowledgement};
use crate::base::{DropReason, LinkId, NodeId, Time};
use crate::link::Arrival;
use crate::lsdb::Subject;
use crate::seal::Trust;
use crate::wire::control::Packet;
use crate::wire::{Body, Kind, Message};

/// A control packet from a neighbour, while its messages are being handled.
struct Received {
    arrival: Arrival,
    /// Of the datagram.
    len: usize,
    had_hello: bool,
    /// Whether its sender should be greeted.
    greets: bool,
}

impl Router {
    /// `link` is `None` for a packet that was routed here.
    pub(super) fn receive_control(
        &mut self,
        now: Time,
        link: Option<LinkId>,
        payload: &[u8],
        len: usize,
    ) -> Result<(), DropReason> {
        let packet = Packet::parse(payload)?;
        if packet.to != NodeId::ALL && packet.to != self.me {
            return Err(DropReason::UnknownSender);
        }
        let (from, cast, messages) = (packet.from, Cast::of(&packet), packet.messages());
        let Some(link) = link else {
            let results = messages.map(|message| self.receive_from_afar(now, from, &message));
            return results.fold(Ok(()), Result::and);
        };
        if let Some(sequence) = packet.broadcast_sequence() {
            (self.shared.links).handle_broadcast(now, link, from, sequence);
        }
        if !packet.messages().all(|m| is_acknowledgement(m.kind)) {
            (self.shared.outbox).handle_heard(now, link.interface, cast, packet.messages.len());
        }
        let mut received = Received {
            arrival: Arrival { link, from, cast },
            len,
            had_hello: false,
            greets: false,
        };
        let results = messages.map(|m| self.receive_from_neighbor(now, &mut received, &m));
        let result = results.fold(Ok(()), Result::and);
        if received.greets {
            self.greet(now, received.arrival);
        }
        result
    }

    fn receive_from_neighbor(
        &mut self,
        now: Time,
        received: &mut Received,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let Received { arrival, len, .. } = *received;
        let Arrival { link, from, cast } = arrival;
        let broadcast = cast == Cast::Broadcast;
        let (shared, body) = (&mut self.shared, message.body);
        match Kind::from_repr(message.kind) {
            Some(Kind::Hello | Kind::LqHello | Kind::HelloUpdate) => {
                received.had_hello = true;
                received.greets |= self.receive_hello(now, arrival, message)?;
            }
            Some(Kind::Digest) => {
                let ends_answer = !broadcast && !received.had_hello;
                (self.olsr.lsdb()).handle_digest(now, arrival, Body::parse(body)?, ends_answer);
            }
            Some(Kind::Pull | Kind::ExtensionPull) => {
                (self.olsr).handle_pull(&mut shared.at(now), arrival, message)?;
            }
            Some(Kind::Probe) => {
                let probe = Body::parse(body)?;
                shared
                    .links
                    .handle_probe(now, arrival, probe, len, &mut shared.outbox);
            }
            Some(Kind::Feedback) => shared
                .links
                .handle_feedback(now, arrival, Body::parse(body)?),
            Some(Kind::Sack) => {
                (self.datapath).handle_sack(now, &shared.links, link, &Body::parse(body)?)
            }
            Some(Kind::SackRequest) if shared.links.get(&link).is_some() => {
                (self.datapath).handle_sack_request(now, link, Body::parse(body)?)
            }
            Some(kind @ (Kind::Lreq | Kind::Lconf | Kind::Lstop)) => {
                let cx = &mut shared.at(now);
                self.lbsr
                    .handle_step(cx, self.olsr.routes(), link, (kind, message))?;
            }
            Some(Kind::Challenge) => {
                let carrier = (arrival, Trust::Proven);
                received.greets |= self.receive_challenge(now, carrier, message)?;
            }
            _ if Subject::of(message).is_some() => {
                (self.olsr).handle_record(&mut shared.at(now), arrival, message)?;
            }
            Some(kind) => self.receive_about_group(now, from, (kind, body))?,
            // Unknown types are of a later version.
            None => {}
        }
        Ok(())
    }

    fn receive_from_afar(
        &mut self,
        now: Time,
        from: NodeId,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let (cx, body) = (&mut self.shared.at(now), message.body);
        match Kind::from_repr(message.kind) {
            Some(Kind::Notice) => self.detours.handle_notice(now, from, Body::parse(body)?),
            Some(kind @ (Kind::Lcheck | Kind::Lintro | Kind::Lhint)) => {
                self.lbsr
                    .handle_routed(cx, self.olsr.routes(), from, (kind, body))?;
            }
            Some(kind @ (Kind::JoinReply | Kind::Brake)) => {
                self.receive_about_group(now, from, (kind, body))?
            }
            Some(Kind::Watch) => self.detours.handle_watch(cx, from, Body::parse(body)?),
            _ => {}
        }
        Ok(())
    }
}
