//! Places nodes so that distance on the page follows distance in hops.
//!
//! The method is Zheng, Pawar and Goodman's "Graph Drawing by Stochastic Gradient Descent" (2018).

use std::collections::BTreeSet;
use std::f64::consts::TAU;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng as _, SeedableRng};

use crate::base::Rng;

/// Time and memory go with the square of the nodes: 200 take an instant, and this many seconds.
pub(in crate::cli) const MAX_NODES: usize = 2000;
/// The least distance between two nodes, where that from a node to its nearest is typically 1.
const CLEARANCE: f64 = 0.8;
/// Enough for grids and community maps of a few hundred nodes to come out untangled.
const ROUNDS: i32 = 30;
/// The last step size, small enough to leave a line of nodes straight.
const LAST_STEP: f64 = 0.01;
/// Pushing nodes apart stops when none is too close, or after this many passes.
const SPREADING_PASSES: usize = 200;
/// Spots that are tried for a node that joins a finished layout.
const CANDIDATE_SPOTS: usize = 200;

pub(in crate::cli) type Point = [f64; 2];

/// A point for each node, with the least of each coordinate at 0. The same graph gives the same.
pub(in crate::cli) fn place(count: usize, edges: &[[usize; 2]]) -> Vec<Point> {
    let mut rng = Rng::seed_from_u64(0);
    let mut points: Vec<Point> = (0..count).map(|_| [rng.random(), rng.random()]).collect();
    let mut pairs = distances(count, edges);
    let diameter = pairs.iter().map(|pair| pair.hops).fold(1.0, f64::max);
    let first_step = diameter * diameter;
    let decay = (LAST_STEP / first_step).powf(1.0 / f64::from(ROUNDS - 1));
    for round in 0..ROUNDS {
        let step = first_step * decay.powi(round);
        pairs.shuffle(&mut rng);
        for &Pair { ends, hops } in &pairs {
            relax_pair(&mut points, ends, hops, (step / (hops * hops)).min(1.0));
        }
    }
    rotate_to_horizontal(&mut points);
    spread(&mut points);
    for axis in 0..2 {
        let least = points.iter().map(|p| p[axis]).fold(f64::MAX, f64::min);
        points.iter_mut().for_each(|p| p[axis] -= least);
    }
    points
}

/// A point for each node, where those that are `held` stay exactly where they are.
pub(in crate::cli) fn fit_in(held: &[Option<Point>], edges: &[[usize; 2]]) -> Vec<Point> {
    let mut rng = Rng::seed_from_u64(0);
    let mut points = held.to_vec();
    let placed_neighbours = |points: &[Option<Point>], node: usize| -> Vec<Point> {
        let ends = edges.iter().filter(|ends| ends.contains(&node));
        ends.filter_map(|&[a, b]| points[a + b - node]).collect()
    };
    let mut newcomers: Vec<_> = (0..held.len()).filter(|&n| held[n].is_none()).collect();
    while !newcomers.is_empty() {
        // One that has a placed neighbour goes first, so that a chain grows outwards.
        let is_linked = |&node: &usize| !placed_neighbours(&points, node).is_empty();
        let node = newcomers.remove(newcomers.iter().position(is_linked).unwrap_or(0));
        let others: Vec<_> = points.iter().flatten().copied().collect();
        let neighbours = placed_neighbours(&points, node);
        points[node] = Some(free_spot(&neighbours, &others, &mut rng));
    }
    points.into_iter().flatten().collect()
}

/// The best of some random spots: clear of `others`, and about a link's length from `neighbours`.
fn free_spot(neighbours: &[Point], others: &[Point], rng: &mut Rng) -> Point {
    let anchors = if neighbours.is_empty() {
        others
    } else {
        neighbours
    };
    let cost = |spot: Point| -> f64 {
        let stretch = (neighbours.iter()).map(|&it| (distance(spot, it) - 1.0).powi(2));
        let crowding = (others.iter()).map(|&it| (CLEARANCE / distance(spot, it)).powi(8));
        stretch.chain(crowding).sum()
    };
    let spots = (0..CANDIDATE_SPOTS).map(|_| {
        let [x, y] = anchors.choose(rng).copied().unwrap_or_default();
        let (sin, cos) = rng.random_range(0.0..TAU).sin_cos();
        let radius = rng.random_range(CLEARANCE..2.0);
        let spot = [x + radius * cos, y + radius * sin];
        (cost(spot), spot)
    });
    let best = spots.min_by(|a, b| a.0.total_cmp(&b.0));
    best.map(|(_, spot)| spot).unwrap_or_default()
}

pub(in crate::cli) fn distance(a: Point, b: Point) -> f64 {
    let [x, y] = [a[0] - b[0], a[1] - b[1]];
    (x * x + y * y).sqrt().max(1e-9)
}

struct Pair {
    ends: [usize; 2],
    hops: f64,
}

