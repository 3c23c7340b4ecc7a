//! `ukai hosts`. The output is meant for `/etc/hosts`, so no node may choose a name that takes over
//! another's, a domain, or the loopback.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use serde::Serialize;

use super::Args;
use crate::base::NodeId;
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::Request;
use crate::router::report::{Topology, TopologyNode};

/// RFC 1035 §2.3.4.
const MAX_LABEL: usize = 63;

#[derive(Serialize)]
struct Host {
    address: NodeId,
    address6: Ipv6Addr,
    name: String,
    hostname: String,
}

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    let topology: Topology = args.daemon.ask(Request::Topology)?;
    args.show(&hosts(topology.nodes), |hosts| {
        let mut table = Table::default();
        for host in hosts {
            table.row([&host.address.to_string(), &host.hostname]);
        }
        for host in hosts {
            table.row([&host.address6.to_string(), &host.hostname]);
        }
        table.to_string()
    })
}

fn hosts(mut nodes: Vec<TopologyNode>) -> Vec<Host> {
    nodes.sort_by_key(|node| node.address);
    let mut claims = BTreeMap::<String, usize>::new();
    for node in &nodes {
        *claims.entry(label(&node.name)).or_default() += 1;
    }
    let host = |node: TopologyNode| {
        let mut hostname = label(&node.name);
        if claims[&hostname] > 1 || is_reserved(&hostname) {
            hostname = with_address(&hostname, node.address);
        }
        Host {
            address: node.address,
            address6: node.address6,
            name: node.name,
            hostname,
        }
    };
    nodes.into_iter().map(host).collect()
}

/// The name's ASCII letters and digits, with a hyphen for each run of anything else.
fn label(name: &str) -> String {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric());
    let words = words.filter(|word| !word.is_empty());
    super::joined(words, "-").to_ascii_lowercase()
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
mod tests {
    use super::*;

    fn hostnames(names: &[&str]) -> Vec<String> {
        let nodes = names
            .iter()
            .zip(0x0a00_0001..)
            .map(|(name, id)| TopologyNode {
                address: NodeId(id),
                address6: Ipv6Addr::UNSPECIFIED,
                name: (*name).to_owned(),
                announces: Vec::new(),
            });
        hosts(nodes.collect())
            .into_iter()
            .map(|host| host.hostname)
            .collect()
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
