//! Join_Query and Join_Reply as they arrive: how the forwarding group comes and goes.

use std::time::Duration;

use super::Odmrp;
use super::round::Round;
use crate::airtime::To;
use crate::base::{DropReason, NodeId, Time, jitter};
use crate::context::Context;
use crate::olsr::Neighborhood;
use crate::wire::odmrp::{JoinQuery, JoinReply, Members, StreamId};

/// As far as data goes.
const MAX_HOPS: u16 = 128;
/// Lets the replies of several branches share one of this node's.
const PASS_ON: Duration = Duration::from_millis(5);
/// A confirmation that takes longer than this has been held up, or two replies were lost. On a link
/// that delivers this share, that is seldom the reason.
const PROMPT: Duration = Duration::from_millis(120);
const CLEAN: f64 = 0.9;

impl Odmrp {
    pub fn handle_query(
        &mut self,
        cx: &mut Context<'_>,
        from: NodeId,
        query: &JoinQuery,
    ) -> Result<(), DropReason> {
        let (now, id) = (cx.now, query.stream);
        if id.source == self.me || from == self.me {
            return Ok(());
        }
        if query.hops > MAX_HOPS {
            return Err(DropReason::HopLimit);
        }
        let stream = self.keep(now, id)?;
        match &mut stream.round {
            Some(round) if !round.yields_to(now, query.round) => round.consider(cx, from, query),
            round => {
                let former = round.as_ref().map(|round| round.upstream);
                *round = Some(Round::offered(cx, from, query, former));
                stream.siblings = 0;
                // A retry now would name the first upstream to be heard, not the best.
                stream.reply_timer = Default::default();
            }
        }
        self.schedule(now, &id);
        Ok(())
    }

    pub fn handle_reply(
        &mut self,
        cx: &mut Context<'_>,
        neighborhood: &Neighborhood,
        from: NodeId,
        reply: JoinReply,
    ) {
        let (now, id) = (cx.now, reply.stream);
        let Some(stream) = self.streams.get_mut(now, &id).filter(|_| from != self.me) else {
            return;
        };
        if let Some(request) = &mut stream.request
            && request.reply.next_hop == from
            && reply.forwarder
        {
            request.tries = 0;
            if let Some(asked_at) = stream.asked_at.take() {
                let link = cx.links.best(from);
                let is_clean = link.is_some_and(|(_, link)| link.measured().inbound() >= CLEAN);
                self.delayed.retain(|&node| node != from);
                (self.delayed).extend((is_clean && now - asked_at > PROMPT).then_some(from));
            }
        }
        if !reply.member && !reply.forwarder {
            self.release(now, id, from);
        } else if reply.next_hop == self.me {
            stream.owes_confirmation = true;
            self.enlist(cx, id, from, reply.members);
        } else if reply.next_hop != from {
            let upstream = stream.round.as_ref().map(|round| round.upstream);
            let is_sibling = reply.supported && upstream == Some(reply.next_hop);
            stream.siblings = stream.siblings.saturating_add(is_sibling.into());
            if reply.supported {
                self.support(
                    cx,
                    neighborhood,
                    id,
                    [reply.next_hop, from],
                    reply.forwarder,
                );
            } else if let Some(support) = stream.support_of(now, from) {
                support.leave();
            }
        }
    }

    /// `node` has named this one as its upstream, which puts it in the forwarding group.
    pub(super) fn enlist(
        &mut self,
        cx: &mut Context<'_>,
        id: StreamId,
        node: NodeId,
        members: Members,
    ) {
        let (now, is_source) = (cx.now, id.source == self.me);
        let stream = self.streams.get_mut(now, &id);
        let Some(stream) = stream.filter(|_| self.relays || is_source) else {
            return;
        };
        let Some(round) = stream.live_round(now) else {
            return;
        };
        let (number, until) = (round.number, now + round.lifetime());
        stream.downstream.add(now, node, (number, until), members);
        (stream.reply_timer).no_later_than(now + jitter(cx.rng, PASS_ON));
        if let Some(support) = stream.support_of(now, node) {
            support.hand_over(now);
        }
        if !is_source {
            self.forwarding.renew(now, id.group, until, || ());
        }
        self.schedule(now, &id);
    }

    /// `node` wants the stream no more. If that is lost, the same happens when its reply lapses.
    fn release(&mut self, now: Time, id: StreamId, node: NodeId) {
        let Some(stream) = self.streams.get_mut(now, &id) else {
            return;
        };
        if let Some(support) = stream.support_of(now, node) {
            support.leave();
        }
        if !stream.downstream.remove(node) {
            return;
        }
        stream.reply_timer.no_later_than(now);
        self.schedule(now, &id);
        let mut streams = self.streams.iter(now);
        if !streams.any(|(other, stream)| {
            other.group == id.group && other.source != self.me && !stream.downstream.is_empty(now)
        }) {
            self.forwarding.remove(&id.group);
        }
    }

    /// Tells each new neighbour of the present rounds, so that it need not wait for the next.
    pub fn handle_link_changes(&mut self, cx: &mut Context<'_>) {
        let (now, links) = (cx.now, cx.links);
        let neighbors = || links.usable().map(|(node, _)| node);
        let new = neighbors().filter(|node| self.neighbors.binary_search(node).is_err());
        for (link, node) in new.filter_map(|node| Some((links.best(node)?.0, node))) {
            for (&id, stream) in self.streams.iter(now) {
                if let Some(round) = stream.live_round(now).filter(|round| !round.is_held())
                    && (self.relays || id.source == self.me)
                {
                    round.send_query(cx, self.me, To::Link(link, node), id);
                }
            }
        }
        self.neighbors.clear();
        self.neighbors.extend(neighbors());
        self.neighbors.sort_unstable();
        self.delayed.retain(|node| self.neighbors.contains(node));
    }
}
