//! All that a node knows of one stream, and what it says about it when the time comes.

use std::time::Duration;

use super::brake::{Meter, SendRate};
use super::downstream::Downstream;
use super::round::Round;
use super::support_group::Support;
use super::window::Window;
use super::{Due, Resend, tell};
use crate::airtime::To;
use crate::base::{NodeId, RateLimit, Time, Timer, jitter};
use crate::context::Context;
use crate::wire::odmrp::{Ack, Carriage, JoinReply, Members, Multicast, Receipt, StreamId};

/// A member answers this long after it has repeated the query, when its other copies have come.
const REPLY_WAIT: Duration = Duration::from_millis(25);
const REPLY_JITTER: Duration = Duration::from_millis(10);
/// An unconfirmed reply is repeated after this, and after twice as long each further time. The last
/// try leaves time for a search round one-way links.
const REPLY_RETRY: Duration = Duration::from_millis(80);
const REPLY_TRIES: u32 = 5;

/// The last Join_Reply in which this node asked for the stream.
#[derive(Debug)]
pub(super) struct Request {
    pub reply: JoinReply,
    round: u16,
    /// Left until the upstream is heard to confirm it.
    pub tries: u32,
}

/// How this node stands towards a stream.
#[derive(Clone, Copy)]
pub(super) struct StreamRole {
    pub me: NodeId,
    pub id: StreamId,
    pub member: bool,
    pub relays: bool,
}

#[derive(Debug)]
pub(super) struct Stream {
    pub window: Window,
    pub round: Option<Round>,
    pub downstream: Downstream,
    /// At the source, until when its packets are flooded.
    pub flood_until: Time,
    pub pace: SendRate,
    pub meter: Meter,

    pub request: Option<Request>,
    /// When this round's first reply went out, until it is confirmed.
    pub asked_at: Option<Time>,
    /// Whether a neighbour waits to hear that its reply has arrived.
    pub owes_confirmation: bool,
    /// Other nodes that have, in this round, offered acks for packets from the same upstream.
    pub siblings: u32,
    pub reply_timer: Timer,

    pub ack_timer: Timer,
    pub needless_resend: bool,
    /// Packets in a row that only a supporter has brought.
    pub rescues: u32,

    pub supports: Vec<Support>,
    /// The last SG_CONS that was overheard: its sender, upper node and lower node.
    pub construction: Option<[NodeId; 3]>,
}

impl Stream {
    pub fn new() -> Self {
        Self {
            window: Window::default(),
            round: None,
            downstream: Downstream::new(),
            flood_until: Time::ZERO,
            pace: SendRate::default(),
            meter: Meter::default(),
            request: None,
            asked_at: None,
            owes_confirmation: false,
            siblings: 0,
            reply_timer: Timer::default(),
            ack_timer: Timer::default(),
            needless_resend: false,
            rescues: 0,
            supports: Vec::new(),
            construction: None,
        }
    }

    pub fn live_round(&self, now: Time) -> Option<&Round> {
        self.round.as_ref().filter(|round| round.is_live(now))
    }

    /// The upstream that this node has named.
    pub fn upstream(&self) -> NodeId {
        let request = self.request.as_ref();
        request.map_or(NodeId::ALL, |request| request.reply.next_hop)
    }

    /// Takes the stream from a supporter from now on, which it learns from the next receipt.
    pub fn adopt(&mut self, supporter: NodeId) {
        if let (Some(round), Some(request)) = (&mut self.round, &mut self.request) {
            (round.upstream, request.reply.next_hop) = (supporter, supporter);
            request.reply.supported = true;
        }
    }

    pub fn support_of(&mut self, now: Time, lower: NodeId) -> Option<&mut Support> {
        let serves = |support: &&mut Support| support.lower == lower && support.is_serving(now);
        self.supports.iter_mut().find(serves)
    }

    /// Passes the round's query on, if its time has come.
    pub fn repeat_query(&mut self, cx: &mut Context<'_>, role: StreamRole) {
        let Some(round) = &mut self.round else { return };
        if !round.release(cx.now) {
            return;
        }
        if role.relays || role.id.source == role.me {
            round.send_query(cx, role.me, To::All, role.id);
        }
        if role.member {
            self.reply_timer = Timer::at(cx.now + REPLY_WAIT + jitter(cx.rng, REPLY_JITTER));
        }
    }

