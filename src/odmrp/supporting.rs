//! How nodes enter a support group, and leave it for the forwarding group.

use super::support_group::{self, MAX_RANK, Support};
use super::{Method, Odmrp, shares_medium, tell};
use crate::airtime::To;
use crate::base::NodeId;
use crate::context::Context;
use crate::olsr::Neighborhood;
use crate::wire::odmrp::{Members, Receipt, SgCons, SgConsReply, StreamId};

/// Links that one node supports: for one stream, and in all.
const MAX_PER_STREAM: usize = 8;
const MAX_SUPPORTS: usize = 128;

impl Odmrp {
    /// Joins the support group of a link, or stays in it, if this node is among the best placed.
    pub(super) fn support(
        &mut self,
        cx: &Context<'_>,
        neighborhood: &Neighborhood,
        id: StreamId,
        [upper, lower]: [NodeId; 2],
        lower_forwards: bool,
    ) {
        let now = cx.now;
        let able = self.relays && self.settings.method == Method::SupportGroups;
        let in_range = shares_medium(cx.links, upper) && shares_medium(cx.links, lower);
        if !able || !in_range || id.source == self.me {
            return;
        }
        let rank = support_group::rank(neighborhood, self.me, upper, lower);
        let has_room = self.supports(now).count() < MAX_SUPPORTS;
        let Some(stream) = self.streams.get_mut(now, &id) else {
            return;
        };
        let Some(until) = stream.live_round(now).map(|round| now + round.lifetime()) else {
            return;
        };
        stream.supports.retain(|support| {
            let replaced = support.lower == lower && (support.upper != upper || rank >= MAX_RANK);
            !replaced && !support.is_over(now)
        });
        if let Some(support) = stream.support_of(now, lower) {
            support.renew(until, rank, lower_forwards);
        } else if rank < MAX_RANK && has_room && stream.supports.len() < MAX_PER_STREAM {
            let mut support = Support::new(upper, lower);
            support.renew(until, rank, lower_forwards);
            stream.supports.push(support);
        }
    }

    /// A neighbour has forwarded or acknowledged packets. If it names this node, its supporter, as
    /// its upstream, this node takes the link over.
    pub fn handle_receipt(
        &mut self,
        cx: &mut Context<'_>,
        (id, from): (StreamId, NodeId),
        receipt: Receipt,
        needless: bool,
    ) {
        let now = cx.now;
        let Some(stream) = self.streams.get_mut(now, &id) else {
            return;
        };
        let Some(support) = stream.support_of(now, from) else {
            return;
        };
        let upper = support.upper;
        support.handle_lower(receipt, needless);
        if receipt.upstream == self.me {
            if let Some(round) = &mut stream.round {
                (round.upstream, round.settled) = (upper, true);
            }
            self.enlist(cx, id, from, Members::new());
            let cons = SgCons {
                stream: id,
                upper,
                lower: from,
            };
            tell(cx, self.me, To::All, &cons);
        } else if receipt.upstream != upper {
            support.leave();
        }
        self.schedule(now, &id);
    }

    pub fn handle_cons(&mut self, cx: &mut Context<'_>, from: NodeId, cons: SgCons) {
        let Some(stream) = self.streams.get_mut(cx.now, &cons.stream) else {
            return;
        };
        if ![cons.upper, cons.lower].contains(&self.me) {
            stream.construction = Some([from, cons.upper, cons.lower]);
            return;
        }
        // The new forwarder's replies speak for the lower node from now on.
        if cons.upper == self.me && stream.downstream.remove(cons.lower) {
            self.enlist(cx, cons.stream, from, Members::new());
        }
        let answer = SgConsReply {
            stream: cons.stream,
            forwarder: self.forwarding.get(cx.now, &cons.stream.group).is_some(),
            target: from,
        };
        tell(cx, self.me, To::All, &answer);
    }

    /// Whoever has heard both an SG_CONS and an answer to it is in range of one of the new links.
    pub fn handle_cons_reply(
        &mut self,
        cx: &Context<'_>,
        neighborhood: &Neighborhood,
        from: NodeId,
        answer: SgConsReply,
    ) {
        let stream = self.streams.get(cx.now, &answer.stream);
        let (link, lower_forwards) = match stream.and_then(|stream| stream.construction) {
            Some([middle, ..]) if middle != answer.target => return,
            Some([middle, upper, _]) if from == upper => ([upper, middle], true),
            Some([middle, _, lower]) if from == lower => ([middle, lower], answer.forwarder),
            _ => return,
        };
        self.support(cx, neighborhood, answer.stream, link, lower_forwards);
    }
}
