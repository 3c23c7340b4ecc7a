//! `ukai detours`.

use super::Args;
use super::names::Names;
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::Request;
use crate::router::report::Detours;

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    args.show(&args.daemon.ask(Request::Detours)?, |detours| {
        text(detours, &Names::ask(&args.daemon))
    })
}

fn text(detours: &Detours, names: &Names) -> String {
    let mut links = Table::new(["FROM", "NAME", "TO", "NAME", "STATE", "CENTRE"]);
    for link in &detours.links {
        links.row(vec![
            link.source.to_string(),
            link.source_name.clone(),
            link.target.to_string(),
            link.target_name.clone(),
            if link.silent { "silent" } else { "congested" }.to_owned(),
            names.path(link.centre),
        ]);
    }
    let mut paths = Table::new(["DESTINATION", "NAME", "WAY-ROUND"]);
    for path in &detours.paths {
        let way = names.path(path.path.iter().copied());
        paths.row(vec![path.destination.to_string(), path.name.clone(), way]);
    }
    let mut tables = Table::new(["NEXT-HOP", "CENTRE", "FIRST-TABLE", "SECOND-TABLE"]);
    for entry in &detours.tables {
        let cells = [
            Some(entry.next_hop),
            Some(entry.centre),
            entry.first,
            entry.second,
        ];
        tables.row(cells.map(|node| names.path(node)));
    }

    let Detours { mode, detoured, .. } = detours;
    let mut text = format!("Mode {mode}. Packets sent round: {detoured}.\n");
    if detours.links.is_empty() {
        text += "No link is known to be congested or silent.\n";
    }
    let sections = [
        (detours.links.len(), links),
        (detours.paths.len(), paths),
        (detours.tables.len(), tables),
    ];
    for (_, table) in sections.iter().filter(|(rows, _)| *rows > 0) {
        text += &format!("\n{table}");
    }
    text
}
