//! The names by which the commands' output shows the nodes of a route.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::joined;
use crate::base::NodeId;
use crate::cli::client::Daemon;
use crate::daemon::control::protocol::{Request, Status};
use crate::router::report::Route;

/// The names that can stand for an address: unique, without spaces, and not themselves addresses.
pub(super) struct Names(BTreeMap<NodeId, String>);

impl Names {
    /// Fetches the names of this node and of all that it reaches. If that fails, addresses are shown.
    pub fn ask(daemon: &Daemon) -> Self {
        let routes: Vec<Route> = daemon.ask(Request::Routes).unwrap_or_default();
        let own = daemon.ask::<Status>(Request::Status).ok();
        let own = own.map(|status| (status.router.address, status.router.name));
        let others = routes.into_iter().map(|route| (route.node, route.name));
        let mut names: BTreeMap<_, _> = others.chain(own).collect();

        let mut holders = BTreeMap::<String, usize>::new();
        for name in names.values() {
            *holders.entry(name.clone()).or_default() += 1;
        }
        names.retain(|_, name| {
            let is_word = !name.is_empty() && !name.contains(char::is_whitespace);
            is_word && holders[name.as_str()] == 1 && name.parse::<Ipv4Addr>().is_err()
        });
        Self(names)
    }

    pub fn path(&self, nodes: impl IntoIterator<Item = NodeId>) -> String {
        let name = |node: NodeId| match self.0.get(&node) {
            Some(name) => name.clone(),
            None => node.to_string(),
        };
        joined(nodes.into_iter().map(name), " > ")
    }
}
