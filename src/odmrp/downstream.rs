//! The neighbours that have named this node as their way to a stream's source.

use crate::base::{ExpiringMap, NodeId, Time};
use crate::wire::odmrp::Members;

/// Further ones still hear what is broadcast for these.
const MAX_NEIGHBORS: usize = 256;

#[derive(Debug)]
struct Branch {
    round: u16,
    members: Members,
}

#[derive(Debug)]
pub(super) struct Downstream(ExpiringMap<NodeId, Branch>);

impl Downstream {
    pub fn new() -> Self {
        Self(ExpiringMap::new(MAX_NEIGHBORS))
    }

    pub fn add(&mut self, now: Time, node: NodeId, (round, until): (u16, Time), members: Members) {
        self.0.insert(now, node, until, Branch { round, members });
    }

    /// Tells whether it was there.
    pub fn remove(&mut self, node: NodeId) -> bool {
        self.0.remove(&node).is_some()
    }

    pub fn contains(&self, now: Time, node: NodeId) -> bool {
        self.0.get(now, &node).is_some()
    }

    pub fn nodes(&self, now: Time) -> impl Iterator<Item = NodeId> {
        self.0.iter(now).map(|(&node, _)| node)
    }

    pub fn is_empty(&self, now: Time) -> bool {
        self.nodes(now).next().is_none()
    }

    /// Only such a branch is worth a reply of this node's own. Older ones are left to lapse.
    pub fn has_replied_in(&self, now: Time, round: u16) -> bool {
        self.0.iter(now).any(|(_, branch)| branch.round == round)
    }

    /// The lowest addresses among `own` and the members behind the branches. The round before counts
    /// too, so that the list does not change as each round's replies come in.
    pub fn members(&self, now: Time, round: u16, own: Option<NodeId>) -> Members {
        let branches = self.0.iter(now).map(|(_, branch)| branch);
        let recent = branches.filter(|branch| round.wrapping_sub(branch.round) <= 1);
        let mut members = Members::from_iter(own);
        for &node in recent.flat_map(|branch| &branch.members) {
            if let Err(place) = members.binary_search(&node)
                && place < members.capacity()
            {
                members.truncate(members.capacity() - 1);
                members.insert(place, node);
            }
        }
        members
    }
}
