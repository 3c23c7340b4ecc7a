//! When this node issues editions of its own, and under which numbers.
//!
//! Sequence numbers start anywhere. If the mesh still holds later ones, from before a restart or
//! from damage, they come back here, and a new edition is issued just past them.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng as _;

use super::record::{Subject, flooded};
use crate::airtime::{Outbox, Priority};
use crate::base::{Map, NodeId, Rng, Time, Timer, is_newer};
use crate::wire::Body;

/// Lets the changes of one event share an edition.
const GATHER: Duration = Duration::from_millis(10);
/// Further than the messages of any one edition reach.
const EDITION_SPAN: u16 = 64;

#[derive(Debug, Default)]
pub(super) struct Origin {
    /// The next sequence number of each subject.
    next: Map<Subject, u16>,
    /// The subjects whose last edition is out of date, and how much that matters.
    outdated: Map<Subject, Priority>,
    /// The subjects on which the mesh holds an edition that would displace this node's.
    contested: BTreeSet<Subject>,
    timer: Timer,
}

impl Origin {
    /// `None` means that the last edition is right after all.
    pub fn set_outdated(&mut self, now: Time, subject: Subject, priority: Option<Priority>) {
        match priority.max(
            self.contested
                .contains(&subject)
                .then_some(Priority::Topology),
        ) {
            None => _ = self.outdated.shift_remove(&subject),
            Some(priority) => {
                if self.outdated.insert(subject, priority) < Some(priority) {
                    self.timer.no_later_than(now + GATHER);
                }
            }
        }
    }

    /// Makes the next edition displace one with the number `seen`.
    pub fn outbid(&mut self, now: Time, subject: Subject, seen: u16) {
        self.contested.insert(subject);
        self.set_outdated(now, subject, None);
        let past = seen.wrapping_add(EDITION_SPAN);
        let next = self.next.entry(subject).or_insert(past);
        if is_newer(past, *next) {
            *next = past;
        }
    }

    /// The subject whose edition is now due and paid for, the most urgent first.
    pub fn poll(&mut self, now: Time, outbox: &mut Outbox) -> Option<Subject> {
        if !self.timer.fire(now) {
            return None;
        }
        let (&subject, &priority) = self.outdated.iter().rev().max_by_key(|(_, p)| **p)?;
        if !outbox.start_flood(now, priority) {
            self.timer = Timer::at(outbox.next_flood(now, priority));
            return None;
        }
        self.timer = Timer::at(now);
        self.outdated.shift_remove(&subject);
        self.contested.remove(&subject);
        Some(subject)
    }

    /// The messages of a new edition, back to back.
    pub fn issue(
        &mut self,
        (origin, subject): (NodeId, Subject),
        rng: &mut Rng,
        compose: impl FnOnce(&mut Draft),
    ) -> Vec<u8> {
        let next = self.next.entry(subject).or_insert_with(|| rng.random());
        let mut draft = Draft {
            origin,
            next: *next,
            messages: Vec::new(),
        };
        compose(&mut draft);
        *next = draft.next;
        draft.messages
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}

/// An edition that is being composed.
pub(crate) struct Draft {
    origin: NodeId,
    next: u16,
    messages: Vec<u8>,
}

impl Draft {
    /// The number that the next message gets.
    pub fn sequence(&self) -> u16 {
        self.next
    }

    pub fn push<B: Body>(&mut self, body: &B) {
        self.push_with(B::KIND as u8, |out| body.write(out));
    }

    pub(super) fn push_with(&mut self, kind: u8, body: impl FnOnce(&mut Vec<u8>)) {
        flooded(self.origin, self.next).write(kind, &mut self.messages, body);
        self.next = self.next.wrapping_add(1);
    }
}
