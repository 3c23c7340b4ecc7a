//! Link sensing (RFC 3626 §7): links come and go with the broadcasts that are heard.

use std::time::Duration;

use super::liveness::State;
use super::lmr::Advertised;
use super::state::RECENT;
use super::{Link, Links, MAX_LINKS};
use crate::airtime::Outbox;
use crate::base::{DropReason, LinkId, NodeId, Time, is_newer};
use crate::wire::Crowd;

/// No HELLO holds a link for longer, whatever it asks.
pub(crate) const MAX_VALIDITY: Duration = Duration::from_secs(120);
/// By then a neighbour has heard the others round it, and its count of them means something.
const CROWD_SETTLES: Duration = Duration::from_millis(300);
/// A greeting may overtake an earlier HELLO by this much, since an access point holds broadcasts and
/// the two may come by different sockets. That HELLO's word on the link is out of date.
const OVERTAKEN_WITHIN: Duration = Duration::from_millis(500);
/// A change in a neighbour's estimate, in 255ths, that chance seldom makes in a full window.
const UNSETTLING: u8 = 30;

/// What a HELLO says about the link that it came by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sensed {
    pub from: NodeId,
    pub sequence: u16,
    pub validity: Duration,
    pub interval: Duration,
    pub crowd: Option<Crowd>,
    /// How well its sender hears this node: 0 for not at all, `None` if this message does not say.
    pub nlq: Option<u8>,
    /// Whether there is no other way to its sender.
    pub needed: bool,
    /// Whether its sender has taken the link up, and says so by unicast.
    pub offered: bool,
}

impl Links {
    /// Counts a control broadcast towards its link's quality.
    pub fn handle_broadcast(&mut self, now: Time, id: LinkId, from: NodeId, sequence: u16) {
        // Only a HELLO may hand a link in service to another node.
        if self.get(&id).is_none_or(|link| link.node == from)
            && let Ok(index) = self.admit(now, id, from)
        {
            let link = &mut self.links[index];
            self.missed += u64::from(link.reception.record(sequence));
            link.last_broadcast = now;
            link.liveness.handle_broadcast(now);
            link.hear(now);
            self.timer.no_later_than(link.liveness.deadline());
        }
    }

    /// Notes a sender that may be a recording, and so must not touch a link in service.
    /// `sequence` is that of its broadcast.
    pub fn handle_unproven(&mut self, now: Time, id: LinkId, from: NodeId, sequence: Option<u16>) {
        match sequence {
            _ if self.get(&id).is_some() => {}
            Some(sequence) => self.handle_broadcast(now, id, from, sequence),
            None => _ = self.admit(now, id, from),
        }
    }

    /// Whether a link is taken up, or would be at its next HELLO even if it is not needed.
    pub fn is_established(&self, id: &LinkId) -> bool {
        let link = self.links.get(id);
        link.is_some_and(|link| link.heard || link.reception.is_established())
    }

    /// The share of a sender's broadcasts that arrive, in 255ths, if this node has taken its link up
    /// or would on an offer.
    pub fn acceptable(&self, now: Time, id: &LinkId, needed: bool) -> Option<u8> {
        let link = self.links.get(id)?;
        (needed || link.heard || link.is_convincing(now, true)).then(|| link.reception.byte())
    }

