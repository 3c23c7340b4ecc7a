//! Nodes on a plane: their places, their ranges and how they move.

use std::f64::consts::FRAC_PI_4;
use std::ops::RangeInclusive;
use std::time::Duration;

use rand::{Rng as _, SeedableRng};

use super::{Graph, Link, secs};
use crate::base::Rng;

/// Metres from the field's lower left corner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Point {
    pub x: f64,
    pub y: f64,
}

impl Point {
    pub fn distance(self, other: Self) -> f64 {
        ((self.x - other.x).powi(2) + (self.y - other.y).powi(2)).sqrt()
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Station {
    pub at: Point,
    /// How far it is heard, in metres. Unequal ranges make one-way links.
    pub range: f64,
}

/// A square with stations on it.
#[derive(Clone, Debug)]
pub(super) struct Field {
    pub side: f64,
    pub stations: Vec<Station>,
}

impl Field {
    /// Places and ranges are uniform.
    pub fn random(nodes: usize, side: f64, ranges: RangeInclusive<f64>, seed: u64) -> Self {
        let mut rng = Rng::seed_from_u64(seed);
        let station = |_| Station {
            at: Point {
                x: side * rng.random::<f64>(),
                y: side * rng.random::<f64>(),
            },
            range: rng.random_range(ranges.clone()),
        };
        let stations = (0..nodes).map(station).collect();
        Self { side, stations }
    }

    /// A copy of `link` from each station to every other within its range.
    pub fn graph(&self, link: Link) -> Graph {
        let reach = |(from, sender): (usize, &Station)| {
            let others = self.stations.iter().enumerate();
            others
                .filter(|(to, other)| *to != from && sender.at.distance(other.at) <= sender.range)
                .map(|(to, _)| (to, link))
                .collect()
        };
        Graph {
            out: self.stations.iter().enumerate().map(reach).collect(),
            stations: self.stations.clone(),
        }
    }
}

/// Links are drawn anew this often as stations move. At 100 km/h a station moves 3 m meanwhile.
pub(super) const STEP: Duration = Duration::from_millis(100);

pub(super) trait Movement {
    /// Moves on by one [`STEP`].
    fn step(&mut self) -> Graph;
}

/// Suzuki and Sato's movement: every 5 s each station picks one of eight directions, or stays.
pub(super) struct Walk {
    field: Field,
    link: Link,
    /// Metres a second.
    mean_speed: f64,
    /// Metres a step.
    strides: Vec<Point>,
    steps: u128,
    rng: Rng,
}

impl Walk {
    const LEG: Duration = secs(5);

    /// Speeds are uniform from 0 to twice `mean_speed`, in metres a second.
    pub fn new(field: Field, link: Link, mean_speed: f64, seed: u64) -> Self {
        Self {
            field,
            link,
            mean_speed,
            strides: Vec::new(),
            steps: 0,
            rng: Rng::seed_from_u64(!seed),
        }
    }

    fn stride(&mut self) -> Point {
        let direction = self.rng.random_range(0..9_u8);
        let speed = 2.0 * self.mean_speed * self.rng.random::<f64>();
        let length = speed * STEP.as_secs_f64() * f64::from(direction < 8);
        let (sin, cos) = (f64::from(direction) * FRAC_PI_4).sin_cos();
        Point {
            x: length * cos,
            y: length * sin,
        }
    }
}

impl Movement for Walk {
    /// Stations bounce off the edges.
    fn step(&mut self) -> Graph {
        if (self.steps).is_multiple_of(Self::LEG.as_millis() / STEP.as_millis()) {
            let stations = 0..self.field.stations.len();
            self.strides = stations.map(|_| self.stride()).collect();
        }
        self.steps += 1;
        let side = self.field.side;
        for (station, stride) in self.field.stations.iter_mut().zip(&mut self.strides) {
            let at = &mut station.at;
            for (place, stride) in [(&mut at.x, &mut stride.x), (&mut at.y, &mut stride.y)] {
                if !(0.0..=side).contains(&(*place + *stride)) {
                    *stride = -*stride;
                }
                *place = (*place + *stride).clamp(0.0, side);
            }
        }
        self.field.graph(self.link)
    }
}
