//! Keeps nodes where they are from one snapshot to the next.
//!
//! A lost link or node moves nothing, and a newcomer is fitted in among the others. All is laid out
//! afresh only when the mesh has outgrown its picture.

use std::collections::BTreeMap;

use crate::base::NodeId;
use crate::cli::topology::layout::{self, Point};

/// The share of the nodes that may be newcomers since the last fresh layout.
const MAX_NEWCOMERS: f64 = 0.3;
/// How far the links' mean square length may grow, as moving nodes stretch them across the page.
const MAX_STRETCH: f64 = 1.6;

#[derive(Default)]
pub(super) struct Placement {
    /// Nodes that have left are here too until the next fresh layout, so they return to their places.
    points: BTreeMap<NodeId, Point>,
    /// The number of nodes and the links' mean square length at the last fresh layout.
    laid_out: usize,
    mean_square: f64,
}

impl Placement {
    /// A point for each of `nodes`. The ends of `edges` are indices into `nodes`.
    pub fn update(&mut self, nodes: &[NodeId], edges: &[[usize; 2]]) -> Vec<Point> {
        let held: Vec<_> = (nodes.iter().map(|node| self.points.get(node).copied())).collect();
        let known = self.points.len() + held.iter().filter(|point| point.is_none()).count();
        let fitted = ((known - self.laid_out) as f64 <= MAX_NEWCOMERS * known as f64)
            .then(|| layout::fit_in(&held, edges))
            .filter(|points| mean_square(points, edges) <= MAX_STRETCH * self.mean_square);
        let points = fitted.unwrap_or_else(|| {
            let mut points = layout::place(nodes.len(), edges);
            mirror_to_match(&mut points, &held);
            self.points.clear();
            (self.laid_out, self.mean_square) = (nodes.len(), mean_square(&points, edges));
            points
        });
        (self.points).extend(nodes.iter().copied().zip(points.iter().copied()));
        points
    }

    /// The least and the greatest corner of all the places that are held.
    pub fn bounds(&self) -> [Point; 2] {
        [f64::min, f64::max].map(|pick| {
            let along = |axis: usize| self.points.values().map(move |point| point[axis]);
            [0, 1].map(|axis| along(axis).reduce(pick).unwrap_or_default())
        })
    }
}

/// At least 1, the length of a link in a tidy layout.
fn mean_square(points: &[Point], edges: &[[usize; 2]]) -> f64 {
    let square = |&[a, b]: &[usize; 2]| layout::distance(points[a], points[b]).powi(2);
    (edges.iter().map(square).sum::<f64>() / edges.len().max(1) as f64).max(1.0)
}

/// A fresh layout is as good in a mirror, so it is turned to leave most nodes on their own side.
fn mirror_to_match(points: &mut [Point], before: &[Option<Point>]) {
    for axis in 0..2 {
        let pairs: Vec<_> = (points.iter().zip(before))
            .filter_map(|(now, before)| Some((now[axis], (*before)?[axis])))
            .collect();
        let middle = pairs.iter().map(|(now, _)| now).sum::<f64>() / pairs.len() as f64;
        let covariance: f64 = pairs.iter().map(|(now, was)| (now - middle) * was).sum();
        if covariance < 0.0 {
            (points.iter_mut()).for_each(|point| point[axis] = -point[axis]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn line(order: &[usize]) -> Vec<[usize; 2]> {
        order.array_windows().copied().collect()
    }

    fn update(placement: &mut Placement, count: u32, edges: &[[usize; 2]]) -> Vec<Point> {
        placement.update(&Vec::from_iter((0..count).map(NodeId)), edges)
    }

    fn longest(points: &[Point], edges: &[[usize; 2]]) -> f64 {
        let length = |&[a, b]: &[usize; 2]| layout::distance(points[a], points[b]);
        edges.iter().map(length).fold(0.0, f64::max)
    }

    #[test]
    fn a_loss_a_return_and_a_newcomer_move_no_other_node() {
        let mut placement = Placement::default();
        let mut edges = line(&[0, 1, 2, 3, 4, 5, 6, 7]);
        let first = update(&mut placement, 8, &edges);
        let bounds = placement.bounds();
        assert_eq!(update(&mut placement, 6, &edges[1..5]), first[..6]);
        assert_eq!(placement.bounds(), bounds);

        edges.push([3, 8]);
        let grown = update(&mut placement, 9, &edges);
        assert_eq!(grown[..8], first);
        assert!(longest(&grown, &edges) < 1.5, "{grown:?}");
        assert!(
            first
                .iter()
                .all(|&other| layout::distance(other, grown[8]) > 0.7)
        );
    }

    #[test]
    fn a_mesh_that_was_reshuffled_is_untangled_and_then_rests() {
        let mut placement = Placement::default();
        update(&mut placement, 8, &line(&[0, 1, 2, 3, 4, 5, 6, 7]));
        let edges = line(&[0, 4, 1, 5, 2, 6, 3, 7]);
        let points = update(&mut placement, 8, &edges);
        assert!(longest(&points, &edges) < 1.5, "{points:?}");
        assert_eq!(update(&mut placement, 8, &edges), points);
    }

    #[test]
    fn a_growing_line_keeps_its_direction() {
        let mut placement = Placement::default();
        let rightwards = [3, 6, 12, 24, 48].map(|count| {
            let points = update(
                &mut placement,
                count as u32,
                &line(&Vec::from_iter(0..count)),
            );
            points[0][0] < points[count - 1][0]
        });
        assert_eq!(rightwards, [rightwards[0]; 5]);
    }
}
