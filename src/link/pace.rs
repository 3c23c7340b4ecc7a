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
/// A young link's cost moves unclamped, so fewer moves take it as far. The pause after one is a
/// tenth of the longest, but leaves room for two more within the link's youth.
const LONGEST_YOUNG: Duration = Duration::from_secs(6);
/// A flood costs more in a larger mesh, so a cost may be further off before it moves.
const SLACK_PER_NODE: f64 = 0.001;
const MAX_SLACK: f64 = 0.25;

#[derive(Debug, Default)]
pub(super) struct Pace {
    pause: Duration,
    longest: Duration,
    next: Time,
    slack: f64,
}

impl Pace {
    pub fn set_mesh_size(&mut self, nodes: usize) {
        let nodes = nodes.saturating_sub(FEW_NODES) as u32;
        self.longest = LONGEST_PER_NODE * nodes;
        self.slack = MAX_SLACK.min(SLACK_PER_NODE * f64::from(nodes));
    }

    /// The relative error of a cost that is not worth a flood in a mesh of this size.
    pub fn slack(&self) -> f64 {
        self.slack
    }

    /// The first moment at which costs may move again.
    pub fn next(&self) -> Time {
        self.next
    }

    pub fn handle_move(&mut self, now: Time, young: bool) {
        let least = LONGEST_YOUNG.min(self.longest / 10) * u32::from(young);
        let pause = (self.pause * 3 / 2).saturating_sub((now - self.next) / 2);
        self.pause = pause.clamp(least, self.longest).max(SHORTEST);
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
            pace.handle_move(now, false);
            (pace.next() - now).as_millis()
        };
        let pauses = [0, 0, 0, 0, 0, 0, 60].map(&mut pause_after);
        assert_eq!(pauses, [1000, 1500, 2250, 3375, 4000, 4000, 1000]);
    }
}
