//! All that the page shows, as one JSON value. The same mesh gives the same text.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use super::placement::Placement;
use crate::base::{NodeId, escape_control};
use crate::cli::Failure;
use crate::cli::client::Daemon;
use crate::cli::topology::graph::Graph;
use crate::cli::topology::layout::MAX_NODES;
use crate::daemon::control::protocol::Request;
use crate::daemon::dns::{DOMAIN, hostnames};
use crate::router::report::{Detours, Route, Topology};

/// However many pages are open, the daemon is asked no more often than this.
const LIFETIME: Duration = Duration::from_millis(250);

pub(super) struct Snapshots {
    daemon: Daemon,
    state: Mutex<State>,
}

struct State {
    placement: Placement,
    json: String,
    taken: Instant,
}

impl Snapshots {
    /// Fails if the daemon does not answer now. Later the page says so, and waits for it.
    pub fn new(daemon: Daemon) -> Result<Self, Failure> {
        let mut placement = Placement::default();
        let state = State {
            json: take(&daemon, &mut placement)?.to_string(),
            placement,
            taken: now(),
        };
        let state = Mutex::new(state);
        Ok(Self { daemon, state })
    }

    pub fn latest(&self) -> String {
        let mut state = self.state.lock();
        if now() - state.taken >= LIFETIME {
            let failed = |failure: Failure| json!({ "error": failure.to_string() });
            let snapshot = take(&self.daemon, &mut state.placement).unwrap_or_else(failed);
            (state.json, state.taken) = (snapshot.to_string(), now());
        }
        state.json.clone()
    }
}

#[expect(clippy::disallowed_methods, reason = "a snapshot ages in real time")]
fn now() -> Instant {
    Instant::now()
}

fn take(daemon: &Daemon, placement: &mut Placement) -> Result<Value, Failure> {
    // The page gets the links as the daemon gave them, with both directions and every field.
    let topology: Value = daemon.ask(Request::Topology)?;
    let graph = Graph::new(Topology::deserialize(&topology).map_err(|error| {
        Failure::failed(format!(
            "cannot read the daemon's answer: {error}; restart it if ukai was upgraded"
        ))
    })?);
    if graph.nodes.len() > MAX_NODES {
        return Err(Failure::failed(format!(
            "the mesh has {} nodes and the map holds {MAX_NODES}; use `ukai topology --format dot`",
            graph.nodes.len()
        )));
    }
    // A picture without these is still of use.
    let routes: Vec<Route> = daemon.ask(Request::Routes).unwrap_or_default();
    let neighbors: Vec<Value> = daemon.ask(Request::Neighbors).unwrap_or_default();
    let detours: Option<Detours> = daemon.ask(Request::Detours).ok();

    let ids: Vec<_> = graph.nodes.iter().map(|node| node.address).collect();
    let edges: Vec<_> = graph.edges.iter().map(|edge| edge.ends).collect();
    let points = placement.update(&ids, &edges);
    let names = hostnames::assign(&graph.nodes);
    let nodes = (graph.nodes.iter().zip(names).zip(points)).map(|((node, named), point)| {
        json!({
            "address": node.address,
            "address6": node.address6,
            "name": escape_control(&node.name),
            "hostname": format!("{}.{DOMAIN}", named.hostname),
            "announces": node.announces,
            "point": point,
        })
    });
    let silent = (detours.iter().flat_map(|detours| &detours.links))
        .filter(|link| link.silent)
        .map(|link| [link.source, link.target]);
    Ok(json!({
        "viewer": graph.viewer,
        "nodes": nodes.collect::<Value>(),
        "links": topology["links"],
        "rates": rates(&neighbors),
        "silent": silent.collect::<Vec<_>>(),
        "paths": paths(&routes, detours.as_ref()),
        "bounds": placement.bounds(),
    }))
}

/// The speed of the fastest link to each neighbour, in bit/s. A node knows no other link's speed.
fn rates(neighbors: &[Value]) -> BTreeMap<&str, u64> {
    let mut rates = BTreeMap::new();
    for link in neighbors {
        if let (Some(address), Some(rate)) = (link["address"].as_str(), link["rate"].as_u64()) {
            let fastest = rates.entry(address).or_insert(rate);
            *fastest = rate.max(*fastest);
        }
    }
    rates
}

/// The way that packets take to each node: its detour while there is one, and else its route.
fn paths(routes: &[Route], detours: Option<&Detours>) -> BTreeMap<NodeId, Value> {
    let mut paths = BTreeMap::new();
    for detour in detours.iter().flat_map(|detours| &detours.paths) {
        let path = json!({ "kind": "detour", "nodes": detour.path });
        paths.insert(detour.destination, path);
    }
    for route in routes {
        let path = || json!({ "kind": route.kind, "nodes": route.path });
        paths.entry(route.node).or_insert_with(path);
    }
    paths
}
