//! Duplicate suppression: which of a stream's recent packets have been seen, and which sent on.

use std::time::Duration;

use crate::base::{NodeId, Time};
use crate::wire::odmrp::Receipt;

/// A packet that is overtaken by this many is taken for a duplicate.
const SPAN: u32 = 1024;
/// No copy is on its way for this long. If nothing newer has come meanwhile, a packet from behind
/// the window shows that a damaged sequence number has moved it.
const STUCK: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
struct Bits([u64; SPAN as usize / 64]);

impl Bits {
    fn get(&self, sequence: u32) -> bool {
        self.0[(sequence % SPAN / 64) as usize] >> (sequence % 64) & 1 != 0
    }

    /// Gives what the bit was.
    fn replace(&mut self, sequence: u32, value: bool) -> bool {
        let was = self.get(sequence);
        self.0[(sequence % SPAN / 64) as usize] ^= u64::from(was != value) << (sequence % 64);
        was
    }
}

/// The two marks are kept apart, so that a copy which need not be relayed does not use up the relay.
#[derive(Debug, Default)]
pub(super) struct Window {
    /// With when it came.
    newest: Option<(u32, Time)>,
    seen: Bits,
    relayed: Bits,
}

impl Window {
    /// Notes a packet, and tells whether it is the first copy.
    pub fn admit(&mut self, now: Time, sequence: u32) -> bool {
        let fresh = match self.newest {
            Some((newest, _)) if is_after(sequence, newest) => sequence.wrapping_sub(newest),
            Some(_) if self.holds(sequence) => 0,
            Some((_, moved)) if now < moved + STUCK => return false,
            _ => SPAN,
        };
        for age in 0..fresh.min(SPAN) {
            self.seen.replace(sequence.wrapping_sub(age), false);
            self.relayed.replace(sequence.wrapping_sub(age), false);
        }
        if fresh > 0 {
            self.newest = Some((sequence, now));
        }
        !self.seen.replace(sequence, true)
    }

    /// Whether an admitted packet has yet to be sent on. It then counts as sent.
    pub fn claim_relay(&mut self, sequence: u32) -> bool {
        self.holds(sequence) && !self.relayed.replace(sequence, true)
    }

    pub fn awaits_relay(&self, sequence: u32) -> bool {
        self.holds(sequence) && !self.relayed.get(sequence)
    }

    pub fn newest(&self) -> Option<u32> {
        self.newest.map(|(sequence, _)| sequence)
    }

    pub fn receipt(&self, sequence: u32, upstream: NodeId) -> Receipt {
        let bit = |n: u32| u32::from(self.seen.get(sequence.wrapping_sub(n + 1))) << n;
        Receipt {
            sequence,
            earlier: (0..u32::BITS).map(bit).sum(),
            upstream,
        }
    }

    fn holds(&self, sequence: u32) -> bool {
        self.newest()
            .is_some_and(|newest| newest.wrapping_sub(sequence) < SPAN)
    }
}

pub(super) fn is_after(a: u32, b: u32) -> bool {
    a.wrapping_sub(b).cast_signed() > 0
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn it_agrees_with_a_set_of_all_that_was_seen(
            base in prop_oneof![Just(u32::MAX - 1500), any::<u32>()],
            steps in prop::collection::vec(prop_oneof![9 => -5..6i64, 1 => -1100..1100i64], 1..300),
        ) {
            let (mut window, mut all, mut at) = (Window::default(), BTreeSet::new(), 0);
            for step in steps {
                at += step;
                let sequence = base.wrapping_add(at as u32);
                let newest = all.last().copied().unwrap_or(at);
                let first = newest - at < i64::from(SPAN) && all.insert(at);
                prop_assert_eq!(window.admit(Time::ZERO, sequence), first);
                prop_assert_eq!(window.claim_relay(sequence), first);
                let receipt = window.receipt(sequence, NodeId::ALL);
                for age in (1..=32).filter(|_| at >= newest) {
                    let covered = receipt.covers(sequence.wrapping_sub(age));
                    prop_assert_eq!(covered, all.contains(&(at - i64::from(age))));
                }
            }
        }
    }

    #[test]
    fn a_damaged_sequence_number_stops_a_stream_only_for_a_while() {
        let mut window = Window::default();
        assert!(window.admit(Time::ZERO, 1 << 20));
        assert!(!window.admit(Time::ZERO + STUCK / 2, 5));
        assert!(window.admit(Time::ZERO + STUCK, 6));
        assert!(!window.admit(Time::ZERO + STUCK, 6));
    }
}
