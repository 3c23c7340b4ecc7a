//! The mesh as a picture. Hovering over a node or link shows all that is known of it.

use std::fmt::{self, Formatter};

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

use super::graph::{CONGESTED, Edge, GRADES, Grade, Graph, VIEWER};
use super::layout::{self, Point};
use crate::base::escape_control;
use crate::cli::escape;
use crate::router::report::TopologyNode;

/// Pixels per unit of the layout, so that two labels fit side by side.
const SCALE: f64 = 150.0;
const MARGIN: Point = [80.0, 50.0];
const LEGEND: Point = [900.0, 60.0];
const RADIUS: f64 = 10.0;
/// The most columns of a name that fit under a node.
const NAME_COLUMNS: usize = 16;
const INK: &str = "#222";
/// A column's width as a share of the font's size, in the wider of the common sans-serif fonts.
const GLYPH_WIDTH: f64 = 0.63;
const NAME: Font = Font {
    size: 13.0,
    weight: "bold",
};
const SMALL: Font = Font {
    size: 11.0,
    weight: "normal",
};

struct Font {
    size: f64,
    weight: &'static str,
}

pub(super) struct Svg<'a> {
    graph: &'a Graph,
    points: Vec<Point>,
    size: Point,
}

impl<'a> Svg<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let edges: Vec<_> = graph.edges.iter().map(|edge| edge.ends).collect();
        let mut points = layout::place(graph.nodes.len(), &edges);
        let extent = [0, 1].map(|axis| points.iter().map(|p| p[axis] * SCALE).fold(0.0, f64::max));
        let size = [
            (extent[0] + 2.0 * MARGIN[0]).max(LEGEND[0]).ceil(),
            (extent[1] + 2.0 * MARGIN[1] + LEGEND[1]).ceil(),
        ];
        let corner = [(size[0] - extent[0]) / 2.0, MARGIN[1]];
        for point in &mut points {
            *point = [0, 1].map(|axis| corner[axis] + point[axis] * SCALE);
        }
        Self {
            graph,
            points,
            size,
        }
    }

    fn ends(&self, edge: &Edge) -> [Point; 2] {
        edge.ends.map(|index| self.points[index])
    }

    fn edge(&self, f: &mut Formatter<'_>, edge: &Edge) -> fmt::Result {
        let link = &edge.link;
        writeln!(
            f,
            "<g><title>{} to {}: {:.0}% arrive, {:.0}% back, cost {:.2}</title>",
            link.source,
            link.target,
            link.forward * 100.0,
            link.backward * 100.0,
            link.cost
        )?;
        if link.congested {
            congestion_band(f, self.ends(edge))?;
        }
        line(f, self.ends(edge), edge.grade(), link.one_way)?;
        writeln!(f, "</g>")
    }

    fn node(&self, f: &mut Formatter<'_>, node: &TopologyNode, [x, y]: Point) -> fmt::Result {
        write!(f, "<g><title>{} {}", escape::xml(&node.name), node.address)?;
        for prefix in &node.announces {
            write!(f, "\nannounces {prefix}")?;
        }
        writeln!(f, "</title>")?;
        marker(
            f,
            [x, y],
            node.address == self.graph.viewer,
            !node.announces.is_empty(),
        )?;
        label(f, [x, y - RADIUS - 7.0], NAME, &shortened(&node.name))?;
        label(f, [x, y + RADIUS + 14.0], SMALL, &node.address.to_string())?;
        writeln!(f, "</g>")
    }

    fn legend(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let y = self.size[1] - LEGEND[1] / 2.0;
        let mut x = (self.size[0] - LEGEND[0]) / 2.0 + 16.0;
        // Writes a caption, and gives the place for its sample.
        let mut entry = |f: &mut Formatter<'_>, caption: &str| {
            let sample = [[x, y], [x + 32.0, y]];
            writeln!(
                f,
                r#"<text x="{}" y="{}" font-size="12">{caption}</text>"#,
                x + 38.0,
                y + 4.0
            )?;
            x += 58.0 + 6.5 * caption.len() as f64;
            Ok(sample)
        };
        for grade in &GRADES {
            entry(f, grade.legend).and_then(|at| line(f, at, grade, false))?;
        }
        entry(f, "one way").and_then(|at| line(f, at, &GRADES[0], true))?;
        entry(f, "congested").and_then(|at| congestion_band(f, at))?;
        entry(f, "this node").and_then(|at| marker(f, along(at, 0.7), true, false))?;
        entry(f, "gateway").and_then(|at| marker(f, along(at, 0.7), false, true))
    }
}

