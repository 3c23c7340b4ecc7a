//! Estimates as curves or bars, with their confidence intervals.

use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::{Area, COLOURS, Drawn, FONT, Panel, tick};
use crate::sim::experiment::Estimate;

const LEGEND_ROW: i32 = 16;
/// About the width of a letter in the legend, in pixels.
const LETTER: i32 = 7;

pub(crate) struct Curve {
    pub name: String,
    pub points: Vec<(f64, Estimate)>,
}

pub(crate) struct Chart {
    /// The axes' labels. With no `x`, each curve is one bar.
    pub x: Option<&'static str>,
    pub y: &'static str,
    pub curves: Vec<Curve>,
}

type Axes<'a, 'b> = ChartContext<'a, SVGBackend<'b>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

impl Chart {
    fn points(&self) -> impl Iterator<Item = &(f64, Estimate)> {
        self.curves.iter().flat_map(|curve| &curve.points)
    }

    fn x_range(&self) -> std::ops::Range<f64> {
        if self.x.is_none() {
            return -0.6..self.curves.len() as f64 - 0.4;
        }
        let xs = || self.points().map(|(x, _)| *x);
        let least = xs().reduce(f64::min).unwrap_or(0.0);
        let most = xs().reduce(f64::max).unwrap_or(0.0);
        let margin = if most > least {
            (most - least) / 25.0
        } else {
            1.0
        };
        least - margin..most + margin
    }

    /// Draws the curves' names above the axes, where they hide nothing, and gives the height used.
    fn legend(&self, area: &Area) -> Drawn<i32> {
        let (left, right) = (70, Self::SIZE.0 as i32);
        let (mut x, mut y) = (left, LEGEND_ROW);
        for (curve, colour) in self.curves.iter().zip(COLOURS.iter().cycle()) {
            let width = 24 + LETTER * curve.name.chars().count() as i32;
            if x + width > right {
                (x, y) = (left, y + LEGEND_ROW);
            }
            area.draw(&Circle::new((x + 4, y), 4, colour.filled()))?;
            area.draw(&Text::new(curve.name.as_str(), (x + 12, y - 5), (FONT, 15)))?;
            x += width;
        }
        Ok(y)
    }

    fn draw_curve(&self, axes: &mut Axes, index: usize) -> Drawn {
        let colour = COLOURS[index % COLOURS.len()];
        let mut points = self.curves[index].points.clone();
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut whisker = colour;
        if self.x.is_some() {
            // Each curve is a little aside, so that equal ones do not hide each other.
            let range = self.x_range();
            let place = index as f64 / (self.curves.len() - 1).max(1) as f64;
            let aside =
                (place - 0.5) * f64::from(self.curves.len() > 1) * (range.end - range.start) / 50.0;
            points.iter_mut().for_each(|(x, _)| *x += aside);
            let means = || points.iter().map(|(x, y)| (*x, y.mean));
            axes.draw_series(LineSeries::new(means(), colour.stroke_width(2)))?;
            axes.draw_series(means().map(|at| Circle::new(at, 3, colour.filled())))?;
        } else {
            points.iter_mut().for_each(|(x, _)| *x = index as f64);
            let corners = points
                .iter()
                .map(|(x, y)| [(x - 0.3, 0.0), (x + 0.3, y.mean)]);
            axes.draw_series(corners.map(|bar| Rectangle::new(bar, colour.mix(0.7).filled())))?;
            whisker = BLACK;
        }
        axes.draw_series(points.iter().filter_map(|&(x, Estimate { mean, ci95 })| {
            Some(ErrorBar::new_vertical(
                x,
                mean - ci95?,
                mean,
                mean + ci95?,
                whisker,
                6,
            ))
        }))?;
        Ok(())
    }
}

impl Panel for Chart {
    const SIZE: (u32, u32) = (480, 340);
    const KEY: &str = "Means, with 95% confidence intervals";

    fn draw(&self, area: &Area) -> Drawn {
        let legend = if self.x.is_some() && self.curves.len() > 1 {
            self.legend(area)?
        } else {
            0
        };
        let tops = self.points().map(|(_, y)| y.mean + y.ci95.unwrap_or(0.0));
        let top = Some(tops.fold(0.0, f64::max)).filter(|top| *top > 0.0);
        let mut axes = ChartBuilder::on(area)
            .margin(14)
            .margin_top(legend + 14)
            .x_label_area_size(42)
            .y_label_area_size(58)
            .build_cartesian_2d(self.x_range(), 0.0..1.05 * top.unwrap_or(1.0))?;
        let x_label = |x: &f64| match self.x {
            Some(_) => tick(x),
            None => (self.curves.get(x.round() as usize))
                .filter(|_| (x - x.round()).abs() < 1e-6)
                .map_or(String::new(), |curve| curve.name.clone()),
        };
        axes.configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(BLACK.mix(0.1))
            .label_style((FONT, 15))
            .axis_desc_style((FONT, 16))
            .x_labels(if self.x.is_some() {
                10
            } else {
                self.curves.len() + 1
            })
            .x_label_formatter(&x_label)
            .y_label_formatter(&tick)
            .x_desc(self.x.unwrap_or("method"))
            .y_desc(self.y)
            .draw()?;
        (0..self.curves.len()).try_for_each(|index| self.draw_curve(&mut axes, index))
    }
}
