//! `ukai topology`.

mod dot;
pub(super) mod graph;
pub(super) mod layout;
mod netjson;
mod svg;

use super::client::Daemon;
use super::{Failure, output};
use crate::daemon::control::protocol::Request;
use graph::Graph;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// What to print
    #[arg(long, value_enum, default_value = "netjson", ignore_case = true)]
    format: Format,
    /// The same as --format netjson
    #[arg(long, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    /// A NetJSON NetworkGraph, which `ukai sim map` reads
    Netjson,
    /// A Graphviz graph
    Dot,
    /// A picture
    Svg,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let graph = Graph::new(args.daemon.ask(Request::Topology)?);
    match args.format {
        Format::Netjson => output::print_json(&netjson::document(&graph)),
        Format::Dot => output::print(&dot::Dot(&graph).to_string()),
        Format::Svg if graph.nodes.len() > layout::MAX_NODES => Err(Failure::failed(format!(
            "the mesh has {} nodes and a picture holds {}; pipe --format dot into `sfdp -Tsvg`",
            graph.nodes.len(),
            layout::MAX_NODES
        ))),
        Format::Svg => output::print(&svg::Svg::new(&graph).to_string()),
    }
}
