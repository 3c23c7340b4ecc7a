//! What macOS and Windows share: they do without things that only Linux offers.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use ipnet::IpNet;
use mio::{Registry, Waker};
use route_manager::{Route, RouteManager};

use super::Tun;
use crate::base::Time;
use crate::daemon::Error;
use crate::daemon::radio::{HeardCell, Totals};
use crate::daemon::routes::{HostRoute, Policy, Table};
use crate::router::Router;

/// The largest IP packet. The device's MTU keeps them far smaller, unless someone raises it.
pub(super) const MAX_PACKET: usize = u16::MAX as usize;

/// One packet from a device that has no offloads.
pub(in crate::daemon) struct Frame<'a>(pub(super) &'a [u8]);

impl Frame<'_> {
    pub fn bytes(&self) -> &[u8] {
        self.0
    }

    pub fn hand_to(&self, router: &mut Router, now: Time) {
        router.handle_packet(now, self.0);
    }
}

/// Neither system has ad-hoc Wi-Fi any longer.
pub(in crate::daemon) fn ad_hoc_cells(_: u32) -> io::Result<Vec<HeardCell>> {
    Ok(Vec::new())
}

/// Neither system counts retries for each neighbour, so congestion is judged by loss and delay.
pub(in crate::daemon) fn retry_totals(_: &[u32]) -> io::Result<Totals> {
    Err(ErrorKind::Unsupported.into())
}

pub(in crate::daemon) fn set_send_buffer(socket: &socket2::Socket, bytes: usize) -> io::Result<()> {
    socket.set_send_buffer_size(bytes)
}

/// Neither system tells how much of a UDP socket's data it still holds.
pub(in crate::daemon) fn queued_bytes(_: &socket2::Socket) -> Option<usize> {
    None
}

/// Changing routes takes root or an administrator, and there is no narrower right to keep.
pub(in crate::daemon) fn drop_privileges(_: u16) -> io::Result<()> {
    Ok(())
}

impl Tun {
    /// The old device must go before the new one can have its name.
    pub fn recreate(
        self,
        offload: bool,
        registry: &Registry,
        waker: &Arc<Waker>,
    ) -> Result<Self, Error> {
        let name = self.name().to_owned();
        drop(self);
        Self::open(Some(&name), offload, registry, waker)
    }
}

/// Neither system tells a program that its virtual machine was copied. The clock has to show it.
pub(in crate::daemon) struct SnapshotWatcher;

impl SnapshotWatcher {
    pub fn new(_: &Registry) -> Self {
        Self
    }

    pub fn take_restored(&mut self) -> bool {
        false
    }
}

/// Both systems send by the interface that has the source address, and a caller's is always given.
pub(in crate::daemon) fn set_unicast_interface(_: &socket2::Socket, _: SocketAddr, _: u32) {}

/// Only IGMP and MLD reports tell of memberships here.
pub(in crate::daemon) fn joined_groups(_: u32) -> Vec<IpAddr> {
    Vec::new()
}

/// The one routing table. There are no policy rules.
pub(in crate::daemon) struct RouteTable(RouteManager);

impl RouteTable {
    pub fn new() -> io::Result<Self> {
        RouteManager::new().map(Self)
    }

    pub fn has_rules(&self) -> bool {
        false
    }

    pub fn set_rules(&mut self, _: &Policy<'_>) -> io::Result<()> {
        Ok(())
    }

    pub fn default_route(&self, _ipv4: bool) -> Option<HostRoute> {
        None
    }

    pub fn list(&mut self) -> io::Result<Vec<HostRoute>> {
        let describe = |route: &Route| {
            Some(HostRoute {
                prefix: IpNet::new(route.destination(), route.prefix()).ok()?,
                table: Table::Main,
                device: route.if_index(),
                delivers: !super::is_scoped(route),
            })
        };
        Ok(self.0.list()?.iter().filter_map(describe).collect())
    }

    pub fn change(&mut self, add: bool, prefix: IpNet, _: Table, device: u32) -> io::Result<()> {
        let route = super::route(prefix, device);
        match add {
            true => self.0.add(&route),
            false => self.0.delete(&route),
        }
    }
}
