//! What a router tells about itself. These are the `--json` formats: fields may be added, never
//! renamed or removed. Names come from other nodes, so they may hold any character.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::base::NodeId;
use crate::detour::DetourMode;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    pub address: NodeId,
    pub prefix_length: u8,
    pub address6: Ipv6Addr,
    pub name: String,
    pub network: String,
    pub vni: u32,
    /// Whether datagrams are sealed, as they also are in a member network.
    pub keyed: bool,
    /// In a member network: the number of the roster in force.
    #[serde(default)]
    pub roster_version: Option<u32>,
    #[serde(default)]
    pub expelled: bool,
    pub detour: DetourMode,
    pub lmr: Option<f64>,
    pub willingness: u8,
    pub uptime_s: f64,
    /// Neighbours with a two-way link.
    pub neighbors: usize,
    /// Nodes that are heard but do not hear this one.
    pub one_way_neighbors: usize,
    /// Other nodes that there is a route to.
    pub reachable: usize,
    /// The name of another node that has claimed this one's address within the last minute.
    pub address_clash: Option<String>,
    /// Senders of the last half minute that are not of this network.
    pub strangers: Vec<Stranger>,
    /// What control takes of each interface's channel.
    #[serde(default)]
    pub air: Vec<Air>,
    pub counters: Counters,
    /// Every drop reason, with its count.
    pub drops: BTreeMap<String, u64>,
    /// Every table that can grow, with its entries.
    pub tables: BTreeMap<String, usize>,
}

/// Shares are of the time of a channel whose broadcasts go at 1 Mbit/s, over about ten seconds.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Air {
    pub interface: String,
    /// The nodes that are heard on it, and this one.
    pub nodes: usize,
    /// The share of this node's control and of all that it hears.
    pub share: f64,
    /// The share of this node's control alone, and what it may take in the long run.
    pub own_share: f64,
    pub own_budget: f64,
    /// Whether news of links must wait for air, or others take more than the neighbourhood's share.
    pub crowded: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct RosterEntry {
    pub name: String,
    pub address: NodeId,
    /// The first 64 bits of the SHA-256 of its key.
    pub fingerprint: String,
    /// Whether this node has a route or a loop to it.
    pub reachable: bool,
    pub founder: bool,
    pub this_node: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Stranger {
    pub from: SocketAddr,
    /// The drop reason: `other_network`, `other_key`, `unsealed` or `sealed`.
    pub reason: String,
}

/// Totals since the start. Bytes are those of UDP payloads.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Counters {
    pub control_sent: u64,
    pub control_bytes_sent: u64,
    pub control_received: u64,
    pub data_sent: u64,
    pub data_bytes_sent: u64,
    pub data_received: u64,
    /// Packets taken from the host.
    pub originated: u64,
    /// Packets passed on for others.
    pub relayed: u64,
    /// Packets handed to the host.
    pub delivered: u64,
    /// Packets that this node sent round congestion or a silent link.
    pub detoured: u64,
    /// Datagrams sent again on the link that lost them.
    #[serde(default)]
    pub resent: u64,
    /// Packets sent another way because their link failed.
    #[serde(default)]
    pub rerouted: u64,
    /// Datagrams that were lost or never acknowledged, and not sent again.
    #[serde(default)]
    pub given_up: u64,
    /// Packets that a queue marked with ECN instead of dropping them.
    #[serde(default)]
    pub marked: u64,
    /// Times that a two-way link ended.
    pub links_lost: u64,
    /// Gaps seen in neighbours' broadcast sequences.
    pub broadcasts_missed: u64,
}

/// One link. A neighbour that is heard on two interfaces has two.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Neighbor {
    pub address: NodeId,
    pub name: String,
    pub interface: String,
    pub underlay: SocketAddr,
    pub state: LinkState,
    /// The share of its broadcasts that arrive here.
    pub lq: f64,
    /// The share of this node's broadcasts that arrive there.
    pub nlq: f64,
    /// As measured. Absent on a one-way link.
    pub etx: Option<f64>,
    /// The ETX as advertised, after the LMR clamp.
    pub cost: Option<f64>,
    #[serde(flatten)]
    pub path: Path,
    pub willingness: u8,
    pub mpr: bool,
    pub mpr_selector: bool,
    pub congested: bool,
    pub last_heard_s: f64,
}

