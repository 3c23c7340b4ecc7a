//! `ukai routes`.

use super::{Row, cost, joined};
use crate::daemon::control::protocol::Request;
use crate::router::report::Route;

impl Row for Route {
    const REQUEST: Request = Request::Routes;
    const HEADING: &[&str] = &[
        "DESTINATION",
        "NAME",
        "KIND",
        "NEXT-HOP",
        "HOPS",
        "COST",
        "PATH",
    ];

    fn cells(&self) -> Vec<String> {
        vec![
            self.destination.clone(),
            self.name.clone(),
            self.kind.to_string(),
            self.next_hop.to_string(),
            self.hops.to_string(),
            cost(self.cost),
            joined(&self.path, " "),
        ]
    }
}
