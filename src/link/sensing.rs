//! Link sensing (RFC 3626 §7): links come and go with the broadcasts that are heard.

use std::time::Duration;

use super::liveness::{Cast, State};
use super::lmr::Advertised;
use super::{Link, Links, MAX_LINKS};
use crate::base::{DropReason, LinkId, NodeId, Time};
use crate::outbox::Outbox;

/// No HELLO holds a link for longer, whatever it asks.
const MAX_VALIDITY: Duration = Duration::from_secs(20);
/// A change in a neighbour's estimate, in 255ths, that chance seldom makes in a full window.
const UNSETTLING: u8 = 30;
/// A poorer link comes and goes all the time, and its news can wait for the next HELLO.
const WORTH_GREETING: f64 = 0.3;

/// What a HELLO says about the link that it came by.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Greeting {
    pub from: NodeId,
    /// Of the broadcast that carried it.
    pub sequence: u16,
    pub validity: Duration,
    pub interval: Duration,
    /// How well its sender hears this node: 0 for not at all, `None` if this message does not say.
    pub nlq: Option<u8>,
}

impl Links {
    /// Counts a control broadcast towards its link's quality.
    pub fn handle_broadcast(&mut self, now: Time, id: LinkId, from: NodeId, sequence: u16) {
        if let Some(link) = self.links.get_mut(&id).filter(|link| link.node == from) {
            let down = !link.heard || link.liveness.state() != State::Answering;
            self.missed += u64::from(link.reception.record(sequence, down));
            link.hear(now);
        }
    }

    pub fn handle_greeting(
        &mut self,
        now: Time,
        id: LinkId,
        greeting: Greeting,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let index = self.admit(now, id, &greeting)?;
        self.update(now, index, |link| {
            link.validity = greeting.validity.min(MAX_VALIDITY);
            link.hello_interval = greeting.interval;
            link.heard = true;
            link.hear(now);
            if let Some(nlq) = greeting.nlq {
                link.nlq = Some(nlq).filter(|&nlq| nlq > 0);
                if nlq == 0 {
                    link.start_over();
                }
            }
        });
        let link = &mut self.links[index];
        if let Some(nlq) = link
            .nlq
            .filter(|n| n.abs_diff(link.settled_nlq) > UNSETTLING)
        {
            link.settled_nlq = nlq;
            self.changes.hurry = true;
        }
        // The neighbour may not have noticed yet that it no longer hears this node, so its word
        // does not revive a dead link. An answer does.
        if link.liveness.state() == State::Dead {
            self.send_probe(now, index, Cast::Unicast, 0, outbox);
        }
        Ok(())
    }

    /// Finds or makes the link's entry. A full table gives up only links that are not two-way.
    fn admit(&mut self, now: Time, id: LinkId, greeting: &Greeting) -> Result<usize, DropReason> {
        match self.links.get_full(&id) {
            Some((index, _, link)) if link.node == greeting.from => return Ok(index),
            Some(_) => self.changes.topology = true,
            None if self.links.len() >= MAX_LINKS => {
                let spare = self.links.iter().filter(|(_, link)| !link.is_two_way());
                let oldest = spare.min_by_key(|(_, link)| link.last_heard);
                let oldest = *oldest.ok_or(DropReason::TableFull)?.0;
                self.links.swap_remove(&oldest);
            }
            None => {}
        }
        let link = Link::new(now, greeting.from, greeting.sequence);
        Ok(self.links.insert_full(id, link).0)
    }

    /// Changes a link, and draws the consequences.
    pub(super) fn update<T>(
        &mut self,
        now: Time,
        index: usize,
        change: impl FnOnce(&mut Link) -> T,
    ) -> T {
        let link = &mut self.links[index];
        let before = (link.heard, link.is_two_way());
        let was_silent = link.is_silent();
        let result = change(link);

        if before.1 != link.is_two_way() {
            self.lost += u64::from(before.1);
            link.advertised = link.is_two_way().then(|| Advertised::new(link.measured()));
        }
        if before != (link.heard, link.is_two_way()) {
            log::debug!(
                "link to {}: heard {}, two-way {}",
                link.node,
                link.heard,
                link.is_two_way()
            );
            self.changes.topology = true;
            self.changes.greet |= link.reception.ratio() >= WORTH_GREETING;
        }
        if let Some(until) = link.congested_until(now) {
            self.strained_until = self.strained_until.max(until);
        }
        self.changes.health |= was_silent != link.is_silent();
        if link.cost_is_stale(now, self.pace.slack()) {
            self.cost_timer.no_later_than(self.pace.next().max(now));
        }
        self.timer.no_later_than(link.deadline());
        result
    }
}
