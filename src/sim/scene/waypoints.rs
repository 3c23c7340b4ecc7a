//! Movement by random waypoint: pause, pick a place and a speed, go there, and again.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::stream::Stream;
use crate::sim::field::{Movement, STEP};
use crate::sim::{Field, Graph, Link, Point, secs};

const PAUSE: Duration = secs(2);
/// ns-3 gives each walker four streams: its speed, its pause, and a goal's two coordinates.
const STREAMS: u64 = 4;

/// A straight way, which ends with a pause. Times are seconds.
#[derive(Clone, Copy)]
struct Leg {
    from: Point,
    to: Point,
    begins: f64,
    lasts: f64,
}

impl Leg {
    fn ends(&self) -> f64 {
        self.begins + self.lasts + PAUSE.as_secs_f64()
    }

    fn place(&self, now: f64) -> Point {
        let done = ((now - self.begins) / self.lasts.max(f64::MIN_POSITIVE)).min(1.0);
        Point {
            x: self.from.x + done * (self.to.x - self.from.x),
            y: self.from.y + done * (self.to.y - self.from.y),
        }
    }
}

pub(super) struct Waypoints {
    field: Field,
    /// The corner opposite the origin.
    corner: Point,
    /// Metres a second.
    speeds: RangeInclusive<f64>,
    walkers: Vec<(Leg, Stream)>,
    goals: [Stream; 2],
    now: Duration,
}

impl Waypoints {
    pub fn new(field: Field, corner: Point, speeds: RangeInclusive<f64>, seed: u64) -> Self {
        let stand = |at| Leg {
            from: at,
            to: at,
            begins: 0.0,
            lasts: 0.0,
        };
        let numbered = field.stations.iter().zip(0..);
        let walkers = numbered.map(|(s, i)| (stand(s.at), Stream::new(1 + STREAMS * i, seed)));
        // All share the goals of the last walker.
        let last = STREAMS * field.stations.len() as u64;
        Self {
            walkers: walkers.collect(),
            goals: [last - 1, last].map(|number| Stream::new(number, seed)),
            field,
            corner,
            speeds,
            now: Duration::ZERO,
        }
    }
}

impl Movement for Waypoints {
    fn step(&mut self) -> Graph {
        let now = self.now.as_secs_f64();
        self.now += STEP;
        let mut rested = Vec::from_iter(self.walkers.iter_mut().filter(|w| w.0.ends() <= now));
        rested.sort_by(|a, b| a.0.ends().total_cmp(&b.0.ends()));
        for (leg, speeds) in rested {
            let to = Point {
                x: self.goals[0].uniform(0.0, self.corner.x),
                y: self.goals[1].uniform(0.0, self.corner.y),
            };
            let speed = speeds.uniform(*self.speeds.start(), *self.speeds.end());
            *leg = Leg {
                from: leg.to,
                to,
                begins: leg.ends(),
                lasts: leg.to.distance(to) / speed,
            };
        }
        for (station, (leg, _)) in self.field.stations.iter_mut().zip(&self.walkers) {
            station.at = leg.place(now);
        }
        self.field.graph(Link::CLEAN)
    }
}
