//! The names given to `--peer`, and their addresses.

use std::net::{IpAddr, Ipv6Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use mio::Waker;

use crate::base::{Time, Timer};
use crate::daemon::DEFAULT_PORT;
use crate::daemon::control::protocol;
use crate::daemon::worker::Worker;

/// The shortest lifetime that dynamic DNS services commonly give a record.
const REFRESH: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_secs(2);

/// `HOST:PORT`, or `HOST` alone for the default port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PeerName {
    host: String,
    port: u16,
}

impl FromStr for PeerName {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const FORM: &str = "write HOST:PORT, as in mesh.example.org:6081 or [2001:db8::1]:6081";
        let is_v6 = |host: &str| {
            host.split('%')
                .next()
                .is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok())
        };
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if !is_v6(text) && !text.ends_with(']') => (
                host,
                port.parse().ok().filter(|port| *port != 0).ok_or(FORM)?,
            ),
            _ => (text, DEFAULT_PORT),
        };
        let host = host
            .strip_prefix('[')
            .and_then(|host| host.strip_suffix(']'))
            .unwrap_or(host);
        let is_name = (1..=253).contains(&host.len())
            && host
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c));
        let host = (is_name || is_v6(host))
            .then(|| host.to_owned())
            .ok_or(FORM)?;
        Ok(Self { host, port })
    }
}

impl fmt::Display for PeerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

impl PeerName {
    /// The first address of each family, since either may be the one that works.
    pub(in crate::daemon) fn look_up(&self) -> io::Result<Vec<SocketAddr>> {
        let all: Vec<_> = (self.host.as_str(), self.port).to_socket_addrs()?.collect();
        let first = |v4| all.iter().copied().find(|address| address.is_ipv4() == v4);
        Ok([true, false].into_iter().filter_map(first).collect())
    }
}

struct Peer {
    name: PeerName,
    /// Kept when a look-up fails: the name server may be what is missing, not the peer.
    addresses: Vec<SocketAddr>,
    failing: bool,
    next: Timer,
    /// One each, so that a slow name holds up no other. An address needs none.
    resolver: Option<Worker<(), io::Result<Vec<SocketAddr>>>>,
}

pub(in crate::daemon) struct Peers(Vec<Peer>);

impl Peers {
    pub fn new(names: &[PeerName], waker: &Arc<Waker>) -> io::Result<Self> {
        let peer = |name: &PeerName| {
            let literal = name.host.parse::<IpAddr>().ok();
            let copy = name.clone();
            let spawn = || Worker::spawn("resolver", waker, move |()| copy.look_up());
            Ok(Peer {
                name: name.clone(),
                addresses: Vec::from_iter(
                    literal.map(|ip| SocketAddr::new(ip.to_canonical(), name.port)),
                ),
                failing: false,
                next: Timer::default(),
                resolver: literal.is_none().then(spawn).transpose()?,
            })
        };
        names.iter().map(peer).collect::<io::Result<_>>().map(Self)
    }

    /// Looks every name up soon, because on another network it may mean another address.
    pub fn refresh(&mut self, now: Time) {
        for peer in &mut self.0 {
            peer.next.no_later_than(now);
        }
    }

    /// Starts the look-ups that are due, takes the answers, and tells whether an address changed.
    pub fn poll(&mut self, now: Time) -> bool {
        let mut changed = false;
        for peer in &mut self.0 {
            let Some(resolver) = &peer.resolver else {
                continue;
            };
            if peer.next.fire(now) {
                resolver.ask(());
            }
            let Some(answer) = resolver.take() else {
                continue;
            };
            let was_failing = std::mem::replace(&mut peer.failing, answer.is_err());
            peer.next = Timer::at(now + if peer.failing { RETRY } else { REFRESH });
            match answer {
                Ok(addresses) if addresses != peer.addresses => {
                    log::info!("peer {} is at {addresses:?}", peer.name);
                    peer.addresses = addresses;
                    changed = true;
                }
                Err(error) if !was_failing => {
                    log::warn!("cannot find peer {}: {error}; still trying", peer.name)
                }
                _ => {}
            }
        }
        changed
    }

    pub fn addresses(&self) -> impl Iterator<Item = SocketAddr> {
        self.0.iter().flat_map(|peer| &peer.addresses).copied()
    }

    pub fn report(&self) -> Vec<protocol::Peer> {
        let report = |peer: &Peer| protocol::Peer {
            name: peer.name.to_string(),
            addresses: peer.addresses.clone(),
        };
        self.0.iter().map(report).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_addresses_parse_with_or_without_a_port() {
        for (text, meaning) in [
            ("a.example:7", "a.example:7"),
            ("192.0.2.1", "192.0.2.1:6081"),
            ("2001:db8::1", "[2001:db8::1]:6081"),
            ("[2001:db8::1]", "[2001:db8::1]:6081"),
            ("[fe80::1%eth0]:7", "[fe80::1%eth0]:7"),
        ] {
            assert_eq!(text.parse::<PeerName>().unwrap().to_string(), meaning);
        }
        for text in [
            "",
            ":7",
            "a:",
            "a:0",
            "a:65536",
            "a b:7",
            "udp://a:7",
            "[::1",
        ] {
            assert!(text.parse::<PeerName>().is_err(), "{text}");
        }
    }
}
