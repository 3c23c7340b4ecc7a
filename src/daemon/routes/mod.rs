//! The host's routes into the TUN device.
//!
//! Every route is on that device, so that all vanish with it. Ordinary prefixes go into the main
//! table. Where the system has policy routing, default routes go into a table of their own, which
//! the underlay's marked sockets and traffic from the host's other addresses skip.

mod announcements;
mod consent;
mod selection;

use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::net::IpAddr;

use ipnet::IpNet;

use super::control::protocol::HeldBack;
use super::interfaces::Interface;
use super::os::RouteTable;
pub(super) use announcements::Announcements;
pub(super) use selection::Selection;

/// A change takes some 30 µs, so this many hold a packet up for about a millisecond.
const CHANGES_PER_TURN: usize = 32;

/// No site is larger than a /8 (IPv4) or a /7 (IPv6's unique local block). A wider prefix is a
/// default route or a piece of one.
pub(super) fn is_default(prefix: &IpNet) -> bool {
    prefix.prefix_len() < if prefix.addr().is_ipv4() { 8 } else { 7 }
}

fn overlaps(a: &IpNet, b: &IpNet) -> bool {
    a.contains(b) || b.contains(a)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Table {
    Main,
    /// Linux's table of the host's own addresses, and of IPv6 groups.
    Local,
    /// ukai's own, for default routes.
    Mesh,
    Other,
}

/// A route that the system has.
#[derive(Clone, Copy, Debug)]
pub(super) struct HostRoute {
    pub prefix: IpNet,
    pub table: Table,
    /// `None` if it has several, or none.
    pub device: Option<u32>,
    /// Whether it leads somewhere, unlike a blackhole or a broadcast address.
    pub delivers: bool,
}

/// The host's routes at one moment.
#[derive(Debug, Default)]
pub(super) struct Snapshot {
    own: BTreeSet<(IpNet, Table)>,
    /// Those of other devices.
    others: Vec<HostRoute>,
    /// Of those, the ones that deliver by an interface that has a carrier.
    live: Vec<HostRoute>,
    /// The other VPN that holds the default route, for IPv4 and for IPv6.
    vpns: [Option<Vpn>; 2],
}

#[derive(Clone, Debug)]
struct Vpn {
    interface: String,
    /// Whether it holds it by a policy rule, which goes ahead of the main table.
    by_rule: bool,
}

impl Snapshot {
    fn vpn(&self, address: IpAddr) -> Option<&Vpn> {
        self.vpns[usize::from(address.is_ipv6())].as_ref()
    }
}

/// What the policy rules must achieve.
#[derive(Debug)]
#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
pub(super) struct Policy<'a> {
    /// The routes of other devices.
    pub others: &'a [HostRoute],
    /// This daemon's prefixes in [`Table::Mesh`].
    pub defaults: Vec<IpNet>,
    /// Its prefixes in the main table that another VPN's rule would hide.
    pub hidden: Vec<IpNet>,
}

pub(super) struct Routes {
    system: RouteTable,
    /// The TUN's index.
    device: u32,
    /// What this daemon added, as against what the system or the user put on the device.
    added: BTreeSet<(IpNet, Table)>,
    /// Each route with whether to add or delete it.
    changes: VecDeque<((IpNet, Table), bool)>,
}

impl Routes {
    pub fn new(device: u32) -> io::Result<Self> {
        Ok(Self {
            system: RouteTable::new()?,
            device,
            added: BTreeSet::new(),
            changes: VecDeque::new(),
        })
    }

