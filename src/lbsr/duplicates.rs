//! What a node has already passed on in a search, so that it passes on only news.

use crate::base::{Map, NodeId};

/// Enough for a search that finds a thousand nodes which two-way links do not reach.
const CAP: usize = 4096;

/// What a message is for. Two with the same purpose have the same effect, whatever their loops.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Purpose {
    /// Brings the origin a loop through the target that packets can take.
    Found,
    /// Tells the origin of a node that has a way home: in a roll call, or if that is too long.
    Answer(NodeId),
    /// Asks the origin to give a node a way home.
    Return(NodeId),
    /// Gives a node a way home.
    Confirm(NodeId),
    /// Gives the target the loop that was chosen.
    Stop,
}

/// For each purpose, the fewest hops that a message had left when it was passed on.
#[derive(Debug, Default)]
pub(super) struct DuplicateSet(Map<Purpose, usize>);

impl DuplicateSet {
    /// Whether to pass on a message. It gives way only to one that had no further to go, so two
    /// that cross cannot end each other.
    pub fn is_news(&mut self, purpose: Purpose, hops_left: usize) -> bool {
        let is_final = matches!(purpose, Purpose::Found | Purpose::Stop);
        if !is_final && (self.is_over() || self.0.len() >= CAP) {
            return false;
        }
        let fewest = self.0.entry(purpose).or_insert(usize::MAX);
        let is_news = hops_left < *fewest;
        *fewest = hops_left.min(*fewest);
        is_news
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether the target is known to have been found.
    pub fn is_over(&self) -> bool {
        self.0.contains_key(&Purpose::Found)
    }
}
