//! The NetworkGraph object of NetJSON (<https://netjson.org>).

use serde_json::{Value, json};

use super::graph::{Edge, Graph};

pub(super) fn document(graph: &Graph) -> Value {
    let nodes = graph.nodes.iter().map(|node| {
        json!({
            "id": node.address,
            "label": node.name,
            "local_addresses": [node.address6],
            "properties": { "announces": node.announces },
        })
    });
    let links = graph.edges.iter().map(|Edge { link, .. }| {
        json!({
            "source": link.source,
            "target": link.target,
            "cost": link.cost,
            // As in OLSR, `lq` is what the source hears and `nlq` what its neighbour does.
            "properties": {
                "lq": link.backward,
                "nlq": link.forward,
                "one_way": link.one_way,
                "congested": link.congested,
            },
        })
    });
    json!({
        "type": "NetworkGraph",
        "protocol": "ukai",
        "version": env!("CARGO_PKG_VERSION"),
        "metric": "etx",
        "router_id": graph.viewer,
        "nodes": nodes.collect::<Value>(),
        "links": links.collect::<Value>(),
    })
}
