//! What DNS clients send to the daemon, and the names that other nodes announce.

use hickory_proto::op::Message;

use super::hostnames;
use super::zone::Zone;
use crate::base::NodeId;
use crate::router::report::TopologyNode;

/// The bytes are a query, and also the name of one of the zone's two nodes. Any response is
/// well-formed, has the query's identifier, and needs no truncation.
pub fn dns_query(bytes: &[u8]) {
    let names = ["heron".into(), String::from_utf8_lossy(bytes).into_owned()];
    let nodes = names.into_iter().zip(1..).map(|(name, n)| TopologyNode {
        address: NodeId(0x0a00_0000 + n),
        address6: u128::from(n).into(),
        name,
        announces: Vec::new(),
    });
    let nodes = hostnames::assign(&nodes.collect::<Vec<_>>());
    assert!(nodes[0].hostname != nodes[1].hostname && (1..=63).contains(&nodes[1].hostname.len()));
    let overlays = ["10.0.0.0/16", "::/64"].map(|net| net.parse().expect("a prefix"));
    if let Some(response) = Zone::new(&nodes, overlays).respond(bytes) {
        assert!(response.len() <= 512 && response[..2] == bytes[..2]);
        assert!(Message::from_vec(&response).is_ok());
    }
}
