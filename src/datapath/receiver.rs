//! The receiving end of a stream: puts datagrams back in order, and says which are missing.

use std::collections::VecDeque;
use std::time::Duration;

use super::packet::Packet;
use crate::base::{Time, Timer, is_newer};
use crate::wire::{Sack, SackRequest, Sequence, Stamp, WINDOW};

/// The time between acknowledgments if no stamp asks, which one does every 100 ms on a link with
/// one stream.
const SACK_INTERVAL: Duration = Duration::from_millis(120);
/// While something is missing, the loss of a resend or a Sack must show soon: after this time and
/// this many datagrams.
const GAP_SACK_INTERVAL: Duration = Duration::from_millis(5);
const GAP_SACK_DATAGRAMS: u32 = 4;

#[derive(Debug)]
enum Slot {
    Missing,
    Held(Packet),
    /// It has been passed on.
    Done,
}

/// What to do with a datagram.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    /// Pass it on now.
    Next,
    /// It has been taken, and comes out when its turn has come.
    Held,
    Duplicate,
}

#[derive(Debug)]
pub(super) struct Receiver {
    dscp: u8,
    /// The first number that is missing, which is that of the first slot.
    next: u16,
    slots: VecDeque<Slot>,
    /// Leading slots that are no longer waited for. What fills one is passed on out of order.
    overdue: usize,
    hold: Timer,
    stamp: u16,
    last_heard: Time,
    last_sack: Time,
    unacknowledged: u32,
    sack_due: bool,
}

impl Receiver {
    pub fn new(now: Time, dscp: u8, oldest: u16) -> Self {
        Self {
            dscp,
            next: oldest,
            slots: VecDeque::new(),
            overdue: 0,
            hold: Timer::default(),
            stamp: 0,
            last_heard: now,
            last_sack: Time::ZERO,
            unacknowledged: 0,
            sack_due: false,
        }
    }

    pub fn last_heard(&self) -> Time {
        self.last_heard
    }

    pub fn is_sack_due(&self) -> bool {
        self.sack_due
    }

    /// When packets will have been held too long.
    pub fn deadline(&self) -> Time {
        self.hold.deadline()
    }

    /// Takes a datagram. `keep` makes a copy that may wait until the time that it gives.
    pub fn receive(
        &mut self,
        now: Time,
        sequence: Sequence,
        stamp: Stamp,
        keep: impl FnOnce() -> (Packet, Time),
        release: &mut impl FnMut(Packet),
    ) -> Order {
        (self.last_heard, self.stamp) = (now, stamp.sequence);
        let since_sack = now - self.last_sack;
        self.sack_due |= stamp.ask || since_sack >= SACK_INTERVAL;
        if self.slots.is_empty() && sequence.number == self.next {
            self.next = self.next.wrapping_add(1);
            return Order::Next;
        }

        self.skip_to(sequence.oldest, release);
        let offset = usize::from(sequence.number.wrapping_sub(self.next));
        self.unacknowledged += 1;
        self.sack_due |= offset != self.slots.len()
            || (since_sack >= GAP_SACK_INTERVAL && self.unacknowledged >= GAP_SACK_DATAGRAMS);
        if offset >= WINDOW || matches!(self.slots.get(offset), Some(Slot::Held(_) | Slot::Done)) {
            return Order::Duplicate;
        }
        if offset >= self.slots.len() {
            self.slots.resize_with(offset + 1, || Slot::Missing);
        }
        let (packet, until) = keep();
        self.slots[offset] = if offset < self.overdue {
            release(packet);
            Slot::Done
        } else {
            self.hold.no_later_than(until);
            Slot::Held(packet)
        };
        self.advance(release);
        Order::Held
    }

    pub fn handle_request(
        &mut self,
        now: Time,
        request: SackRequest,
        release: &mut impl FnMut(Packet),
    ) {
        (self.last_heard, self.stamp, self.sack_due) = (now, request.stamp, true);
        self.skip_to(request.oldest, release);
    }

