//! What a table calls the nodes along a path.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::joined;
use crate::base::NodeId;
use crate::cli::client::Daemon;
use crate::daemon::control::protocol::{Request, Status};
use crate::router::report::Route;

/// The names that can stand for an address: one word, of one node, and not itself an address.
pub(super) struct Names(BTreeMap<NodeId, String>);

impl Names {
    /// Of this node and those that it has routes to. Without an answer, nodes go by their addresses.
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