    pub fn read(&mut self, interfaces: &[Interface]) -> io::Result<Snapshot> {
        let mut others = self.system.list()?;
        let own = others.extract_if(.., |route| route.device == Some(self.device));
        let own = own.map(|route| (route.prefix, route.table)).collect();
        let find = |device| interfaces.iter().find(|i| Some(i.index) == device);
        let is_live =
            |route: &&HostRoute| route.delivers && find(route.device).is_none_or(|i| i.up);
        let live: Vec<_> = others.iter().filter(is_live).copied().collect();
        let vpns = [true, false].map(|ipv4| {
            let vpn = |route: &HostRoute, by_rule| Vpn {
                interface: find(route.device).map_or_else(|| "?".into(), |i| i.name.clone()),
                by_rule,
            };
            let in_family = |route: &&HostRoute| route.prefix.addr().is_ipv4() == ipv4;
            let is_half =
                |route: &&HostRoute| route.table == Table::Main && route.prefix.prefix_len() == 1;
            let is_sibling = |route: &&HostRoute| route.table == Table::Mesh;
            let mut held = live
                .iter()
                .filter(in_family)
                .filter(|r| is_half(r) || is_sibling(r));
            match self.system.default_route(ipv4) {
                Some(route) if route.table == Table::Other => Some(vpn(&route, true)),
                Some(route) if find(route.device).is_some_and(|i| i.tunnel) => {
                    Some(vpn(&route, false))
                }
                _ => held.next().map(|route| vpn(route, false)),
            }
        });
        Ok(Snapshot {
            own,
            others,
            live,
            vpns,
        })
    }

    /// Sets the rules for `selection`, lists the changes for [`Self::apply_some`], and gives the
    /// announced prefixes that get no route.
    pub fn plan(&mut self, host: &Snapshot, selection: &Selection) -> io::Result<Vec<HeldBack>> {
        self.added.retain(|route| host.own.contains(route));
        let (wanted, held_back) = selection.routes(host, &self.added, self.system.has_rules());
        // The system's own route for IPv6 groups is no better than any other interface's.
        let is_present = |route: &(IpNet, Table)| match route.0 == selection::MULTICAST6 {
            true => self.added.contains(route),
            false => host.own.contains(route),
        };
        // Adding first leaves no moment in which traffic escapes by the host's default route.
        let additions = wanted.iter().filter(|route| !is_present(route));
        let deletions = self.added.difference(&wanted);
        self.changes = (additions.map(|&route| (route, true)))
            .chain(deletions.map(|&route| (route, false)))
            .collect();

        let of =
            |table| (wanted.iter()).filter_map(move |route| (route.1 == table).then_some(route.0));
        let subnets = selection.addresses.iter().map(IpNet::trunc);
        let is_hidden = |prefix: &IpNet| host.vpn(prefix.addr()).is_some_and(|vpn| vpn.by_rule);
        self.system.set_rules(&Policy {
            others: &host.others,
            defaults: of(Table::Mesh).collect(),
            hidden: subnets.chain(of(Table::Main)).filter(is_hidden).collect(),
        })?;
        Ok(held_back)
    }

    /// Removes the rules that no route needs, as after a daemon was killed.
    #[cfg(target_os = "linux")]
    pub fn remove_stale_rules() {
        // No device has the index 0.
        drop(Self::new(0));
    }

    pub fn has_changes(&self) -> bool {
        !self.changes.is_empty()
    }

    /// Other nodes cause these changes, so they are logged only on request.
    pub fn apply_some(&mut self) {
        let count = self.changes.len().min(CHANGES_PER_TURN);
        for (route @ (prefix, table), add) in self.changes.drain(..count) {
            let outcome = self.system.change(add, prefix, table, self.device);
            if add && outcome.is_ok() {
                self.added.insert(route);
            } else if !add {
                self.added.remove(&route);
            }
            let verb = if add { "add" } else { "delete" };
            log::debug!("{verb} route {prefix} in {table:?}: {outcome:?}");
        }
    }
}

/// Rules do not vanish with the device. If they outlive it they select only routes that are gone,
/// so they change nothing, and the next start removes them.
impl Drop for Routes {
    fn drop(&mut self) {
        let outcome = self.read(&[]).and_then(|host| {
            self.system.set_rules(&Policy {
                others: &host.others,
                defaults: Vec::new(),
                hidden: Vec::new(),
            })
        });
        if let Err(error) = outcome {
            log::debug!("cannot remove the policy rules: {error}");
        }
    }
}

#[cfg(test)]
fn nets(list: &str) -> Vec<IpNet> {
    let parse = |net: &str| net.parse().unwrap();
    list.split_whitespace().map(parse).collect()
}

#[cfg(test)]
impl Snapshot {
    fn with_routes(list: &str) -> Self {
        let route = |prefix| HostRoute {
            prefix,
            table: Table::Main,
            device: None,
            delivers: true,
        };
        let others: Vec<_> = nets(list).into_iter().map(route).collect();
        Self {
            live: others.clone(),
            others,
            ..Self::default()
        }
    }
}
