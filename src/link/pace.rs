//! How often this node's link costs may move.
//!
//! Each move is a flood, and floods collide and so move more costs. On a radio that feeds itself
//! unless the nodes together keep within a budget. A lone change is still followed quickly, since
//! the pause grows only while moves keep coming.

use std::time::Duration;

use crate::base::Time;

/// The unit of time in which a cost may move by the LMR factor.
const SHORTEST: Duration = Duration::from_secs(1);
/// At the longest pause, the whole mesh floods four changes of cost a second.
const LONGEST_PER_NODE: Duration = Duration::from_millis(250);
/// A mesh this small can afford every move.
const FEW_NODES: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Pace {
    pause: Duration,
    longest: Duration,
    next: Time,
}

impl Pace {
    pub fn set_mesh_size(&mut self, nodes: usize) {
        self.longest = LONGEST_PER_NODE * nodes.saturating_sub(FEW_NODES) as u32;
    }

    /// The first moment at which costs may move again.
    pub fn next(&self) -> Time {
        self.next
    }

    pub fn handle_move(&mut self, now: Time) {
        let pause = (self.pause * 3 / 2).saturating_sub((now - self.next) / 2);
        self.pause = pause.min(self.longest).max(SHORTEST);
        self.next = now + self.pause;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pause_grows_while_costs_keep_moving_and_shrinks_in_a_lull() {
        let mut pace = Pace::default();
        pace.set_mesh_size(FEW_NODES + 16);
        let mut pause_after = |lull: u64| {
            let now = pace.next() + Duration::from_secs(lull);
            pace.handle_move(now);
            (pace.next() - now).as_millis()
        };
        let pauses = [0, 0, 0, 0, 0, 0, 60].map(&mut pause_after);
        assert_eq!(pauses, [1000, 1500, 2250, 3375, 4000, 4000, 1000]);
    }
}
