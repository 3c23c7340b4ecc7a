//! `ukai members`.

use super::{Row, joined};
use crate::daemon::control::protocol::Request;
use crate::router::report::RosterEntry;

impl Row for RosterEntry {
    const REQUEST: Request = Request::Members;
    const HEADING: &[&str] = &["NAME", "ADDRESS", "KEY", "REACHABLE", "FLAGS"];

    fn cells(&self) -> Vec<String> {
        let flags = [
            self.founder.then_some("founder"),
            self.this_node.then_some("this-node"),
        ];
        vec![
            self.name.clone(),
            self.address.to_string(),
            self.fingerprint.clone(),
            if self.reachable { "yes" } else { "no" }.to_owned(),
            joined(flags.into_iter().flatten(), ","),
        ]
    }
}
