//! This node's HELLOs: broadcast on each interface, and by unicast to greet one neighbour.

mod list;
mod schedule;

use std::time::Duration;

use list::{List, Listing};
use schedule::Schedule;

use super::Neighborhood;
use super::mpr::WILL_NEVER;
use crate::airtime::{Cast, Priority, To};
use crate::base::{InterfaceId, Map, NodeId, Time};
use crate::context::Context;
use crate::link::{Arrival, MAX_VALIDITY};
use crate::wire::{Digest, Envelope, Hello, HelloLink, HelloUpdate, LinkType, Quality, TimeByte};

/// A link is probed long before its validity ends, so that may be generous.
const LEAST_VALIDITY: Duration = Duration::from_secs(20);
const VALID_INTERVALS: u32 = 6;
/// The bytes of a HELLO and a digest besides the entries, and those of one entry.
const FIXED_LEN: usize = 48;
const ENTRY_LEN: usize = 8;

#[derive(Debug)]
struct Interface {
    schedule: Schedule,
    list: List,
    /// As last announced.
    interval: Duration,
}

#[derive(Debug)]
pub(super) struct Hellos {
    me: NodeId,
    willingness: u8,
    sequence: u16,
    interfaces: Map<InterfaceId, Interface>,
}

impl Hellos {
    pub fn new(me: NodeId, willingness: u8) -> Self {
        Self {
            me,
            willingness,
            sequence: 0,
            interfaces: Map::default(),
        }
    }

    /// Follows the outbox's set of interfaces. A new one has a HELLO due at once.
    pub fn follow_interfaces(&mut self, cx: &Context<'_>) {
        (self.interfaces).retain(|&id, _| cx.outbox.account(id).is_some());
        for (id, account) in cx.outbox.accounts() {
            self.interfaces.entry(id).or_insert_with(|| Interface {
                schedule: Schedule::new(cx.now),
                list: List::default(),
                interval: schedule::interval(Duration::ZERO, account),
            });
        }
    }

    /// Asks for an early HELLO on every interface.
    pub fn advance(&mut self, cx: &mut Context<'_>, priority: Priority) {
        for (&id, interface) in &mut self.interfaces {
            interface.schedule.advance(cx, id, priority);
        }
    }

    /// The same with a few repeats, for a neighbour that is not yet known to hear them.
    pub fn trigger(&mut self, cx: &mut Context<'_>) {
        self.advance(cx, Priority::Topology);
        (self.interfaces.values_mut()).for_each(|interface| interface.schedule.repeat());
    }

    /// Sends more HELLOs for a while, on the interfaces that have air to spare.
    pub fn sample(&mut self, cx: &mut Context<'_>, unsettled: bool) {
        for (&id, interface) in &mut self.interfaces {
            (interface.schedule).sample(cx, id, unsettled);
        }
    }

    /// Sends one HELLO that is due, and tells on which interface.
    pub fn send_due(
        &mut self,
        cx: &mut Context<'_>,
        neighborhood: &Neighborhood,
        digest: Digest,
    ) -> Option<InterfaceId> {
        let mut interfaces = self.interfaces.iter_mut();
        let (id, interface) =
            interfaces.find_map(|(&id, i)| i.schedule.poll(cx, id).map(|_| (id, i)))?;
        let links = cx.links;
        let is_legacy = |node| links.iter().any(|l| l.1.node() == node && l.1.is_legacy());
        let listing = (interface.list).next(list::entries(id, links, neighborhood), is_legacy);

        let len = FIXED_LEN + ENTRY_LEN * (listing.run.len() + listing.changes.len());
        let air = Cast::Broadcast.frame_time(len);
        if let Some(account) = cx.outbox.account(id) {
            interface.interval = schedule::interval(air, account);
        }
        (interface.schedule).handle_sent(cx, id, air, interface.interval);

        // The air was there when this HELLO fell due, and its parts must not be parted.
        let (now, to, whole) = (cx.now, To::Interface(id), Priority::Essential);
        let (blank, envelope) = self.blank(cx, id);
        for part in parts(&blank, &listing) {
            cx.outbox.send_as(whole, now, to.clone(), envelope, &part);
        }
        if !listing.changes.is_empty() {
            let update = HelloUpdate(with_links(&blank, &listing.changes));
            cx.outbox.send_as(whole, now, to.clone(), envelope, &update);
        }
        (cx.outbox).send_as(whole, now, to, Envelope::direct(self.me), &digest);
        Some(id)
    }