    /// Says what has changed or gone unconfirmed. `wants_support` judges the link to an upstream.
    pub fn reply(
        &mut self,
        cx: &mut Context<'_>,
        role: StreamRole,
        wants_support: impl Fn(NodeId, bool) -> bool,
        due: &mut Due,
    ) {
        let (now, StreamRole { me, id, .. }) = (cx.now, role);
        let Some(round) = self.round.as_mut().filter(|round| round.is_live(now)) else {
            return;
        };
        let member = role.member && id.source != me;
        let forwarder = !self.downstream.is_empty(now);
        let mut reply = JoinReply {
            stream: id,
            member,
            forwarder,
            supported: false,
            next_hop: me,
            members: Members::new(),
        };
        let mut confirms = std::mem::take(&mut self.owes_confirmation);

        if !member && !forwarder {
            if let Some(request) = self.request.take() {
                reply.next_hop = request.reply.next_hop;
                send_reply(cx, me, &reply, due);
            }
            return;
        }
        if id.source != me && (member || self.downstream.has_replied_in(now, round.number)) {
            let last = self.request.as_ref().filter(|r| r.round == round.number);
            if last.is_none() {
                self.asked_at = Some(now);
            }
            let asking = JoinReply {
                next_hop: round.upstream,
                supported: last.is_some_and(|last| last.reply.supported)
                    || wants_support(round.upstream, forwarder),
                members: (self.downstream).members(now, round.number, member.then_some(me)),
                ..reply
            };
            let repeated = last.filter(|last| last.reply == asking);
            let tries = repeated.map_or(REPLY_TRIES, |last| last.tries);
            if tries > 0 {
                send_reply(cx, me, &asking, due);
                (round.settled, confirms) = (true, false);
                self.reply_timer = Timer::at(now + REPLY_RETRY * (1 << (REPLY_TRIES - tries)));
                self.request = Some(Request {
                    reply: asking,
                    round: round.number,
                    tries: tries - 1,
                });
            }
        }
        if confirms {
            tell(cx, me, To::All, &reply);
        }
    }

    pub fn acknowledge(&mut self, cx: &mut Context<'_>, StreamRole { me, id, .. }: StreamRole) {
        let upstream = self.upstream();
        let Some(newest) = self.window.newest() else {
            return;
        };
        let ack = Ack {
            stream: id,
            needless: std::mem::take(&mut self.needless_resend),
            receipt: self.window.receipt(newest, upstream),
        };
        let link = cx.links.best(upstream);
        let to = link.map_or(To::All, |(link, _)| To::Interface(link.interface));
        tell(cx, me, to, &ack);
    }

    /// Moves the held packets that have gone unconfirmed to `due`, as far as `limit` allows.
    pub fn resend(&mut self, now: Time, id: StreamId, limit: &mut RateLimit, due: &mut Due) {
        for support in &mut self.supports {
            let mut start = due.bytes.len();
            while let Some((sequence, hop_limit)) = support.pop_due(now, &mut due.bytes) {
                if self.window.awaits_relay(sequence) && limit.allow(now) {
                    self.window.claim_relay(sequence);
                    let option = Multicast {
                        epoch: id.epoch,
                        carriage: Carriage::Resent,
                        receipt: Receipt {
                            sequence,
                            earlier: 0,
                            upstream: support.lower,
                        },
                    };
                    due.resends.push(Resend {
                        origin: id.source,
                        hop_limit,
                        option,
                        packet: start..due.bytes.len(),
                    });
                    start = due.bytes.len();
                }
                due.bytes.truncate(start);
            }
        }
        self.supports.retain(|support| !support.is_over(now));
    }

    pub fn deadline(&self) -> Time {
        let own = self.reply_timer.deadline().min(self.ack_timer.deadline());
        let supports = self.supports.iter().map(Support::deadline);
        let round = self.round.iter().map(Round::deadline);
        supports.chain(round).fold(own, Time::min)
    }
}

/// A reply is broadcast, for supporters to overhear, unless its next hop would not hear that.
fn send_reply(cx: &mut Context<'_>, me: NodeId, reply: &JoinReply, due: &mut Due) {
    let mut to = To::All;
    if cx.links.best(reply.next_hop).is_none() {
        to = To::Node(reply.next_hop);
        due.routes_wanted.push(reply.next_hop);
    }
    tell(cx, me, to, reply);
}
