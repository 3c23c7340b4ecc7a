//! HELLOs that arrive: they make and end links, and are answered where the sender needs that.

use super::Router;
use crate::airtime::Cast;
use crate::base::{DropReason, Time};
use crate::link::{Arrival, Sensed};
use crate::wire::{Body, Hello, Kind, LinkType, Message};

impl Router {
    /// Any form of HELLO. Tells whether its sender should be greeted in return.
    pub(super) fn receive_hello(
        &mut self,
        now: Time,
        arrival: Arrival,
        message: &Message<'_>,
    ) -> Result<bool, DropReason> {
        let Arrival { link, from, cast } = arrival;
        let hello = match message.kind == Kind::Hello as u8 {
            true => Hello::parse_plain(message.body)?,
            false => Hello::parse(message.body)?,
        };
        let scope = (message.kind != Kind::HelloUpdate as u8).then(|| hello.scope());
        if message.envelope.origin != from || (scope.is_some() && cast == Cast::Unicast) {
            return Err(DropReason::Malformed);
        }
        if from == self.me {
            self.olsr.handle_namesake(&mut self.shared.at(now));
            return Ok(false);
        }
        let about_me = hello.links.iter().filter(|entry| entry.node == self.me);
        let hears = |link_type| matches!(link_type, LinkType::Asymmetric | LinkType::Symmetric);
        let about_me = about_me.max_by_key(|entry| hears(entry.link_type));
        let in_scope = scope.as_ref().is_some_and(|scope| scope.contains(&self.me));
        let nlq = about_me.map(|entry| entry.metric.quality.lq * u8::from(hears(entry.link_type)));
        let sensed = Sensed {
            from,
            sequence: message.envelope.sequence,
            validity: message.envelope.validity.duration(),
            interval: hello.interval.duration(),
            crowd: hello.crowd,
            nlq: nlq.or(in_scope.then_some(0)),
            needed: self.olsr.routes().get(from).is_none(),
            offered: cast == Cast::Unicast && about_me.is_some(),
        };
        let shared = &mut self.shared;
        let changed = (shared.links).handle_hello(now, link, sensed, &mut shared.outbox)?;
        let is_heard = shared.links.get(&link).is_some();
        if is_heard {
            (self.olsr).handle_hello(&mut shared.at(now), from, &hello, scope);
        }
        // The messages behind it in this packet are already from a two-way neighbour.
        self.apply_link_changes(now);
        // A node of ukai 0.1 reads no greeting, and a new way into the mesh is worth repeats.
        if changed && (sensed.needed || hello.crowd.is_none()) {
            self.trigger_hellos(now);
        }
        let knows = about_me.is_some_and(|entry| entry.link_type == LinkType::Symmetric);
        let is_two_way = self
            .shared
            .links
            .get(&link)
            .is_some_and(|link| link.is_two_way());
        let asks = sensed.offered && is_two_way;
        Ok(is_heard && hello.crowd.is_some() && !knows && (changed || asks))
    }

    /// Tells a neighbour by unicast that it is heard, if its link is or will be taken up.
    pub(super) fn greet(&mut self, now: Time, arrival: Arrival) {
        let needed = self.olsr.routes().get(arrival.from).is_none();
        let lq = self.shared.links.acceptable(now, &arrival.link, needed);
        self.olsr.greet(&mut self.shared.at(now), arrival, lq);
    }

    /// Sends HELLOs at once on every interface, since there may be new neighbours.
    pub(super) fn trigger_hellos(&mut self, now: Time) {
        self.divide_air(now);
        self.olsr.trigger_hellos(&mut self.shared.at(now));
    }

    /// Tells the outbox which interfaces there are, and how many nodes share the air of each.
    pub(super) fn divide_air(&mut self, now: Time) {
        let links = &self.shared.links;
        let divisor = |id| (id, links.divisor(now, id));
        let divisors: Vec<_> = self.interfaces.active(links).map(divisor).collect();
        self.shared.outbox.set_interfaces(now, &divisors);
        for (id, _) in divisors {
            (self.shared.outbox).set_neighborhoods(id, links.neighborhoods(now, id));
        }
    }
}
