//! Multicast by ODMRP (Lee, Su and Gerla) with support groups (Suzuki and Sato), and flooding for
//! broadcasts. `docs/multicast.md` tells how it works and where it departs from them.

mod brake;
mod data;
mod downstream;
mod flood;
mod joining;
mod membership;
mod round;
mod stream;
mod support_group;
mod supporting;
mod view;
mod window;

use std::net::IpAddr;
use std::ops::Range;
use std::time::Duration;

use flood::Floods;
use membership::Membership;
pub(crate) use membership::is_routed;
use stream::{Stream, StreamRole};

use crate::airtime::To;
use crate::base::{DropReason, ExpiringMap, InterfaceId, NodeId, RateLimit, Time, Timer};
use crate::context::Context;
use crate::link::Links;
use crate::olsr::Neighborhood;
use crate::wire::membership::Interest;
use crate::wire::odmrp::{Multicast, StreamId};
use crate::wire::{Body, Envelope};

/// Streams in the whole mesh, and of one source. Others allow a source twice as many, since its
/// streams from before a restart still count.
const MAX_STREAMS: usize = 1024;
const MAX_OWN_STREAMS: usize = 128;
pub(crate) const MIN_INTERVAL: Duration = Duration::from_millis(250);
pub(crate) const MAX_INTERVAL: Duration = Duration::from_secs(10);
/// A silent stream is remembered for as long as any round lasts.
const KEPT: Duration = Duration::from_secs(30);
/// What a supporter may add to a channel whose losses come from overload.
const RESENDS: RateLimit = RateLimit::new(Duration::from_millis(5), 64);
/// Members of one upstream that send acks. A crowd on one LAN would outnumber the data with them.
const MAX_SIBLINGS: u32 = 8;

/// How groups are served. Only the simulator asks for the first two, to compare.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::VariantArray)]
pub(crate) enum Method {
    /// Every node repeats every packet.
    #[strum(to_string = "flooding")]
    Flooding,
    #[strum(to_string = "plain ODMRP")]
    Plain,
    #[strum(to_string = "support groups")]
    SupportGroups,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub method: Method,
    /// From [`MIN_INTERVAL`] to [`MAX_INTERVAL`].
    pub query_interval: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            method: Method::SupportGroups,
            // The longest at which the paper saw no loss to movement.
            query_interval: Duration::from_millis(1500),
        }
    }
}

/// One copy of a packet, as it came from a neighbour.
#[derive(Clone, Copy)]
pub(crate) struct Arrival<'a> {
    pub origin: NodeId,
    pub from: NodeId,
    /// For the next hop. `None` if it has run out.
    pub hop_limit: Option<u8>,
    pub option: Multicast,
    pub group: IpAddr,
    pub packet: &'a [u8],
}

/// What to do with an [`Arrival`]. Most copies that a radio overhears call for neither.
#[derive(Debug, Default)]
pub(crate) struct Fate {
    pub deliver: bool,
    pub onward: Option<Multicast>,
}

/// What a time-out leaves for the router to do.
#[derive(Debug, Default)]
pub(crate) struct Due {
    pub query_host: bool,
    pub resends: Vec<Resend>,
    pub bytes: Vec<u8>,
    /// Nodes that are heard here, and have been sent a reply the long way round.
    pub routes_wanted: Vec<NodeId>,
}

#[derive(Debug)]
pub(crate) struct Resend {
    pub origin: NodeId,
    pub hop_limit: u8,
    pub option: Multicast,
    /// In [`Due::bytes`].
    pub packet: Range<usize>,
}

#[derive(Debug)]
pub(crate) struct Odmrp {
    me: NodeId,
    relays: bool,
    settings: Settings,
    membership: Membership,
    streams: ExpiringMap<StreamId, Stream>,
    /// The epoch of this node's stream to each group.
    own: ExpiringMap<IpAddr, u16>,
    /// The paper's FG_FLAG. It is the group's, so a node named for one source forwards for all.
    forwarding: ExpiringMap<IpAddr, ()>,
    floods: Floods,
    resends: RateLimit,
    /// The two-way neighbours when the links last changed.
    neighbors: Vec<NodeId>,
    /// Those whose broadcasts are held up, as by an access point until its DTIM beacon. Every
    /// acknowledgement would come too late, so their links are better off without supporters.
    delayed: Vec<NodeId>,
    /// No stream is due before it.
    timer: Timer,
}

