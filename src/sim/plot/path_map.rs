//! A field from above, with the links that a flow took.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use plotters::prelude::*;

use super::{Area, COLOURS, Drawn, FONT, Panel, tick};
use crate::sim::Field;
use crate::sim::flow::Tally;
use crate::sim::scene::Scene;

/// Pixels across a link that carried every packet.
const FULL_WIDTH: f64 = 7.0;

pub(crate) struct PathMap {
    title: String,
    field: Field,
    jammer: usize,
    tally: Tally,
}

impl PathMap {
    /// Runs a scene that has a jammer.
    pub(in crate::sim) fn of(scene: &Scene, seed: u64) -> Self {
        let tally = scene.run(seed).flows.swap_remove(0);
        let (mode, percent, load) = (scene.detour, 100.0 * tally.delivery(), scene.load_kbit_s);
        Self {
            title: format!("{mode}: {percent:.0}% of {load} kbit/s delivered"),
            field: scene.field(seed),
            jammer: scene.nodes,
            tally,
        }
    }
}

impl Panel for PathMap {
    const SIZE: (u32, u32) = (480, 480);
    const KEY: &str = "Red: the jammer's range. Blue: links of delivered packets, wider for more.";

    fn draw(&self, area: &Area) -> Drawn {
        let [grey, _, _, blue, red, ..] = COLOURS;
        let side = self.field.side;
        let span = -0.03 * side..1.03 * side;
        let mut axes = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 17))
            .margin(12)
            .x_label_area_size(40)
            .y_label_area_size(58)
            .build_cartesian_2d(span.clone(), span)?;
        axes.configure_mesh()
            .disable_mesh()
            .label_style((FONT, 15))
            .x_label_formatter(&tick)
            .y_label_formatter(&tick)
            .x_desc("metres")
            .y_desc("metres")
            .draw()?;

        let place = |node: usize| {
            (
                self.field.stations[node].at.x,
                self.field.stations[node].at.y,
            )
        };
        let ((x, y), range) = (place(self.jammer), self.field.stations[self.jammer].range);
        let rim = (0..72).map(|step| (f64::from(step) * TAU / 72.0).sin_cos());
        let disc: Vec<_> = rim
            .map(|(sin, cos)| (x + range * cos, y + range * sin))
            .collect();
        axes.draw_series([Polygon::new(disc, red.mix(0.15))])?;

        let mut carried = BTreeMap::<_, u64>::new();
        for (path, packets) in &self.tally.paths {
            for hop in path.windows(2) {
                *carried.entry((hop[0], hop[1])).or_default() += packets;
            }
        }
        axes.draw_series(carried.into_iter().map(|((from, to), packets)| {
            let width = FULL_WIDTH * (packets as f64 / self.tally.sent as f64).min(1.0);
            // Below a pixel, a link is fainter instead of thinner.
            let style = blue
                .mix(width.clamp(0.15, 1.0))
                .stroke_width(width.ceil() as u32);
            PathElement::new([place(from), place(to)], style)
        }))?;
        axes.draw_series((0..self.field.stations.len()).map(|node| {
            let (radius, colour) = if node == self.jammer {
                (5, red)
            } else {
                (2, grey)
            };
            Circle::new(place(node), radius, colour.filled())
        }))?;
        Ok(())
    }
}
