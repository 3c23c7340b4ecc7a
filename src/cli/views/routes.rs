//! `ukai routes`.

use super::names::Names;
use super::{Args, cost};
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::Request;
use crate::router::report::Route;

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    let routes: Vec<Route> = args.daemon.ask(Request::Routes)?;
    args.show(&routes, |routes| text(routes, &Names::ask(&args.daemon)))
}

fn text(routes: &[Route], names: &Names) -> String {
    let mut table = Table::new("DESTINATION NAME KIND NEXT-HOP HOPS COST PATH".split(' '));
    for route in routes {
        table.row([
            route.destination.clone(),
            route.name.clone(),
            route.kind.to_string(),
            route.next_hop.to_string(),
            route.hops.to_string(),
            cost(route.cost),
            names.path(route.path.iter().copied()),
        ]);
    }
    table.to_string()
}