impl Odmrp {
    pub fn new(me: NodeId, relays: bool, settings: Settings) -> Self {
        Self {
            me,
            relays,
            settings,
            membership: Membership::default(),
            streams: ExpiringMap::new(MAX_STREAMS),
            own: ExpiringMap::new(MAX_OWN_STREAMS),
            forwarding: ExpiringMap::new(MAX_STREAMS),
            floods: Floods::new(),
            resends: RESENDS,
            neighbors: Vec::new(),
            delayed: Vec::new(),
            timer: Timer::default(),
        }
    }

    /// A joining member knows each stream's way back from the last query, and replies at once.
    pub fn handle_report(
        &mut self,
        now: Time,
        group: IpAddr,
        interest: Interest,
    ) -> Result<(), DropReason> {
        if self.membership.handle_report(now, group, interest)? {
            reconsider(now, group, &mut self.streams, &mut self.timer);
        }
        Ok(())
    }

    pub fn handle_timeout(
        &mut self,
        cx: &mut Context<'_>,
        neighborhood: &Neighborhood,
        due: &mut Due,
    ) {
        let (now, me, links) = (cx.now, self.me, cx.links);
        due.query_host = self.membership.handle_timeout(now, |group| {
            reconsider(now, group, &mut self.streams, &mut self.timer);
        });
        if !self.timer.fire(now) {
            return;
        }
        let supported = self.settings.method == Method::SupportGroups;
        for (&id, stream) in self.streams.iter_mut(now) {
            if stream.deadline() <= now {
                let role = StreamRole {
                    me,
                    id,
                    member: self.membership.contains(id.group),
                    relays: self.relays,
                };
                stream.repeat_query(cx, role);
                if stream.reply_timer.fire(now) {
                    // A forwarder's receipts cost nothing. A member's acks must have a listener.
                    let crowded = stream.siblings >= MAX_SIBLINGS;
                    let wants_support = |upstream, forwarder| {
                        supported
                            && shares_medium(links, upstream)
                            && !self.delayed.contains(&upstream)
                            && (forwarder || !crowded && is_bridged(links, neighborhood, upstream))
                    };
                    stream.reply(cx, role, wants_support, due);
                }
                if stream.ack_timer.fire(now) {
                    stream.acknowledge(cx, role);
                }
                stream.resend(now, id, &mut self.resends, due);
            }
            self.timer.no_later_than(stream.deadline());
        }
    }

    /// The state of a stream that is in use, made if need be.
    fn keep(&mut self, now: Time, id: StreamId) -> Result<&mut Stream, DropReason> {
        if self.streams.get(now, &id).is_none() {
            let known = self.streams.iter(now);
            if known.filter(|(other, _)| other.source == id.source).count() >= 2 * MAX_OWN_STREAMS {
                return Err(DropReason::TableFull);
            }
        }
        let stream = self.streams.renew(now, id, now + KEPT, Stream::new);
        stream.ok_or(DropReason::TableFull)
    }

    /// Sees that a stream which has been changed is served in time.
    fn schedule(&mut self, now: Time, id: &StreamId) {
        if let Some(stream) = self.streams.get(now, id) {
            self.timer.no_later_than(stream.deadline());
        }
    }

    pub fn expire(&mut self, now: Time) {
        self.streams.expire(now);
        self.own.expire(now);
        self.forwarding.expire(now);
        self.floods.expire(now);
        for (_, stream) in self.streams.iter_mut(now) {
            stream.supports.retain(|support| !support.is_over(now));
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline().min(self.membership.deadline())
    }
}

/// The host has joined or left `group`.
fn reconsider(
    now: Time,
    group: IpAddr,
    streams: &mut ExpiringMap<StreamId, Stream>,
    timer: &mut Timer,
) {
    for (_, stream) in streams.iter_mut(now).filter(|(id, _)| id.group == group) {
        stream.reply_timer.no_later_than(now);
        timer.no_later_than(now);
    }
}

/// Whether `neighbor` is reached both ways by broadcasts, which others can overhear.
fn shares_medium(links: &Links, neighbor: NodeId) -> bool {
    let link = links.best(neighbor);
    link.is_some_and(|(id, _)| id.interface != InterfaceId::PEERS)
}

/// Whether some other neighbour has a link to `upstream` too.
fn is_bridged(links: &Links, neighborhood: &Neighborhood, upstream: NodeId) -> bool {
    let theirs = neighborhood.get(upstream).map_or(&[][..], |n| &n.links);
    theirs.iter().any(|&(node, _)| shares_medium(links, node))
}

fn tell(cx: &mut Context<'_>, me: NodeId, to: To, body: &impl Body) {
    cx.outbox.send(cx.now, to, Envelope::direct(me), body);
}
