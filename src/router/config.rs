//! What a router is told when it starts.

use std::net::Ipv6Addr;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use ring::digest;

use crate::base::NodeId;
use crate::detour::DetourMode;
use crate::members::Membership;
use crate::odmrp;
use crate::seal::Key;
use crate::wire::NodeInfo;

/// The MTU of the overlay: IPv6's minimum, which leaves the most room for source routes.
pub(crate) const MTU: usize = 1280;
pub(crate) const DEFAULT_NETWORK: &str = "ukai";
/// The factor by which a link's advertised cost may move in a second. See `docs/experiments.md`.
pub(crate) const DEFAULT_LMR: f64 = 1.2;
/// The most further addresses of one node.
pub(crate) const MAX_ALIASES: usize = 32;
/// The most prefixes that one node announces.
pub(crate) const MAX_ANNOUNCED: usize = 2048;
/// The longest node name, in bytes.
pub(crate) const MAX_NAME: usize = NodeInfo::MAX_NAME;

/// The settings of one [`Router`](super::Router).
#[derive(Clone, Debug)]
pub struct Config {
    /// The node's identity, and the overlay's IPv4 prefix.
    pub(crate) address: Ipv4Net,
    /// Whether the address was picked automatically, so that the node may give way in a clash.
    pub(crate) automatic_address: bool,
    /// Further addresses, at most [`MAX_ALIASES`].
    pub(crate) aliases: Vec<IpNet>,
    /// Prefixes behind this node, at most [`MAX_ANNOUNCED`].
    pub(crate) announce: Vec<IpNet>,
    pub(crate) network: String,
    /// At most [`MAX_NAME`] bytes.
    pub(crate) name: String,
    pub(crate) key: Option<Key>,
    /// Whether a node that is neither on a link nor a named peer may become a neighbour.
    pub(crate) accept_callers: bool,
    /// In a member network, whose group key `key` then is.
    pub(crate) membership: Option<Arc<Membership>>,
    pub(crate) detour: DetourMode,
    /// The LMR factor, above 1. `None` routes by ETX alone.
    pub(crate) lmr: Option<f64>,
    /// 0 to 7.
    pub(crate) willingness: u8,
    pub(crate) multicast: odmrp::Settings,
    /// Whether what a link loses is sent again. The papers' experiments do without.
    pub(crate) resend: bool,
}

/// Why an address cannot be a node's.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// The prefix leaves no room for other nodes, or swallows every other network.
    #[error("/{0} cannot be an overlay's prefix length; use 8 to 30, as in 10.157.0.1/16")]
    PrefixLength(u8),
    /// The address is a network, broadcast, multicast or loopback address.
    #[error("{0} is not a host address; use one such as 10.157.0.1/16")]
    NotAHost(std::net::Ipv4Addr),
}

impl Config {
    /// A node of the default, open network, with the given overlay address and prefix length.
    pub fn new(address: std::net::Ipv4Addr, prefix_len: u8) -> Result<Self, ConfigError> {
        let net = Ipv4Net::new(address, prefix_len)
            .ok()
            .filter(|_| (8..=30).contains(&prefix_len))
            .ok_or(ConfigError::PrefixLength(prefix_len))?;
        if !NodeId::from(address).is_host() || [net.network(), net.broadcast()].contains(&address) {
            return Err(ConfigError::NotAHost(address));
        }
        Ok(Self {
            address: net,
            automatic_address: false,
            aliases: Vec::new(),
            announce: Vec::new(),
            network: DEFAULT_NETWORK.to_owned(),
            name: String::new(),
            key: None,
            accept_callers: true,
            membership: None,
            detour: DetourMode::default(),
            lmr: Some(DEFAULT_LMR),
            willingness: 3,
            resend: true,
            multicast: odmrp::Settings::default(),
        })
    }

    /// Joins the network of this name instead of the default one. Letter case does not matter.
    #[must_use]
    pub fn with_network(mut self, name: &str) -> Self {
        name.clone_into(&mut self.network);
        self
    }

    /// Admits only holders of `key`, and encrypts all traffic.
    #[must_use]
    pub fn with_key(mut self, key: Key) -> Self {
        self.key = Some(key);
        self
    }

    pub(crate) fn node(&self) -> NodeId {
        self.address.addr().into()
    }

    /// The Geneve network identifier.
    pub(crate) fn vni(&self) -> u32 {
        let hash = self.network_hash();
        u32::from_be_bytes([0, hash[0], hash[1], hash[2]])
    }

    /// This node's IPv6 address: a unique local /64 drawn from the network's name (RFC 4193), with
    /// the IPv4 address in its last 32 bits. It thus needs no announcement and cannot clash apart.
    pub(crate) fn address6(&self) -> Ipv6Net {
        let mut octets = [0; 16];
        octets[0] = 0xfd;
        octets[1..6].copy_from_slice(&self.network_hash()[3..]);
        octets[12..].copy_from_slice(&self.address.addr().octets());
        Ipv6Net::new_assert(Ipv6Addr::from(octets), 64)
    }

    fn network_hash(&self) -> [u8; 8] {
        let name = self.network.trim().to_lowercase();
        let hash = digest::digest(&digest::SHA256, name.as_bytes());
        std::array::from_fn(|i| hash.as_ref()[i])
    }
}