/// Every pair once. Each island counts as linked to the rim of the largest, so that it is drawn close
/// by and leaves the page to the rest.
fn distances(count: usize, edges: &[[usize; 2]]) -> Vec<Pair> {
    let mut neighbours = vec![Vec::new(); count];
    for &[a, b] in edges {
        neighbours[a].push(b);
        neighbours[b].push(a);
    }
    let mut islands = islands(&neighbours);
    islands.sort_by_key(Vec::len);
    if let Some(rim) = islands.pop().and_then(|mut largest| largest.pop()) {
        for island in islands {
            neighbours[rim].push(island[0]);
            neighbours[island[0]].push(rim);
        }
    }
    let pairs_of = |from| {
        let earlier = breadth_first(&neighbours, from).into_iter();
        (earlier.filter(move |&(to, _)| to < from)).map(move |(to, hops)| Pair {
            ends: [from, to],
            hops,
        })
    };
    (0..count).flat_map(pairs_of).collect()
}

/// The connected components, each in order of distance from its first node.
fn islands(neighbours: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let mut unvisited = BTreeSet::from_iter(0..neighbours.len());
    let mut islands = Vec::new();
    while let Some(&first) = unvisited.first() {
        let island = breadth_first(neighbours, first).into_iter();
        let nodes = island.filter_map(|(node, _)| unvisited.take(&node));
        islands.push(nodes.collect());
    }
    islands
}

/// The nodes that `from` reaches, nearest first, each with its distance in hops.
fn breadth_first(neighbours: &[Vec<usize>], from: usize) -> Vec<(usize, f64)> {
    let mut seen = vec![false; neighbours.len()];
    seen[from] = true;
    let (mut reached, mut next) = (vec![(from, 0.0)], 0);
    while let Some(&(node, hops)) = reached.get(next) {
        for &neighbour in &neighbours[node] {
            if !std::mem::replace(&mut seen[neighbour], true) {
                reached.push((neighbour, hops + 1.0));
            }
        }
        next += 1;
    }
    reached
}

/// Moves two nodes along the line between them, `share` of the way to being `wanted` apart.
fn relax_pair(points: &mut [Point], [a, b]: [usize; 2], wanted: f64, share: f64) {
    let (from, to) = (points[a], points[b]);
    let pull = share * (1.0 - wanted / distance(from, to)) / 2.0;
    let shift = [0, 1].map(|axis| (to[axis] - from[axis]) * pull);
    points[a] = [from[0] + shift[0], from[1] + shift[1]];
    points[b] = [to[0] - shift[0], to[1] - shift[1]];
}

/// Turns the principal axis to the horizontal, since screens are wider than they are tall.
fn rotate_to_horizontal(points: &mut [Point]) {
    let mean =
        |of: &dyn Fn(&Point) -> f64| points.iter().map(of).sum::<f64>() / points.len() as f64;
    let (x, y) = (mean(&|p| p[0]), mean(&|p| p[1]));
    let covariance = mean(&|p| (p[0] - x) * (p[1] - y));
    let excess = mean(&|p| (p[0] - x).powi(2) - (p[1] - y).powi(2));
    let (sin, cos) = ((2.0 * covariance).atan2(excess) / 2.0).sin_cos();
    for p in points {
        *p = [p[0] * cos + p[1] * sin, p[1] * cos - p[0] * sin];
    }
}

/// Makes room for labels: a room full of laptops, all one hop apart, would else be a single blot.
fn spread(points: &mut [Point]) {
    let nearest_to = |a: usize| {
        let others = (0..points.len()).filter(|&b| b != a);
        others
            .map(|b| distance(points[a], points[b]))
            .fold(1.0, f64::min)
    };
    let mut nearest: Vec<_> = (0..points.len()).map(nearest_to).collect();
    nearest.sort_by(f64::total_cmp);
    // The floor keeps a hub's many leaves from blowing up all the rest.
    let unit = nearest
        .get(nearest.len() / 2)
        .map_or(1.0, |median| median.max(0.4));
    points.iter_mut().for_each(|p| *p = p.map(|v| v / unit));
    for _ in 0..SPREADING_PASSES {
        let mut crowded = false;
        for a in 0..points.len() {
            for b in 0..a {
                if distance(points[a], points[b]) < CLEARANCE {
                    // Going a little too far settles much sooner.
                    relax_pair(points, [a, b], CLEARANCE * 1.1, 1.0);
                    crowded = true;
                }
            }
        }
        if !crowded {
            return;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_comes_out_level_and_in_order() {
        let edges: Vec<_> = (1..10).map(|i| [i - 1, i]).collect();
        let points = place(10, &edges);
        assert!(points.is_sorted_by_key(|p| p[0]) || points.is_sorted_by_key(|p| -p[0]));
        assert!(points.iter().all(|p| p[1] < 1.0), "{points:?}");
    }

    #[test]
    fn an_island_is_drawn_beside_the_rest() {
        let edges: Vec<_> = (2..20).map(|i| [i - 1, i]).collect();
        let points = place(20, &edges);
        assert!(points[1..].iter().any(|&p| distance(p, points[0]) < 2.0));
    }

    #[test]
    fn nodes_keep_clear_of_each_other_in_cliques_stars_and_islands() {
        for count in [0, 1, 2, 60] {
            let all: Vec<_> = (0..count)
                .flat_map(|a| (0..a).map(move |b| [a, b]))
                .collect();
            let star: Vec<_> = (1..count).map(|leaf| [0, leaf]).collect();
            for edges in [&all[..], &star, &[]] {
                let points = place(count, edges);
                assert!(points.iter().flatten().all(|v| (0.0..30.0).contains(v)));
                assert!(
                    all.iter()
                        .all(|&[a, b]| distance(points[a], points[b]) >= CLEARANCE)
                );
            }
        }
    }
}
