//! `ukai groups`.

use std::collections::BTreeSet;

use super::names::Names;
use super::{Args, joined};
use crate::base::NodeId;
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::Request;
use crate::router::report::Group;

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    args.show(&args.daemon.ask(Request::Groups)?, |groups: &Vec<Group>| {
        text(groups, &Names::ask(&args.daemon))
    })
}

fn text(groups: &[Group], names: &Names) -> String {
    let list = |nodes: BTreeSet<NodeId>| joined(nodes.into_iter().map(|n| names.path([n])), ", ");
    let mut table = Table::new("GROUP ROLE SENDERS MEMBERS UPSTREAM SUPPORTS".split(' '));
    for group in groups {
        let senders = || group.senders.iter();
        let links = senders().flat_map(|sender| &sender.supports);
        let links: BTreeSet<_> = links.map(|link| [link.upper, link.lower]).collect();
        table.row([
            group.group.to_string(),
            joined(&group.roles, ", "),
            list(senders().map(|sender| sender.address).collect()),
            list(group.members.iter().map(|member| member.address).collect()),
            list(senders().filter_map(|sender| sender.upstream).collect()),
            joined(links.into_iter().map(|link| names.path(link)), ", "),
        ]);
    }
    table.to_string()
}
