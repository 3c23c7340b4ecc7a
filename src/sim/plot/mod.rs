//! Pictures, as SVG. Text is left to the viewer's fonts, so none is needed here.

mod chart;
mod path_map;

use plotters::coord::Shift;
use plotters::prelude::*;

pub(crate) use chart::{Chart, Curve};
pub(crate) use path_map::PathMap;

const FONT: &str = "sans-serif";
const HEADING: u32 = 56;
/// Okabe and Ito's colours, which stay apart for the colour-blind.
const COLOURS: [RGBColor; 7] = [
    RGBColor(0x55, 0x55, 0x55),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0x00, 0x72, 0xb2),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0x56, 0xb4, 0xe9),
];

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;
type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

/// One of the pictures on a sheet.
pub(crate) trait Panel {
    /// Pixels across and down.
    const SIZE: (u32, u32);
    /// How to read it.
    const KEY: &str;

    fn draw(&self, area: &Area) -> Drawn;
}

/// Panels, two to a row, under a title.
pub(crate) fn sheet<P: Panel>(title: &str, panels: &[P]) -> Drawn<String> {
    let rows = panels.len().div_ceil(2).max(1);
    let size = (2 * P::SIZE.0, HEADING + rows as u32 * P::SIZE.1);
    let mut svg = String::new();
    {
        let root = SVGBackend::with_string(&mut svg, size).into_drawing_area();
        root.fill(&WHITE)?;
        root.draw(&Text::new(title, (16, 12), (FONT, 21)))?;
        root.draw(&Text::new(P::KEY, (16, 36), (FONT, 15)))?;
        let (_, body) = root.split_vertically(HEADING);
        for (panel, area) in panels.iter().zip(body.split_evenly((rows, 2))) {
            panel.draw(&area)?;
        }
        root.present()?;
    }
    Ok(svg)
}

/// A tick's label, without the noise of binary fractions.
fn tick(value: &f64) -> String {
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}
