//! Control messages that arrive: each goes to the protocol that it is for.

use super::Router;
use crate::base::{DropReason, LinkId, NodeId, Time};
use crate::link::Greeting;
use crate::seal::{Claimant, Trust};
use crate::wire::control::Packet;
use crate::wire::{Body, Hello, Kind, LinkType, Message};

/// How a control packet came from a neighbour.
#[derive(Clone, Copy, Debug)]
struct Arrival {
    link: LinkId,
    from: NodeId,
    /// `None` if it came by unicast.
    sequence: Option<u16>,
    /// Of the datagram.
    len: usize,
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
        let broadcast = packet.to == NodeId::ALL;
        if !broadcast && packet.to != self.me {
            return Err(DropReason::UnknownSender);
        }
        let arrival = link.map(|link| Arrival {
            link,
            from: packet.from,
            sequence: broadcast.then_some(packet.sequence),
            len,
        });
        if let Some(link) = link.filter(|_| broadcast) {
            self.commons
                .links
                .handle_broadcast(now, link, packet.from, packet.sequence);
        }
        let results = packet.messages().map(|message| match arrival {
            Some(arrival) => self.receive_from_neighbor(now, arrival, &message),
            None => self.receive_from_afar(now, packet.from, &message),
        });
        results.fold(Ok(()), Result::and)
    }

    fn receive_from_neighbor(
        &mut self,
        now: Time,
        arrival: Arrival,
        message: &Message<'_>,
    ) -> Result<(), DropReason> {
        let Arrival {
            link, from, len, ..
        } = arrival;
        let broadcast = arrival.sequence.is_some();
        let (commons, body) = (&mut self.commons, message.body);
        match Kind::from_repr(message.kind) {
            Some(Kind::Hello) => {
                self.receive_hello(now, arrival, message, &Hello::parse_plain(body)?)?
            }
            Some(Kind::LqHello) => {
                self.receive_hello(now, arrival, message, &Hello::parse(body)?)?
            }
            Some(Kind::Tc | Kind::LqTc | Kind::NodeInfo | Kind::Mid | Kind::Hna | Kind::Hna6) => {
                self.olsr
                    .handle_flooded(&mut commons.at(now), from, !broadcast, message)?;
            }
            Some(Kind::Digest) => self.olsr.handle_digest(
                &mut commons.at(now),
                (link, broadcast),
                from,
                Body::parse(body)?,
            ),
            Some(Kind::Pull) => {
                self.olsr
                    .handle_pull(&mut commons.at(now), link, from, &Body::parse(body)?)
            }
            Some(Kind::Probe) => {
                let probe = Body::parse(body)?;
                commons
                    .links
                    .handle_probe(now, (link, broadcast), probe, len, &mut commons.outbox);
            }
            Some(Kind::Feedback) => {
                commons
                    .links
                    .handle_feedback(now, (link, broadcast), Body::parse(body)?)
            }
            Some(kind @ (Kind::Lreq | Kind::Lconf | Kind::Lstop)) => {
                let cx = &mut commons.at(now);
                self.lbsr
                    .handle_step(cx, self.olsr.routes(), link, (kind, message))?;
            }
            Some(Kind::Challenge) => {
                let carrier = Claimant { node: from, link };
                self.receive_challenge(now, (carrier, Trust::Proven), message)?;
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
        let (cx, body) = (&mut self.commons.at(now), message.body);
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

    fn receive_hello(
        &mut self,
        now: Time,
        arrival: Arrival,
        message: &Message<'_>,
        hello: &Hello,
    ) -> Result<(), DropReason> {
        let from = arrival.from;
        let sequence = arrival.sequence.filter(|_| message.envelope.origin == from);
        let sequence = sequence.ok_or(DropReason::Malformed)?;
        if from == self.me {
            self.olsr.handle_namesake(&mut self.commons.at(now));
            return Ok(());
        }
        let hears =
            |link_type: LinkType| matches!(link_type, LinkType::Asymmetric | LinkType::Symmetric);
        let about_me = hello
            .links
            .iter()
            .find(|l| l.node == self.me && hears(l.link_type));
        let greeting = Greeting {
            from,
            sequence,
            validity: message.envelope.validity.duration(),
            interval: hello.interval.duration(),
            nlq: (hello.scope().contains(&self.me))
                .then(|| about_me.map_or(0, |link| link.quality.lq)),
        };
        let commons = &mut self.commons;
        commons
            .links
            .handle_greeting(now, arrival.link, greeting, &mut commons.outbox)?;
        self.olsr.handle_hello(&mut commons.at(now), from, hello);
        // The messages behind it in this packet are already from a two-way neighbour.
        self.settle(now);
        Ok(())
    }
}
