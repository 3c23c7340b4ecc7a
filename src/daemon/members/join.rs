//! `ukai join` on the network: a few datagrams from any port, which takes no privilege.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use ipnet::IpNet;
use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};

use super::Store;
use crate::daemon::clock::Clock;
use crate::daemon::{Error, PeerName, entropy, interfaces};
use crate::members::{Code, Entropy, Membership, Newcomer};
use crate::wire::SAFE_DATAGRAM;
use crate::wire::enrolment::Enrolment;

const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// Datagrams read from a socket between looks at the timers: more than the largest roster.
const BATCH: usize = 128;

/// What `ukai join` is told.
pub(crate) struct Join {
    pub code: Code,
    pub name: String,
    /// Where the founder is. If there is none, it is sought on `interfaces`.
    pub peers: Vec<PeerName>,
    /// Empty means every ordinary one.
    pub interfaces: Vec<String>,
    pub port: u16,
}

/// Returns once the membership is stored.
pub(crate) fn join(store: &mut Store, join: &Join) -> Result<Membership, Error> {
    let targets = if join.peers.is_empty() {
        broadcast_addresses(join)?
    } else {
        resolve(&join.peers)?
    };
    let (key, clock) = (store.prepare_join()?, Clock::new());
    let mut entropy = Entropy::new(entropy()?);
    let mut newcomer = Newcomer::new(clock.now(), &join.code, key, &join.name, &mut entropy);
    let system = |error| Error::system("use a UDP socket", error);
    let (mut poll, mut events) = (Poll::new().map_err(system)?, Events::with_capacity(2));
    let mut sockets = vec![open(&poll, Ipv4Addr::UNSPECIFIED.into()).map_err(system)?];
    // A host may have no IPv6.
    sockets.extend(open(&poll, Ipv6Addr::UNSPECIFIED.into()));
    loop {
        if let Some((founder, message)) = newcomer.poll_transmit(clock.now()) {
            let datagram = message.datagram(true);
            for &to in founder.as_ref().map_or(&targets[..], std::slice::from_ref) {
                // An interface that refuses is one on which no founder is found.
                let _ = sockets
                    .get(usize::from(to.is_ipv6()))
                    .map(|socket| socket.send_to(&datagram, to));
            }
        }
        if let Some(result) = newcomer.result() {
            let membership = result
                .as_ref()
                .map_err(|error| Error::new(error, error.cure()))?;
            store.save(membership)?;
            return Ok(membership.clone());
        }
        match poll.poll(&mut events, Some(newcomer.deadline() - clock.now())) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(system(error)),
            _ => {}
        }
        let mut buffer = [0; SAFE_DATAGRAM];
        for socket in &sockets {
            for _ in 0..BATCH {
                match socket.recv_from(&mut buffer) {
                    Ok((len, from)) => {
                        if let Ok((message, _)) = Enrolment::parse(&buffer[..len]) {
                            newcomer.handle_message(clock.now(), from, message);
                        }
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    // Windows reports here that an earlier datagram was refused.
                    Err(_) => {}
                }
            }
        }
    }
}

fn open(poll: &Poll, any: IpAddr) -> io::Result<UdpSocket> {
    let mut socket = UdpSocket::bind((any, 0).into())?;
    if any.is_ipv4() {
        socket.set_broadcast(true)?;
    }
    poll.registry()
        .register(&mut socket, Token(0), Interest::READABLE)?;
    Ok(socket)
}

fn resolve(peers: &[PeerName]) -> Result<Vec<SocketAddr>, Error> {
    let look_up = |peer: &PeerName| {
        (peer.look_up())
            .map_err(|error| Error::new(format!("cannot find {peer}: {error}"), "check --peer"))
    };
    Ok(peers
        .iter()
        .map(look_up)
        .collect::<Result<Vec<_>, _>>()?
        .concat())
}

/// Each IPv4 subnet's broadcast address, and all IPv6 nodes on each link.
fn broadcast_addresses(join: &Join) -> Result<Vec<SocketAddr>, Error> {
    let present = interfaces::list().map_err(|error| Error::system("list interfaces", error))?;
    interfaces::check_exist(&join.interfaces, &present)?;
    let mut targets = Vec::new();
    for interface in present
        .iter()
        .filter(|i| i.up && i.is_chosen(&join.interfaces))
    {
        targets.extend(interface.addresses.iter().map(|net| match net {
            // A /31 has no broadcast address, and just one other host.
            IpNet::V4(net) if net.prefix_len() == 31 => {
                SocketAddr::from((Ipv4Addr::from_bits(net.addr().to_bits() ^ 1), join.port))
            }
            IpNet::V4(net) => SocketAddr::from((net.broadcast(), join.port)),
            IpNet::V6(_) => SocketAddrV6::new(ALL_NODES, join.port, 0, interface.index).into(),
        }));
    }
    targets.sort();
    targets.dedup();
    if targets.is_empty() {
        return Err(Error::new(
            "this machine is on no link on which to look for the founder",
            "join the founder's Wi-Fi or LAN, or name the founder with --peer",
        ));
    }
    Ok(targets)
}
