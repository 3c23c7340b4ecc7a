//! Serial numbers from origin to destination, so that a rerouted packet is not delivered twice.

use std::time::Duration;

use crate::base::{DropReason, ExpiringMap, NodeId, Time};
use crate::wire::FlowTag;

const MAX_ORIGINS: usize = 1024;
/// Longer than any packet is under way.
const KEPT: Duration = Duration::from_secs(10);
/// A packet may be overtaken by 8,128 others, which is more than the queues of its path hold.
const WORDS: u32 = 128;
const BITS: u32 = u64::BITS;
/// A serial this many words behind is from an origin that has started anew.
const RESTART: u32 = 1 << 14;

/// The serials that have come from one origin.
#[derive(Debug)]
struct Window {
    /// The first serial of the newest word.
    top: u32,
    words: Box<[u64; WORDS as usize]>,
    /// Until when an original may have come with no serial, by way of a released relay.
    blind_until: Time,
}

impl Window {
    /// Tells whether `serial` is new. `None` if it is too old to tell.
    fn insert(&mut self, serial: u32) -> Option<bool> {
        let (start, index) = (serial - serial % BITS, |s: u32| (s / BITS % WORDS) as usize);
        match self.top.wrapping_sub(start) / BITS {
            ..WORDS => {}
            WORDS..RESTART => return None,
            _ => {
                for step in 0..(start.wrapping_sub(self.top) / BITS).min(WORDS) {
                    self.words[index(start.wrapping_sub(step * BITS))] = 0;
                }
                self.top = start;
            }
        }
        let (word, bit) = (&mut self.words[index(serial)], 1 << (serial % BITS));
        Some(std::mem::replace(word, *word | bit) & bit == 0)
    }
}

#[derive(Debug)]
pub(crate) struct Serials {
    /// By the last byte of the destination. Sharing a counter only shortens a window.
    next: [u32; 256],
    seen: ExpiringMap<NodeId, Window>,
}

impl Serials {
    /// `first` must be random, so that a node's serials do not repeat those of its last run.
    pub(super) fn new(first: u32) -> Self {
        Self {
            next: [first; 256],
            seen: ExpiringMap::new(MAX_ORIGINS),
        }
    }

    /// The first of `count` serials for packets to `destination`.
    pub(super) fn take(&mut self, destination: NodeId, count: usize) -> u32 {
        let next = &mut self.next[usize::from(destination.0 as u8)];
        std::mem::replace(next, next.wrapping_add(count as u32))
    }

    /// Checks a packet that has reached its destination. In doubt, an original passes and a
    /// rerouted one does not.
    pub fn check(
        &mut self,
        now: Time,
        origin: NodeId,
        tag: Option<FlowTag>,
    ) -> Result<(), DropReason> {
        let window = self.seen.renew(now, origin, now + KEPT, || Window {
            top: tag.map_or(0, |tag| tag.serial - tag.serial % BITS),
            words: Box::new([0; WORDS as usize]),
            blind_until: Time::ZERO,
        });
        let is_new = match (window, tag) {
            (Some(window), Some(tag)) if tag.rerouted && now < window.blind_until => false,
            (Some(window), Some(tag)) => window.insert(tag.serial).unwrap_or(!tag.rerouted),
            (Some(window), None) => {
                window.blind_until = now + KEPT;
                true
            }
            (None, tag) => tag.is_none_or(|tag| !tag.rerouted),
        };
        is_new.then_some(()).ok_or(DropReason::Duplicate)
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.seen.expire(now);
    }

    pub(super) fn len(&self) -> usize {
        self.seen.len()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::wire::Flow;

    fn passes(serials: &mut Serials, serial: Option<u32>, rerouted: bool) -> bool {
        let tag = serial.map(|serial| FlowTag {
            flow: Flow::default(),
            serial,
            rerouted,
        });
        serials.check(Time::ZERO, NodeId(1), tag).is_ok()
    }

    proptest! {
        #[test]
        fn it_agrees_with_a_set(
            first in prop_oneof![any::<u32>(), Just(u32::MAX - 9000)],
            steps in prop::collection::vec((0..80u32, any::<bool>()), 0..400),
        ) {
            let (mut serials, mut seen) = (Serials::new(0), BTreeSet::new());
            for (index, (step, rerouted)) in (0..).zip(steps) {
                let serial = first.wrapping_add((index + step) * 100);
                prop_assert_eq!(passes(&mut serials, Some(serial), rerouted), seen.insert(serial));
            }
        }
    }

    #[test]
    fn in_doubt_only_originals_pass() {
        let mut serials = Serials::new(0);
        assert!(passes(&mut serials, Some(50_000), false));
        assert!(!passes(&mut serials, Some(1), true));
        assert!(passes(&mut serials, Some(1), false));
        assert!(passes(&mut serials, None, false));
        assert!(!passes(&mut serials, Some(50_001), true));
    }
}
