//! What a table calls the nodes along a path.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::joined;
use crate::base::NodeId;
use crate::router::report::Route;

/// The names that can stand for an address: one word, of one node, and not itself an address.
pub(super) struct Names<'a>(BTreeMap<NodeId, &'a str>);

impl<'a> Names<'a> {
    pub fn of(routes: &'a [Route]) -> Self {
        let mut names: BTreeMap<_, _> = routes.iter().map(|r| (r.node, r.name.as_str())).collect();
        let mut holders = BTreeMap::<&str, usize>::new();
        for name in names.values() {
            *holders.entry(name).or_default() += 1;
        }
        names.retain(|_, name| {
            let is_word = !name.is_empty() && !name.contains(char::is_whitespace);
            is_word && holders[name] == 1 && name.parse::<Ipv4Addr>().is_err()
        });
        Self(names)
    }

    pub fn path(&self, nodes: impl IntoIterator<Item = NodeId>) -> String {
        let name = |node: NodeId| match self.0.get(&node) {
            Some(&name) => name.to_owned(),
            None => node.to_string(),
        };
        joined(nodes.into_iter().map(name), " > ")
    }
}
