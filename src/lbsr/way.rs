//! Arithmetic on ways: lists of the nodes after some start, up to and including an end.

use crate::base::NodeId;
use crate::olsr::Routes;
use crate::wire::{Loop, Path};

/// The way that `walk` takes from `start`, less every stretch that comes back to where it began.
pub(super) fn straighten(start: NodeId, walk: impl Iterator<Item = NodeId>) -> Vec<NodeId> {
    let mut way = Vec::new();
    for node in walk {
        match way.iter().position(|&earlier| earlier == node) {
            Some(index) => way.truncate(index + 1),
            None if node == start => way.clear(),
            None => way.push(node),
        }
    }
    way
}

/// Takes OLSR's route to the last node of `way` that it has one to, unless that is longer.
pub(super) fn shorten(me: NodeId, way: Vec<NodeId>, routes: &Routes) -> Vec<NodeId> {
    let Some(last) = way.iter().rposition(|&node| routes.get(node).is_some()) else {
        return way;
    };
    let rest = way[last + 1..].iter().copied();
    let by_olsr = straighten(me, routes.path(way[last]).into_iter().chain(rest));
    if by_olsr.len() <= way.len() {
        by_olsr
    } else {
        way
    }
}

/// What is left of `way` after `me`. A node that is not on it is at its start.
pub(super) fn ahead(me: NodeId, way: &[NodeId]) -> &[NodeId] {
    let here = way.iter().position(|&node| node == me);
    &way[here.map_or(0, |index| index + 1)..]
}

/// The destination and the relays before it, if a header can hold them.
pub(super) fn source_route(way: &[NodeId]) -> Option<(NodeId, Path)> {
    let (&destination, relays) = way.split_last()?;
    Some((destination, Path::try_from(relays).ok()?))
}

impl Loop {
    /// The end of the way out. An empty one, which no search gives, ends at nobody.
    pub(super) fn turn(&self) -> NodeId {
        self.out.last().copied().unwrap_or(NodeId::ALL)
    }

    /// The same loop from `origin` with its turn at `target`, if it passes there.
    pub(super) fn turned_at(&self, origin: NodeId, target: NodeId) -> Option<Self> {
        let turn = self.nodes().position(|node| node == target)? + 1;
        Some(Self {
            out: straighten(origin, self.nodes().take(turn)),
            back: straighten(target, self.nodes().skip(turn)),
        })
    }

    /// Whether packets can be sent along both halves.
    pub(super) fn fits(&self) -> bool {
        source_route(&self.out).is_some() && source_route(&self.back).is_some()
    }

    /// Whether it leads from `origin` to `turn` and back.
    pub(super) fn joins(&self, origin: NodeId, turn: NodeId) -> bool {
        origin != turn && self.out.last() == Some(&turn) && self.back.last() == Some(&origin)
    }

    /// The same loop as its turn sees it.
    pub(super) fn swapped(self) -> Self {
        Self {
            out: self.back,
            back: self.out,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn way(nodes: &[u32]) -> Vec<NodeId> {
        nodes.iter().copied().map(NodeId).collect()
    }

    #[test]
    fn a_loop_that_visits_nodes_twice_gives_two_straight_ways() {
        let walk = Loop {
            out: way(&[1, 2, 3, 4]),
            back: way(&[5, 4, 1, 6, 0]),
        };
        let turned = walk.turned_at(NodeId(0), NodeId(3)).unwrap();
        assert_eq!(turned.out, way(&[1, 2, 3]));
        assert_eq!(turned.back, way(&[4, 1, 6, 0]));
        assert_eq!(walk.turned_at(NodeId(0), NodeId(9)), None);
    }
}
