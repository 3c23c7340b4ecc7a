//! What is said on the control socket.
//!
//! The client sends one line that names a [`Request`], with any argument after a space. The daemon
//! sends the line `ok` and a body, or the line `error ` and a message, and closes. The body is one JSON value, or for a capture a
//! pcap stream that lasts until either side closes.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::base::Time;
use crate::daemon::dns::DnsReport;
use crate::daemon::dns::hostnames::{self, NameClash};
use crate::router::{Router, report};

/// The longest line that a client may send, in bytes.
pub(crate) const MAX_REQUEST: usize = 256;
pub(crate) const OK: &str = "ok\n";
pub(crate) const ERROR: &str = "error ";
pub(in crate::daemon) const NO_ROSTER: &str =
    "this network is open or keyed, and has no roster; found a member network with `ukai create`";

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString)]
#[strum(serialize_all = "kebab-case")]
pub(crate) enum Request {
    Status,
    Neighbors,
    Routes,
    Detours,
    Groups,
    Topology,
    Metrics,
    /// For the socket's owner alone. The stream follows the line `ok`.
    Capture,
    Members,
    /// For the socket's owner alone, with the seconds that the code is good for. A second answer
    /// follows when the invitation ends.
    Invite,
    /// For the socket's owner alone, with a member's name or address.
    Expel,
}

impl Request {
    /// Reads a client's line into a request and its argument, or gives the reply that refuses it.
    pub fn parse(line: &[u8]) -> Result<(Self, String), Vec<u8>> {
        let line = String::from_utf8_lossy(line);
        let (name, argument) = line.trim().split_once(' ').unwrap_or((line.trim(), ""));
        let request = name.parse().map(|request| (request, argument.to_owned()));
        request.map_err(|_| {
            refusal(concat!(
                "the daemon is ukai ",
                env!("CARGO_PKG_VERSION"),
                " and does not know this request; restart it if ukai was upgraded"
            ))
        })
    }
}

/// What only the daemon knows. These fields are part of `status --json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Host {
    pub tun: String,
    pub port: u16,
    /// The underlay interfaces in use.
    pub interfaces: Vec<Interface>,
    /// The offloads that are on, of `tso`, `uso`, `gso` and `gro`.
    pub offloads: Vec<String>,
    pub peers: Vec<Peer>,
    /// Whether this node announces prefixes that its kernel will not forward to.
    pub forwarding_off: bool,
    pub overlaps: Vec<Overlap>,
    /// Up to 16 announced prefixes that the host was given no route to.
    pub held_back: Vec<HeldBack>,
    /// Prefixes of `--announce` that the host has lost its route to.
    pub withdrawn: Vec<IpNet>,
    /// The ad-hoc Wi-Fi cells that the interfaces are in, where the system tells it.
    pub cells: Vec<Cell>,
    /// Resident memory, where the system tells it.
    pub memory_bytes: Option<u64>,
    #[serde(flatten)]
    pub dns: DnsReport,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Interface {
    pub name: String,
    pub address: IpAddr,
    #[serde(default)]
    pub ipv4_only: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Cell {
    pub interface: String,
    pub bssid: String,
    pub frequency_mhz: u32,
    /// The BSSIDs of other cells with the same name.
    pub others: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Peer {
    /// As given to `--peer`.
    pub name: String,
    /// Empty while the name does not resolve.
    pub addresses: Vec<SocketAddr>,
}

/// A prefix of the mesh that collides with a network that the host is on.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Overlap {
    /// The overlay itself, or a prefix that another node announces.
    pub prefix: IpNet,
    pub interface: String,
    /// The network of `interface`.
    pub local: IpNet,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct HeldBack {
    pub prefix: IpNet,
    pub reason: HoldReason,
    /// The other VPN's.
    pub interface: Option<String>,
}

/// All but the first are lifted by `--accept-default-route`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum HoldReason {
    /// Another VPN holds the default route.
    OtherVpn,
    /// It contains one of the host's public DNS servers.
    Resolver,
    DefaultRoute,
    /// With the other public prefixes, it covers more than any site has.
    PublicSpace,
}

/// The answer to [`Request::Status`].
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Status {
    /// The daemon's, which after an upgrade is not the client's.
    pub version: String,
    #[serde(flatten)]
    pub router: report::Status,
    #[serde(flatten)]
    pub host: Host,
    /// This node's label in DNS.
    #[serde(default)]
    pub hostname: String,
    #[serde(default)]
    pub name_clashes: Vec<NameClash>,
}

impl Status {
    pub fn new(router: &Router, host: Host, now: Time) -> Self {
        let topology = router.topology(now);
        let nodes = hostnames::assign(&topology.nodes);
        let own = nodes.iter().find(|node| node.address == topology.address);
        Self {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            hostname: own.map(|node| node.hostname.clone()).unwrap_or_default(),
            name_clashes: hostnames::clashes(&nodes),
            router: router.status(now),
            host,
        }
    }
}

/// The reply that turns a client down, with one line of cause and cure.
pub(crate) fn refusal(message: &str) -> Vec<u8> {
    format!("{ERROR}{message}\n").into()
}

/// The reply that carries `body` as JSON.
pub(in crate::daemon) fn reply(body: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::from(OK);
    match serde_json::to_writer(&mut bytes, body) {
        Ok(()) => bytes,
        Err(error) => refusal(&error.to_string()),
    }
}