    /// Tells whether the link has become heard, or has become or stopped being two-way.
    pub fn handle_hello(
        &mut self,
        now: Time,
        id: LinkId,
        sensed: Sensed,
        outbox: &mut Outbox,
    ) -> Result<bool, DropReason> {
        let index = self.admit(now, id, sensed.from)?;
        let link = &mut self.links[index];
        self.changes.crowd |= link.crowd != sensed.crowd;
        link.crowd = sensed.crowd;
        if now >= link.born + CROWD_SETTLES {
            let before = std::mem::replace(&mut link.settled_crowd, sensed.crowd.map(|c| c.nodes));
            self.changes.crowd |= before != link.settled_crowd;
        }
        let changed = self.update(now, index, |link| {
            let before = (link.heard, link.is_two_way());
            link.validity = sensed.validity.min(MAX_VALIDITY);
            link.hello_interval = sensed.interval;
            if sensed.offered {
                link.last_offer = Some((now, sensed.sequence));
            }
            let is_offered = link.last_offer.is_some_and(|(at, _)| now < at + RECENT);
            let is_overtaken = link.last_offer.is_some_and(|(at, offer)| {
                now < at + OVERTAKEN_WITHIN && is_newer(offer, sensed.sequence)
            });
            link.heard |= sensed.needed || link.is_convincing(now, is_offered);
            link.hear(now);
            if let Some(nlq) = sensed.nlq.filter(|_| !is_overtaken) {
                link.nlq = Some(nlq).filter(|&nlq| nlq > 0);
                if nlq == 0 {
                    link.start_over();
                }
            }
            (link.heard, link.is_two_way()) != before
        });
        let link = &mut self.links[index];
        self.changes.met |= changed || !link.heard;
        if let Some(nlq) = link
            .nlq
            .filter(|n| n.abs_diff(link.settled_nlq) > UNSETTLING)
        {
            link.settled_nlq = nlq;
            self.changes.unsettled = true;
        }
        // The neighbour may not have noticed yet that it no longer hears this node, so its word
        // does not revive a dead link. An answer does.
        if link.liveness.state() == State::Dead {
            self.probe_dead(now, index, outbox);
        }
        Ok(changed)
    }

    /// The neighbour has started anew, and knows nothing of the data that the link has carried.
    pub fn handle_restart(&mut self, now: Time, id: &LinkId) {
        if let Some(index) = self.links.get_index_of(id) {
            self.update(now, index, Link::start_over);
        }
    }

    /// Finds or makes the link's entry. A full table gives up only links that are not two-way.
    fn admit(&mut self, now: Time, id: LinkId, from: NodeId) -> Result<usize, DropReason> {
        match self.links.get_full(&id) {
            _ if from == self.me => return Err(DropReason::UnknownSender),
            Some((index, _, link)) if link.node == from => return Ok(index),
            Some(_) => self.changes.topology = true,
            None if self.links.len() >= MAX_LINKS => {
                let spare = self.links.iter().filter(|(_, link)| !link.is_two_way());
                let oldest = spare.min_by_key(|(_, link)| link.last_heard);
                let oldest = *oldest.ok_or(DropReason::TableFull)?.0;
                self.changes.topology |= self.links.swap_remove(&oldest).is_some_and(|l| l.heard);
            }
            None => {}
        }
        let link = Link::new(now, from);
        self.changes.crowd = true;
        self.timer.no_later_than(link.deadline());
        Ok(self.links.insert_full(id, link).0)
    }

    /// Changes a link, and draws the consequences.
    pub(super) fn update<T>(
        &mut self,
        now: Time,
        index: usize,
        change: impl FnOnce(&mut Link) -> T,
    ) -> T {
        let (&id, link) = (self.links.get_index_mut(index)).expect("the index is of a link");
        let before = (link.heard, link.is_two_way());
        let was_silent = link.is_silent();
        let result = change(link);
        self.head_of_line.observe(now, id, link);

        if before.1 != link.is_two_way() {
            self.lost += u64::from(before.1);
            self.changes.lost |= before.1;
            link.advertised = link.is_two_way().then(|| Advertised::new(link.measured()));
        }
        if before != (link.heard, link.is_two_way()) {
            let (node, heard, two_way) = (link.node, link.heard, link.is_two_way());
            log::debug!("link to {node}: heard {heard}, two-way {two_way}");
            link.was_heard = true;
            self.changes.topology = true;
        }
        if (before.0 && !link.heard) || link.liveness.state() == State::Dead {
            link.reception.set_down();
        }
        if was_silent != link.is_silent() {
            log::debug!("link to {}: silent {}", link.node, link.is_silent());
            self.changes.health = true;
        }
        if link.speed.differs_from(link.measured_speed(now)) {
            link.speed = link.measured_speed(now);
            log::debug!("link to {}: {:?}", link.node, link.speed);
            self.changes.topology = true;
        }
        let capacity = &link.congestion.capacity;
        let before = std::mem::replace(&mut link.presumed_rate, capacity.presumed(now));
        self.changes.health |= capacity.has_parallel_link && before != link.presumed_rate;
        if link.quality_is_stale(now) {
            self.cost_timer.no_later_than(self.next_step.max(now));
        }
        self.timer.no_later_than(link.deadline());
        result
    }
}
