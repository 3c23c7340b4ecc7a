//! The Graphviz language.

use std::fmt;

use super::graph::{CONGESTED, Graph, VIEWER};
use crate::cli::escape;

pub(super) struct Dot<'a>(pub &'a Graph);

impl fmt::Display for Dot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "digraph ukai {{")?;
        writeln!(f, "  graph [overlap=scale]")?;
        writeln!(
            f,
            r#"  node [shape=box style="rounded,filled" fillcolor=white fontname="sans-serif"]"#
        )?;
        writeln!(
            f,
            r#"  edge [dir=none len=2 fontname="sans-serif" fontsize=11]"#
        )?;
        for node in &self.0.nodes {
            let (address, name) = (node.address, escape::dot(&node.name));
            write!(f, r#"  "{address}" [label="{name}\n{address}""#)?;
            if address == self.0.viewer {
                write!(f, r#" fillcolor="{VIEWER}""#)?;
            }
            writeln!(f, "]")?;
        }
        for edge in &self.0.edges {
            let (link, grade) = (&edge.link, edge.grade());
            write!(
                f,
                r#"  "{}" -> "{}" [penwidth={}"#,
                link.source, link.target, grade.width
            )?;
            if link.congested {
                write!(
                    f,
                    r#" color="{CONGESTED}:{}:{CONGESTED}" xlabel=congested"#,
                    grade.colour
                )?;
            } else {
                write!(f, r#" color="{}""#, grade.colour)?;
            }
            if link.one_way {
                write!(f, " dir=forward style=dashed")?;
            }
            if let Some(label) = edge.label() {
                write!(f, r#" label="{label}""#)?;
            }
            writeln!(f, "]")?;
        }
        writeln!(f, "}}")
    }
}
