//! `ukai groups`.

use super::{Row, joined};
use crate::base::NodeId;
use crate::daemon::control::protocol::Request;
use crate::router::report::Group;

impl Row for Group {
    const REQUEST: Request = Request::Groups;
    const HEADING: &[&str] = &[
        "GROUP", "ROLE", "SENDERS", "MEMBERS", "UPSTREAM", "SUPPORTS",
    ];

    fn cells(&self) -> Vec<String> {
        let label = |address: NodeId, name: &str| match name {
            "" => address.to_string(),
            name => name.to_owned(),
        };
        let senders = || self.senders.iter();
        let mut upstreams: Vec<_> = senders().filter_map(|sender| sender.upstream).collect();
        upstreams.sort_unstable();
        upstreams.dedup();
        let links = senders().flat_map(|sender| &sender.supports);
        vec![
            self.group.to_string(),
            joined(&self.roles, ","),
            joined(senders().map(|s| label(s.address, &s.name)), ","),
            joined(self.members.iter().map(|m| label(m.address, &m.name)), ","),
            joined(upstreams, ","),
            joined(links.map(|l| format!("{}>{}", l.upper, l.lower)), ","),
        ]
    }
}
