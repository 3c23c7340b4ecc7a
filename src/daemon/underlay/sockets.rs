//! The set of sockets, and how each is bound.
//!
//! A *listener* per family has the mesh's port on every address. It hears all broadcasts, so they
//! never queue behind data, and it talks to peers that call in. Each *medium* has the same port on
//! its own address and device, and so a send queue of its own. A *caller* for each `--peer`
//! address has some other port: that is how the far end tells a peer, who needs unicast copies,
//! from a neighbour on its own link.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use mio::{Registry, Token};
use socket2::{Domain, Type};

use super::medium::{ALL_NODES, FALLBACK, Medium};
use super::socket::Socket;
use crate::base::{InterfaceId, Time, Timer};
use crate::daemon::{Error, Settings, os, token};
use crate::wire::SAFE_DATAGRAM;

/// A caller that hears nothing for this long moves to a new port. A NAT whose address has changed
/// may keep the dead mapping for as long as it is used.
const CALLER_SILENCE: Duration = Duration::from_secs(15);
/// How often a silent caller looks whether its link has lapsed. A busy peer sends HELLOs seldom.
const LINK_CHECK: Duration = Duration::from_secs(1);

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Role {
    Listener,
    Caller(SocketAddr),
    Medium(Medium),
}

pub(super) struct Bound {
    pub role: Role,
    pub local: SocketAddr,
    pub socket: Socket,
    /// When a caller gives up its port.
    pub silence: Timer,
}

impl Bound {
    pub fn handle_heard(&mut self, now: Time) {
        if matches!(self.role, Role::Caller(_)) {
            self.silence = Timer::at(now + CALLER_SILENCE);
        }
    }

    pub fn medium(&self) -> Option<&Medium> {
        match &self.role {
            Role::Medium(medium) => Some(medium),
            Role::Listener | Role::Caller(_) => None,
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
            match sockets.open_wildcard(Role::Listener, (any, settings.port).into()) {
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

    /// Opens and closes callers until there is one for each of `peers`.
    pub fn set_called(&mut self, now: Time, peers: &[SocketAddr]) -> io::Result<()> {
        self.all
            .retain(|bound| !matches!(bound.role, Role::Caller(peer) if !peers.contains(&peer)));
        let mut outcome = Ok(());
        for &peer in peers {
            if self.wildcard(&Role::Caller(peer), peer).is_none() {
                outcome = outcome.and(self.open_caller(now, peer));
            }
        }
        outcome
    }

    /// Moves each caller that has heard nothing and lost its link to a new port, and tells whether
    /// there was one.
    pub fn rebind_silent(&mut self, now: Time, has_link: impl Fn(SocketAddr) -> bool) -> bool {
        let mut any = false;
        for position in 0..self.all.len() {
            let bound = &mut self.all[position];
            if let (true, &Role::Caller(peer)) = (bound.silence.fire(now), &bound.role) {
                if has_link(peer) {
                    bound.silence = Timer::at(now + LINK_CHECK);
                    continue;
                }
                bound.handle_heard(now);
                // The old socket is still open, so the new one cannot get its port.
                if self.open_caller(now, peer).is_ok() {
                    log::debug!("{peer} is silent; calling it from a new port");
                    self.all.swap_remove(position);
                    any = true;
                }
            }
        }
        any
    }

    fn open_caller(&mut self, now: Time, peer: SocketAddr) -> io::Result<()> {
        // A host without this family has no listener for it either.
        let Some(listener) = self.wildcard(&Role::Listener, peer) else {
            return Ok(());
        };
        self.open_wildcard(
            Role::Caller(peer),
            (self.all[listener].local.ip(), 0).into(),
        )?;
        if let Some(new) = self.all.last_mut() {
            new.handle_heard(now);
        }
        Ok(())
    }

    /// Joins or leaves an IPv6 group on an interface. Linux hands a group to every socket once one
    /// has joined, but other systems do not, so it is the listener that joins.
    pub fn set_member(&self, group: Ipv6Addr, index: u32, member: bool) {
        if let Some(listener) = self.wildcard(&Role::Listener, (group, 0).into()) {
            let listener = self.all[listener].socket.options();
            // It fails if it is so already, or if the interface has gone.
            let _ = match member {
                true => listener.join_multicast_v6(&group, index),
                false => listener.leave_multicast_v6(&group, index),
            };
        }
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
            self.set_groups(medium, true);
            socket.set_multicast_if_v6(medium.index)?;
        }
        os::bind_beside(&socket, &listener, medium.local, medium.index)?;
        self.add(Role::Medium(medium.clone()), socket, medium.local)
    }

    pub fn close_medium(&mut self, medium: &Medium) {
        self.all.retain(|bound| bound.medium() != Some(medium));
        if medium.local.is_ipv6() {
            self.set_groups(medium, false);
        }
    }

    fn set_groups(&self, medium: &Medium, member: bool) {
        for group in [ALL_NODES, FALLBACK] {
            self.set_member(group, medium.index, member);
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
            silence: Timer::default(),
        });
        Ok(())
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
