//! Probes, which test a link where no data does: whether it answers, how soon, and to what size.

use std::time::Duration;

use super::Links;
use super::liveness::{Air, State};
use crate::airtime::{Outbox, Priority, To};
use crate::base::{LinkId, Time};
use crate::wire::{Envelope, Probe, Stamp};

/// A link that died with nothing heard for this long is gone, not merely one-way.
const UNHEARD: Duration = Duration::from_secs(3);
/// A link that has carried data within this time is in use.
const IN_USE: Duration = Duration::from_secs(4);
/// More nodes than this on one interface are on a radio or a LAN, where distance does not differ
/// and timing every pair would take much air.
const TIMED_CROWD: f64 = 12.0;
/// For how long timing is put off where it is not possible or not worth it.
const TIMING_PAUSE: Duration = Duration::from_secs(10);

impl Links {
    /// Starts probing a link that has not been heard for `span`.
    pub fn verify(&mut self, now: Time, id: &LinkId, span: Duration) {
        if let Some(link) = self.links.get_mut(id)
            && now >= link.last_heard + span
        {
            link.liveness.doubt(now, link.rtt.timeout());
            self.timer.no_later_than(link.deadline());
        }
    }

    /// Has the next data on a link answered at once.
    pub fn expect_answer(&mut self, now: Time, id: &LinkId) {
        if let Some(link) = self.links.get_mut(id).filter(|link| link.is_two_way()) {
            let timeout = self.head_of_line.timeout(now, id, link);
            link.liveness.expect_answer(now, timeout);
            self.timer.no_later_than(link.deadline());
        }
    }

    /// Sends the probes that are due on one link.
    pub(super) fn probe(&mut self, now: Time, index: usize, outbox: &mut Outbox) {
        let Some((&id, link)) = self.links.get_index(index) else {
            return;
        };
        let to = To::Link(id, link.node);
        let in_use = link.liveness.was_used_within(now, IN_USE);
        let priority = match in_use {
            true => Priority::Traffic,
            false => Priority::Repair,
        };
        let air = Air {
            is_free: outbox.has_air(now, &to, priority),
            crowd: outbox.account(id.interface).map_or(1.0, |a| a.divisor()),
        };
        let loaded = in_use && link.rtt.least().is_some();
        let may_time =
            air.crowd <= TIMED_CROWD && !loaded && outbox.has_air(now, &to, Priority::Routine);

        let (plain, size) = self.update(now, index, |link| {
            if link.overdue() <= now {
                link.presume_hellos_lost(now);
                link.liveness.doubt(now, link.rtt.timeout());
            }
            let etx = link.measured().etx();
            let mut plain = link.liveness.handle_timeout(now, etx, air);
            if link.liveness.state() == State::Dead && now - link.last_heard >= UNHEARD {
                link.heard = false;
            }
            match link.next_timing() <= now {
                true if may_time => plain |= link.rtt.step(now),
                true => link.rtt.postpone(now + TIMING_PAUSE),
                false => {}
            }
            (plain, link.path_mtu.handle_timeout(now))
        });
        if let Some(size) = size {
            self.send_probe(now, index, priority, self.padding_for(size), outbox);
        }
        if plain || size.is_some() {
            self.send_probe(now, index, priority, 0, outbox);
        }
    }

    /// Asks a neighbour that is heard, but has stopped answering, once more.
    pub(super) fn probe_dead(&self, now: Time, index: usize, outbox: &mut Outbox) {
        self.send_probe(now, index, Priority::Repair, 0, outbox);
    }

    /// The padding that makes a probe's datagram at least `len` bytes long.
    pub(super) fn padding_for(&self, len: usize) -> usize {
        len.saturating_sub(self.probe_overhead).next_multiple_of(4)
    }

    fn send_probe(
        &self,
        now: Time,
        index: usize,
        priority: Priority,
        padding: usize,
        outbox: &mut Outbox,
    ) {
        if let Some((&id, link)) = self.links.get_index(index) {
            let probe = Probe {
                to: link.node,
                sent: Stamp::clock(now),
                stamp: None,
                padding,
            };
            let to = To::Link(id, link.node);
            outbox.send_as(priority, now, to, Envelope::direct(self.me), &probe);
        }
    }
}