    /// Tells one neighbour by unicast how well it is heard, and of the others if they are few.
    /// That is far cheaper than a broadcast. `lq` is `None` if its link is not taken up.
    pub fn greet(
        &mut self,
        cx: &mut Context<'_>,
        arrival @ Arrival { link, from, .. }: Arrival,
        lq: Option<u8>,
        neighborhood: &Neighborhood,
    ) {
        let (link_type, nlq) = match cx.links.get(&link).filter(|link| link.is_two_way()) {
            Some(link) => (LinkType::Symmetric, link.measured().nlq),
            None => (LinkType::Asymmetric, 0),
        };
        let entry = |lq| {
            list::entry(
                from,
                link_type,
                Quality { lq, nlq },
                (cx.links, neighborhood),
            )
        };
        let mut entries = list::entries(link.interface, cx.links, neighborhood);
        if entries.len() > list::WHOLE {
            entries.clear();
        }
        entries.extend(lq.map(|lq| (from, entry(lq))));
        let (blank, envelope) = self.blank(cx, link.interface);
        let update = HelloUpdate(with_links(&blank, &Vec::from_iter(entries.into_values())));
        (cx.outbox).send_as(
            greeting_priority(arrival),
            cx.now,
            To::Link(link, from),
            envelope,
            &update,
        );
    }

    /// Sends a HELLO that lists nobody and holds for no time.
    pub fn say_goodbye(&mut self, cx: &mut Context<'_>) {
        for id in Vec::from_iter(self.interfaces.keys().copied()) {
            let (mut hello, mut envelope) = self.blank(cx, id);
            (hello.willingness, envelope.validity) = (WILL_NEVER, TimeByte::SHORTEST);
            (cx.outbox).send_as(
                Priority::Essential,
                cx.now,
                To::Interface(id),
                envelope,
                &hello,
            );
        }
    }

    /// A HELLO that lists nobody yet, and its envelope.
    fn blank(&mut self, cx: &Context<'_>, id: InterfaceId) -> (Hello, Envelope) {
        let interval = self.interfaces.get(&id).map(|known| known.interval);
        let interval = interval.unwrap_or(LEAST_VALIDITY / VALID_INTERVALS);
        let validity = (interval * VALID_INTERVALS).clamp(LEAST_VALIDITY, MAX_VALIDITY);
        self.sequence = self.sequence.wrapping_add(1);
        let hello = Hello {
            interval: TimeByte::at_least(interval),
            willingness: self.willingness,
            more_before: false,
            more_after: false,
            crowd: Some(cx.links.crowd(cx.now, id)),
            links: Vec::new(),
        };
        let envelope = Envelope {
            validity: TimeByte::at_least(validity),
            sequence: self.sequence,
            ..Envelope::direct(self.me)
        };
        (hello, envelope)
    }

    pub fn deadline(&self) -> Time {
        let deadlines = self.interfaces.values().map(|i| i.schedule.deadline());
        deadlines.min().unwrap_or(Time::NEVER)
    }
}

/// A greeting that replies to unicast ends an exchange, whose air would be wasted without it.
pub(super) fn greeting_priority(arrival: Arrival) -> Priority {
    match arrival.cast {
        Cast::Unicast => Priority::Traffic,
        Cast::Broadcast => Priority::Repair,
    }
}

fn with_links(blank: &Hello, links: &[HelloLink]) -> Hello {
    let mut links = links.to_vec();
    links.sort_by_key(HelloLink::code);
    Hello {
        links,
        ..blank.clone()
    }
}

/// The listing's run in as many messages as it needs. Each repeats the last entry of the one
/// before, so that their scopes leave no gap.
fn parts(blank: &Hello, listing: &Listing) -> Vec<Hello> {
    let (mut parts, mut rest) = (Vec::new(), &listing.run[..]);
    loop {
        let is_last = rest.len() <= Hello::MAX_LINKS;
        parts.push(Hello {
            more_before: listing.more_before || !parts.is_empty(),
            more_after: listing.more_after || !is_last,
            ..with_links(blank, &rest[..rest.len().min(Hello::MAX_LINKS)])
        });
        if is_last {
            return parts;
        }
        rest = &rest[Hello::MAX_LINKS - 1..];
    }
}
