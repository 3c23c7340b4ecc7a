//! Events in order of time.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use crate::base::Time;

/// Events of one moment come out in the order in which they went in, so that runs repeat.
pub(super) struct EventQueue<E> {
    heap: BinaryHeap<Entry<E>>,
    added: u64,
}

impl<E> EventQueue<E> {
    pub fn new() -> Self {
        Self {
            heap: BinaryHeap::new(),
            added: 0,
        }
    }

    pub fn add(&mut self, at: Time, event: E) {
        self.added += 1;
        let key = (at, self.added);
        self.heap.push(Entry { key, event });
    }

    /// When the first event is due.
    pub fn next(&self) -> Time {
        self.heap.peek().map_or(Time::NEVER, |entry| entry.key.0)
    }

    pub fn pop(&mut self) -> Option<E> {
        self.heap.pop().map(|entry| entry.event)
    }
}

struct Entry<E> {
    key: (Time, u64),
    event: E,
}

/// Reversed, since the heap gives its greatest entry first.
impl<E> Ord for Entry<E> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.key.cmp(&self.key)
    }
}

impl<E> PartialOrd for Entry<E> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<E> PartialEq for Entry<E> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<E> Eq for Entry<E> {}