impl fmt::Display for Svg<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let [width, height] = self.size;
        writeln!(
            f,
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" fill="{INK}">"#
        )?;
        writeln!(
            f,
            "<title>The mesh as {} knows it</title>",
            self.graph.viewer
        )?;
        writeln!(
            f,
            r#"<rect width="{width}" height="{height}" fill="white"/>"#
        )?;
        for edge in &self.graph.edges {
            self.edge(f, edge)?;
        }
        for edge in &self.graph.edges {
            if let Some(text) = edge.label() {
                // Off the middle, where the diagonals of a square would put theirs on each other.
                let [x, y] = along(self.ends(edge), 0.4);
                label(f, [x, y + 4.0], SMALL, &text)?;
            }
        }
        for (node, &point) in self.graph.nodes.iter().zip(&self.points) {
            self.node(f, node, point)?;
        }
        self.legend(f)?;
        writeln!(f, "</svg>")
    }
}

fn along([from, to]: [Point; 2], share: f64) -> Point {
    [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share)
}

fn stroke(f: &mut Formatter<'_>, [[x1, y1], [x2, y2]]: [Point; 2], style: &str) -> fmt::Result {
    writeln!(f, r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" {style}/>"#)
}

fn congestion_band(f: &mut Formatter<'_>, ends: [Point; 2]) -> fmt::Result {
    let style =
        format!(r#"class="congested" stroke="{CONGESTED}" stroke-width="14" opacity="0.6""#);
    stroke(f, ends, &style)
}

fn line(f: &mut Formatter<'_>, ends: [Point; 2], grade: &Grade, one_way: bool) -> fmt::Result {
    let Grade { colour, width, .. } = grade;
    let style = format!(r#"stroke="{colour}" stroke-width="{width}""#);
    if !one_way {
        return stroke(f, ends, &style);
    }
    stroke(
        f,
        ends,
        &format!(r#"class="one-way" {style} stroke-dasharray="6 4""#),
    )?;
    let [x, y] = along(ends, 0.65);
    let [from, to] = ends;
    let angle = (to[1] - from[1]).atan2(to[0] - from[0]).to_degrees();
    writeln!(
        f,
        r#"<path d="M9 0L-6 7V-7Z" fill="{colour}" transform="translate({x:.1} {y:.1}) rotate({angle:.0})"/>"#
    )
}

/// A circle, or for a gateway a square.
fn marker(f: &mut Formatter<'_>, [x, y]: Point, viewer: bool, gateway: bool) -> fmt::Result {
    let fill = if viewer { VIEWER } else { "white" };
    let rounding = if gateway { 2.0 } else { RADIUS };
    let (x, y, side) = (x - RADIUS, y - RADIUS, 2.0 * RADIUS);
    writeln!(
        f,
        r#"<rect x="{x:.1}" y="{y:.1}" width="{side}" height="{side}" rx="{rounding}" fill="{fill}" stroke="{INK}" stroke-width="2"/>"#
    )
}

/// Text on a pale patch, which stays legible over links.
fn label(f: &mut Formatter<'_>, [x, y]: Point, font: Font, text: &str) -> fmt::Result {
    let Font { size, weight } = font;
    let width = text.width() as f64 * size * GLYPH_WIDTH;
    let (left, top, height) = (x - width / 2.0, y - size + 1.0, size + 2.0);
    writeln!(
        f,
        r#"<path d="M{left:.1} {top:.1}h{width:.1}v{height}h-{width:.1}Z" fill="white" opacity="0.85"/>"#
    )?;
    writeln!(
        f,
        r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" font-weight="{weight}" text-anchor="middle">{}</text>"#,
        escape::xml(text)
    )
}

fn shortened(name: &str) -> String {
    let name = escape_control(name);
    let mut columns = 0;
    let excess = name.char_indices().find(|(_, c)| {
        columns += c.width().unwrap_or(0);
        columns > NAME_COLUMNS
    });
    match excess {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name,
    }
}
