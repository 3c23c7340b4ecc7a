//! The set of sockets, and how each is bound.
//!
//! A *listener* per family has the mesh's port on every address. It hears all broadcasts, so they
//! never queue behind data, and it talks to peers that call in. Each *medium* has the same port on
//! its own address and device, and so a send queue of its own. A *caller* per family reaches
//! `--peer` addresses from some other port: that is how the far end tells a peer, who needs unicast
//! copies, from a neighbour on its own link.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use mio::{Registry, Token};
use socket2::{Domain, Type};

use super::medium::{EVERYONE, Medium, WITHOUT_IPV4};
use super::socket::Socket;
use crate::base::InterfaceId;
use crate::daemon::{Error, Settings, os, token};
use crate::wire::SAFE_DATAGRAM;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Role {
    Listener,
    Caller,
    Medium(Medium),
}

pub(super) struct Bound {
    pub role: Role,
    pub local: SocketAddr,
    pub socket: Socket,
}

impl Bound {
    pub fn medium(&self) -> Option<&Medium> {
        match &self.role {
            Role::Medium(medium) => Some(medium),
            Role::Listener | Role::Caller => None,
        }
    }

    /// The interface for which it sends.
    pub fn id(&self) -> InterfaceId {
        self.medium().map_or(InterfaceId::PEERS, Medium::id)
    }
}

pub(super) struct Sockets {
    pub all: Vec<Bound>,
    pub registry: Registry,
    offload: bool,
    next_token: Token,
}

impl Sockets {
    pub fn new(settings: &Settings, registry: Registry) -> Result<Self, Error> {
        let mut sockets = Self {
            all: Vec::new(),
            registry,
            offload: settings.offload,
            next_token: token::FIRST_SOCKET,
        };
        for any in [
            IpAddr::from(Ipv4Addr::UNSPECIFIED),
            Ipv6Addr::UNSPECIFIED.into(),
        ] {
            let mut outcome = sockets.open_wildcard(Role::Listener, (any, settings.port).into());
            if outcome.is_ok() && !settings.peers.is_empty() {
                outcome = sockets.open_wildcard(Role::Caller, (any, 0).into());
            }
            match outcome {
                Err(error) if any.is_ipv6() && error.kind() != ErrorKind::AddrInUse => {
                    log::info!("the underlay has no IPv6: {error}");
                }
                outcome => outcome.map_err(|error| explain(settings.port, &error))?,
            }
        }
        Ok(sockets)
    }

    pub fn media(&self) -> impl Iterator<Item = &Medium> {
        self.all.iter().filter_map(Bound::medium)
    }

    /// The position of the listener or caller of the family of `address`.
    pub fn wildcard(&self, role: &Role, address: SocketAddr) -> Option<usize> {
        let fits =
            |bound: &Bound| bound.role == *role && bound.local.is_ipv4() == address.is_ipv4();
        self.all.iter().position(fits)
    }

    pub fn open_medium(&mut self, medium: &Medium) -> io::Result<()> {
        let listener = self
            .wildcard(&Role::Listener, medium.local)
            .ok_or(ErrorKind::Unsupported)?;
        let listener = self.all[listener].socket.options();
        let socket = udp(medium.local)?;
        if medium.local.is_ipv4() {
            socket.set_broadcast(true)?;
        } else {
            // Linux hands a group to every socket once one has joined, but other systems do not.
            for group in groups(medium) {
                let _ = listener.join_multicast_v6(group, medium.index);
            }
            socket.set_multicast_if_v6(medium.index)?;
        }
        os::bind_beside(&socket, &listener, medium.local, medium.index)?;
        self.add(Role::Medium(medium.clone()), socket, medium.local)
    }

    pub fn close_medium(&mut self, medium: &Medium) {
        self.all.retain(|bound| bound.medium() != Some(medium));
        if let Some(listener) = self.wildcard(&Role::Listener, medium.local) {
            for group in groups(medium) {
                let _ = self.all[listener]
                    .socket
                    .options()
                    .leave_multicast_v6(group, medium.index);
            }
        }
    }

    fn open_wildcard(&mut self, role: Role, local: SocketAddr) -> io::Result<()> {
        let socket = udp(local)?;
        socket.bind(&local.into())?;
        let local = socket.local_addr()?.as_socket().unwrap_or(local);
        self.add(role, socket, local)
    }

    fn add(&mut self, role: Role, socket: socket2::Socket, local: SocketAddr) -> io::Result<()> {
        let socket = Socket::new(socket, self.offload, &self.registry, self.next_token)?;
        self.next_token.0 += 1;
        // On a link too narrow for the router's smallest datagrams, IP has to cut them.
        if !matches!(&role, Role::Medium(medium) if medium.max_datagram >= SAFE_DATAGRAM) {
            os::follow_path_mtu(&socket.options(), local)?;
        }
        self.all.push(Bound {
            role,
            local,
            socket,
        });
        Ok(())
    }
}

/// The groups that a medium listens to.
fn groups(medium: &Medium) -> &'static [Ipv6Addr] {
    match medium.broadcast.ip() {
        IpAddr::V6(EVERYONE) => &[EVERYONE, WITHOUT_IPV4],
        IpAddr::V6(_) => &[EVERYONE],
        IpAddr::V4(_) => &[],
    }
}

fn udp(local: SocketAddr) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(local), Type::DGRAM, None)?;
    if local.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

fn explain(port: u16, error: &io::Error) -> Error {
    match error.kind() {
        ErrorKind::AddrInUse => Error::new(
            format!("UDP port {port} is in use"),
            "stop the other ukai or Geneve tunnel, or give every node another --port",
        ),
        ErrorKind::PermissionDenied => Error::new(
            format!("no permission to use UDP port {port}"),
            "run as root, or choose a --port above 1023",
        ),
        _ => Error::system(&format!("open UDP port {port}"), error),
    }
}