/// A link as one of the paths to its neighbour.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Path {
    /// What routes go by: the time to carry a packet, as a multiple of a clean, fast, local link's.
    pub time_cost: Option<f64>,
    /// In bit/s, once traffic has shown it.
    pub rate: Option<u64>,
    pub rtt_ms: Option<f64>,
    /// The largest UDP payload that it carries.
    pub mtu: Option<usize>,
    /// Whether data for the neighbour takes this path.
    pub chosen: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum LinkState {
    TwoWay,
    /// It is heard here, but does not hear this node.
    OneWay,
    /// It was two-way, and has just stopped answering.
    Silent,
    /// It has the key and is heard here, but no challenge reaches it, so it is ignored.
    Unproven,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Route {
    /// A node's address, or a prefix with its length.
    pub destination: String,
    /// The node that has the address or announces the prefix.
    pub node: NodeId,
    pub name: String,
    pub kind: RouteKind,
    pub next_hop: NodeId,
    pub hops: usize,
    /// The sum of its links' ETX, and of their `time_cost`s. Absent on a source route.
    pub cost: Option<f64>,
    #[serde(default)]
    pub time_cost: Option<f64>,
    /// The node after the next hop: the presumed congestion centre.
    pub centre: Option<NodeId>,
    /// Every node on the way, from the next hop to `node`.
    pub path: Vec<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum RouteKind {
    Olsr,
    /// A further address of a node.
    Alias,
    /// An announced prefix.
    Gateway,
    /// A source route that may use one-way links.
    Lbsr,
}

/// What this node is going round, and how.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Detours {
    pub mode: DetourMode,
    /// Packets that this node has sent round since it started.
    pub detoured: u64,
    /// Its own links, and those it has been told of.
    pub links: Vec<AvoidedLink>,
    /// The source routes in use.
    pub paths: Vec<DetourPath>,
    /// The paper's tables, for each next hop and centre of the route table.
    pub tables: Vec<DetourEntry>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct AvoidedLink {
    pub source: NodeId,
    pub source_name: String,
    pub target: NodeId,
    pub target_name: String,
    /// Whether it has stopped answering, as against being congested.
    pub silent: bool,
    pub centre: Option<NodeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DetourPath {
    pub destination: NodeId,
    pub name: String,
    /// From the next hop to the destination.
    pub path: Vec<NodeId>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct DetourEntry {
    pub next_hop: NodeId,
    pub centre: NodeId,
    pub first: Option<NodeId>,
    pub second: Option<NodeId>,
}

/// The mesh as this node knows it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Topology {
    pub address: NodeId,
    /// This node too.
    pub nodes: Vec<TopologyNode>,
    /// A two-way link is listed once from each end that advertises it.
    pub links: Vec<TopologyLink>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TopologyNode {
    pub address: NodeId,
    pub address6: Ipv6Addr,
    pub name: String,
    pub announces: Vec<IpNet>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct TopologyLink {
    pub source: NodeId,
    pub target: NodeId,
    pub cost: f64,
    /// The share of frames from `source` that reach `target`.
    pub forward: f64,
    /// The same the other way; 0 on a one-way link.
    pub backward: f64,
    pub one_way: bool,
    pub congested: bool,
}

/// A multicast group that the host has joined, or that some node sends to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Group {
    pub group: IpAddr,
    /// This node's. With none, it only repeats the queries.
    pub roles: Vec<Role>,
    /// This node, and those that get the group by way of it. A sender thus knows them all.
    pub members: Vec<Member>,
    pub senders: Vec<Sender>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Role {
    Sender,
    Member,
    Forwarder,
    Supporter,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Member {
    pub address: NodeId,
    pub name: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sender {
    pub address: NodeId,
    pub name: String,
    pub hops: u16,
    /// The neighbour on the way to it. Absent if it is this node.
    pub upstream: Option<NodeId>,
    /// The neighbours that have asked this node for its packets.
    pub downstream: Vec<NodeId>,
    pub supports: Vec<SupportedLink>,
}

/// A link of the forwarding group that this node is ready to stand in for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SupportedLink {
    pub upper: NodeId,
    pub lower: NodeId,
}