    /// Stops waiting for what is before `oldest`.
    fn skip_to(&mut self, oldest: u16, release: &mut impl FnMut(Packet)) {
        // Only a sender that has started anew can be this far behind.
        let restarted = usize::from(self.next.wrapping_sub(oldest)) > 2 * WINDOW;
        if is_newer(oldest, self.next) || restarted {
            let skipped = usize::from(oldest.wrapping_sub(self.next)).min(self.slots.len());
            self.release_before(skipped, release);
            self.slots.drain(..skipped);
            (self.next, self.overdue) = (oldest, self.overdue - skipped);
            self.advance(release);
        }
    }

    /// Passes on what is held in the slots before `end`, gaps or not.
    fn release_before(&mut self, end: usize, release: &mut impl FnMut(Packet)) {
        for slot in self.slots.range_mut(self.overdue.min(end)..end) {
            match std::mem::replace(slot, Slot::Done) {
                Slot::Held(packet) => release(packet),
                other => *slot = other,
            }
        }
        self.overdue = self.overdue.max(end);
    }

    /// Passes on what no longer waits for a gap.
    fn advance(&mut self, release: &mut impl FnMut(Packet)) {
        let waiting = self.slots.range(self.overdue..);
        let in_order = waiting.take_while(|s| matches!(s, Slot::Held(_))).count();
        self.release_before(self.overdue + in_order, release);
        while matches!(self.slots.front(), Some(Slot::Done)) {
            self.slots.pop_front();
            (self.next, self.overdue) = (self.next.wrapping_add(1), self.overdue - 1);
        }
        if self.overdue == self.slots.len() {
            self.hold = Timer::default();
        }
    }

    /// Passes on the packets that have been held for `longest`, with all before them.
    pub fn handle_timeout(
        &mut self,
        now: Time,
        longest: Duration,
        release: &mut impl FnMut(Packet),
    ) {
        if !self.hold.fire(now) {
            return;
        }
        let until = |slot: &Slot| match slot {
            Slot::Held(packet) => packet.queued + longest,
            Slot::Missing | Slot::Done => Time::NEVER,
        };
        let last = self.slots.iter().rposition(|slot| until(slot) <= now);
        self.release_before(last.map_or(0, |last| last + 1), release);
        self.advance(release);
        self.hold = Timer::at(self.slots.iter().map(until).min().unwrap_or(Time::NEVER));
    }

    /// Passes on all that is held.
    pub fn flush(&mut self, release: &mut impl FnMut(Packet)) {
        self.release_before(self.slots.len(), release);
        self.advance(release);
    }

    pub fn sack(&mut self, now: Time) -> Sack {
        (self.sack_due, self.last_sack, self.unacknowledged) = (false, now, 0);
        let words = self.slots.len().div_ceil(32);
        let mut sack = Sack {
            dscp: self.dscp,
            stamp: self.stamp,
            next: self.next,
            arrived: std::iter::repeat_n(0, words).collect(),
        };
        for (bit, slot) in self.slots.iter().enumerate() {
            sack.arrived[bit / 32] |= u32::from(!matches!(slot, Slot::Missing)) << (bit % 32);
        }
        sack
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::datapath::packet::Pool;

    proptest! {
        #[test]
        fn any_arrivals_come_out_once_and_in_order_and_are_acknowledged(
            first: u16,
            arrivals in prop::collection::vec(0..40u16, 0..200),
        ) {
            let (now, mut pool) = (Time::ZERO, Pool::default());
            let (mut receiver, mut out) = (Receiver::new(now, 0, first), Vec::new());
            for &offset in &arrivals {
                let number = first.wrapping_add(offset);
                let sequence = Sequence { dscp: 0, number, oldest: first };
                let stamp = Stamp { ask: false, sequence: 0, sent: 0 };
                let keep = || (Packet { header_len: offset.into(), ..pool.take(now, 0) }, now);
                let release = &mut |packet: Packet| out.push(packet.header_len as u16);
                if receiver.receive(now, sequence, stamp, keep, release) == Order::Next {
                    out.push(offset);
                }
            }
            let (distinct, sack) = (BTreeSet::from_iter(arrivals), receiver.sack(now));
            for offset in 0..50 {
                prop_assert_eq!(sack.covers(first.wrapping_add(offset)), distinct.contains(&offset));
            }
            prop_assert_eq!(&out, &Vec::from_iter((0..).take_while(|n| distinct.contains(n))));
            receiver.flush(&mut |packet| out.push(packet.header_len as u16));
            prop_assert_eq!(out, Vec::from_iter(distinct));
        }
    }
}
