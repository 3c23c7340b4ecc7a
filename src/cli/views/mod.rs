//! The commands that show what the daemon knows, as a table or as JSON.
//!
//! A new list is a file here with a [`Row`], a [`Request`] that answers with an array of them, and
//! a command that calls [`list`].

pub(super) mod detours;
mod diagnosis;
pub(super) mod groups;
pub(super) mod hosts;
mod members;
mod name_notes;
mod names;
mod neighbors;
pub(super) mod routes;
mod routing_notes;
pub(super) mod status;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::client::Daemon;
use super::table::Table;
use super::{Failure, output};
use crate::daemon::control::protocol::Request;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Print JSON, whose fields are stable across versions
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    daemon: Daemon,
}

impl Args {
    fn show<T: Serialize>(&self, view: &T, text: impl Fn(&T) -> String) -> Result<(), Failure> {
        if self.json {
            output::print_json(view)
        } else {
            output::print(&text(view))
        }
    }
}

/// One element of a list view.
pub(super) trait Row: Serialize + DeserializeOwned + Send + 'static {
    const REQUEST: Request;
    const HEADING: &[&str];

    /// One for each heading.
    fn cells(&self) -> Vec<String>;
}

pub(super) fn list<R: Row>(args: &Args) -> Result<(), Failure> {
    args.show(&args.daemon.ask(R::REQUEST)?, |rows: &Vec<R>| {
        let mut table = Table::new(R::HEADING);
        for row in rows {
            table.row(row.cells());
        }
        table.to_string()
    })
}

fn cost(cost: Option<f64>) -> String {
    cost.map(|cost| format!("{cost:.2}")).unwrap_or_default()
}

fn joined(items: impl IntoIterator<Item = impl ToString>, separator: &str) -> String {
    let items: Vec<_> = items.into_iter().map(|item| item.to_string()).collect();
    items.join(separator)
}
