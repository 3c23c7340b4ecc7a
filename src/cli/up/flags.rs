//! The flags of `ukai up`, which are also the keys of its configuration file.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;

use clap::{Args as _, FromArgMatches, value_parser};
use ipnet::{IpNet, Ipv4Net};

use super::values::{self, Lmr};
use crate::daemon::PeerName;
use crate::router::DetourMode;

// No flag has a default here, so that one that is not given can fall back on the file.
#[derive(Debug, Default, PartialEq, clap::Args)]
pub(in crate::cli) struct Args {
    /// Admit only holders of the key in FILE, and encrypt all traffic
    #[arg(long, value_name = "FILE", conflicts_with = "open")]
    pub(super) key_file: Option<PathBuf>,
    /// Admit anyone, and encrypt nothing
    #[arg(long)]
    pub(super) open: bool,
    /// Use only this interface; may be repeated [default: all but loopback, containers and VPNs]
    #[arg(long, value_name = "NAME", value_parser = values::interface)]
    pub(super) interface: Vec<String>,
    /// Also call this node, where broadcasts do not reach it; may be repeated
    #[arg(long, value_name = "HOST:PORT")]
    pub(super) peer: Vec<PeerName>,
    /// Answer nodes that name this one as their --peer, on any interface [default: on]
    #[arg(long, value_name = "on|off", value_parser = values::switch)]
    pub(super) accept_callers: Option<bool>,
    /// This node's overlay address; repeat it for further ones [default: chosen and kept]
    #[arg(long, value_name = "ADDRESS/LEN", value_parser = values::address)]
    pub(super) address: Vec<IpNet>,
    /// The overlay in which an address is chosen [default: 10.157.0.0/16]
    #[arg(long, value_name = "PREFIX", value_parser = values::overlay)]
    pub(super) prefix: Option<Ipv4Net>,
    /// Be the mesh's gateway to PREFIX; may be repeated
    #[arg(long, value_name = "PREFIX", value_parser = values::announced)]
    pub(super) announce: Vec<IpNet>,
    /// Send all other traffic through a gateway that announces a default route
    #[arg(long, value_name = "on|off", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "on", value_parser = values::switch)]
    pub(super) accept_default_route: Option<bool>,
    /// The network to join; others on the same medium are ignored [default: ukai]
    #[arg(long, value_name = "NAME", value_parser = values::name)]
    pub(super) network: Option<String>,
    /// What other nodes call this one [default: the host's name]
    #[arg(long, value_name = "NAME", value_parser = values::name)]
    pub(super) name: Option<String>,
    /// Answer DNS for NAME.ukai.internal on this host, and tell its resolver [default: on]
    #[arg(long, value_name = "on|off", value_parser = values::switch)]
    pub(super) dns: Option<bool>,
    /// The UDP port, which must be the same on all neighbours [default: 6081]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    pub(super) port: Option<u16>,
    /// The TUN device's name [default: ukai0; on macOS the next free utun]
    #[arg(long, value_name = "NAME", value_parser = values::device)]
    pub(super) tun: Option<String>,
    /// The control socket [default: where the other commands look]
    #[arg(long, value_name = "PATH")]
    pub(super) socket: Option<PathBuf>,
    /// Where a membership or a chosen address is kept [default: the system's place, such as /var/lib/ukai]
    #[arg(long, value_name = "DIR")]
    pub(super) state_dir: Option<PathBuf>,
    /// Read settings from a TOML file whose keys are these flags' names; flags win
    #[arg(long, value_name = "FILE")]
    pub(super) config: Option<PathBuf>,
    /// How to steer round congestion: off, one-table, two-tables or auto [default: auto]
    #[arg(long, value_name = "MODE", value_parser = values::detour)]
    pub(super) detour: Option<DetourMode>,
    /// The factor by which a link's cost may move in a second [default: 1.2]
    #[arg(long, value_name = "R|off", value_parser = values::lmr)]
    pub(super) lmr: Option<Lmr>,
    /// How readily this node relays for others, from never to always [default: 3]
    #[arg(long, value_name = "0-7", value_parser = value_parser!(u8).range(..=7))]
    pub(super) willingness: Option<u8>,
    /// Use the system's segmentation and checksum offloads [default: on]
    #[arg(long, value_name = "on|off", value_parser = values::switch)]
    pub(super) offload: Option<bool>,
    /// Serve Prometheus metrics over HTTP, on loopback unless an address is given
    #[arg(long, value_name = "[ADDRESS:]PORT", value_parser = values::listen)]
    pub(super) metrics_listen: Option<SocketAddr>,
}

impl Args {
    pub(super) fn command() -> clap::Command {
        Self::augment_args(clap::Command::new("up").no_binary_name(true))
    }

    pub(super) fn from_words(
        words: impl IntoIterator<Item: Into<OsString> + Clone>,
    ) -> Result<Self, clap::Error> {
        Self::from_arg_matches(&Self::command().try_get_matches_from(words)?)
    }

    /// Takes from `other` what is not given here. A list is taken whole or not at all, and
    /// `--key-file` and `--open` count as one setting.
    pub(super) fn or(self, other: Self) -> Self {
        fn list<T>(first: Vec<T>, second: Vec<T>) -> Vec<T> {
            if first.is_empty() { second } else { first }
        }
        let (key_file, open) = match (self.key_file, self.open) {
            (None, false) => (other.key_file, other.open),
            given => given,
        };
        Self {
            key_file,
            open,
            interface: list(self.interface, other.interface),
            peer: list(self.peer, other.peer),
            accept_callers: self.accept_callers.or(other.accept_callers),
            address: list(self.address, other.address),
            prefix: self.prefix.or(other.prefix),
            announce: list(self.announce, other.announce),
            accept_default_route: self.accept_default_route.or(other.accept_default_route),
            network: self.network.or(other.network),
            name: self.name.or(other.name),
            dns: self.dns.or(other.dns),
            port: self.port.or(other.port),
            tun: self.tun.or(other.tun),
            socket: self.socket.or(other.socket),
            state_dir: self.state_dir.or(other.state_dir),
            config: self.config.or(other.config),
            detour: self.detour.or(other.detour),
            lmr: self.lmr.or(other.lmr),
            willingness: self.willingness.or(other.willingness),
            offload: self.offload.or(other.offload),
            metrics_listen: self.metrics_listen.or(other.metrics_listen),
        }
    }
}
