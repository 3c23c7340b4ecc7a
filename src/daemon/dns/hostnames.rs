//! The hostname of each node: one DNS label, made from the name that the node announces.
//!
//! Hostnames end up in DNS and in `/etc/hosts`, so no node may choose one that takes over another
//! node's, a domain, or the loopback. They follow from the set of nodes alone, and are thus the same
//! on all nodes that know the same mesh.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use serde::{Deserialize, Serialize};

use crate::base::NodeId;
use crate::router::report::TopologyNode;

/// RFC 1035 §2.3.4.
const MAX_LABEL: usize = 63;

/// A row of `ukai hosts --json`.
#[derive(Debug, Serialize)]
pub(crate) struct NamedNode {
    pub address: NodeId,
    pub address6: Ipv6Addr,
    /// As announced.
    pub name: String,
    pub hostname: String,
}

/// A label that several nodes claim, and that none of them gets.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct NameClash {
    pub label: String,
    /// What those nodes are called instead.
    pub hostnames: Vec<String>,
}

/// The nodes with their hostnames, in order of address.
pub(crate) fn assign(nodes: &[TopologyNode]) -> Vec<NamedNode> {
    let mut claims = BTreeMap::<String, usize>::new();
    for node in nodes {
        *claims.entry(label(&node.name)).or_default() += 1;
    }
    let name = |node: &TopologyNode| {
        let mut hostname = label(&node.name);
        if claims[&hostname] > 1 || is_reserved(&hostname) {
            hostname = with_address(&hostname, node.address);
        }
        NamedNode {
            address: node.address,
            address6: node.address6,
            name: node.name.clone(),
            hostname,
        }
    };
    let mut named: Vec<_> = nodes.iter().map(name).collect();
    named.sort_by_key(|node| node.address);
    named
}

/// In order of label. A label that no node could have had anyway is no clash.
pub(crate) fn clashes(nodes: &[NamedNode]) -> Vec<NameClash> {
    let mut claims = BTreeMap::<String, Vec<String>>::new();
    for node in nodes {
        let claimants = claims.entry(label(&node.name)).or_default();
        claimants.push(node.hostname.clone());
    }
    (claims.into_iter())
        .filter(|(label, hostnames)| hostnames.len() > 1 && !is_reserved(label))
        .map(|(label, hostnames)| NameClash { label, hostnames })
        .collect()
}

/// The name's ASCII letters and digits, with a hyphen for each run of anything else.
fn label(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric());
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    words.join("-").to_ascii_lowercase()
}

fn is_reserved(label: &str) -> bool {
    let is_digits = |word: &str| word.bytes().all(|byte| byte.is_ascii_digit());
    // Resolvers read a bare number as an address, and four at the end are `with_address`'s own.
    let is_numeric = label.starts_with("0x") || label.rsplit('-').take(4).all(is_digits);
    is_numeric
        || label.len() > MAX_LABEL
        || label.starts_with("ip6-")
        || [
            "localhost",
            "localhost4",
            "localhost6",
            "broadcasthost",
            "wpad",
        ]
        .contains(&label)
}

fn with_address(label: &str, address: NodeId) -> String {
    let suffix = format!("-{address}").replace('.', "-");
    let stem = if label.is_empty() { "node" } else { label };
    let stem = &stem[..stem.len().min(MAX_LABEL - suffix.len())];
    format!("{}{suffix}", stem.trim_end_matches('-'))
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// The first has the addresses 10.0.0.1 and fd00::1, and so on.
    pub fn named(names: &[&str]) -> Vec<NamedNode> {
        let nodes = names.iter().zip(1..).map(|(name, n)| TopologyNode {
            address: NodeId(0x0a00_0000 + u32::from(n)),
            address6: Ipv6Addr::new(0xfd00, 0, 0, 0, 0, 0, 0, n),
            name: (*name).to_owned(),
            announces: Vec::new(),
        });
        assign(&nodes.collect::<Vec<_>>())
    }

    fn hostnames(names: &[&str]) -> Vec<String> {
        named(names).into_iter().map(|node| node.hostname).collect()
    }

    #[test]
    fn only_a_label_that_one_node_could_have_had_is_a_clash() {
        let clash = NameClash {
            label: "pi".into(),
            hostnames: vec!["pi-10-0-0-1".into(), "pi-10-0-0-5".into()],
        };
        assert_eq!(clashes(&named(&["pi", "", "迂回", "ana", "Pi!"])), [clash]);
    }

    #[test]
    fn a_name_becomes_one_label() {
        assert_eq!(
            hostnames(&[
                "Ana's Laptop",
                "bank.example",
                "x\n1.2.3.4 y",
                "pi-4",
                "迂回"
            ]),
            [
                "ana-s-laptop",
                "bank-example",
                "x-1-2-3-4-y",
                "pi-4",
                "node-10-0-0-5"
            ]
        );
    }

    #[test]
    fn no_node_takes_a_name_that_is_not_its_alone() {
        assert_eq!(
            hostnames(&["pi", "PI", "pi-10-0-0-1", "localhost", "7"]),
            [
                "pi-10-0-0-1",
                "pi-10-0-0-2",
                "pi-10-0-0-1-10-0-0-3",
                "localhost-10-0-0-4",
                "7-10-0-0-5"
            ]
        );
        let long = "a".repeat(MAX_LABEL);
        assert!(
            hostnames(&[&long, &long])
                .iter()
                .all(|name| name.len() == MAX_LABEL)
        );
    }
}
