//! Linux.

#[cfg(fuzzing)]
#[path = "../../../../fuzz/harness/offload.rs"]
pub(crate) mod fuzzing;
mod netlink;
mod offload;
pub(in crate::daemon) mod resolver;
mod socket;
mod tun;
mod wifi;

use std::fs;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use caps::{CapSet, Capability};
use ipnet::IpNet;
use route_manager::Route;

use super::unix::{self, check};
pub(in crate::daemon) use netlink::{interfaces, is_change, routing_socket};
pub(in crate::daemon) use socket::*;
pub(in crate::daemon) use tun::Tun;
pub(in crate::daemon) use wifi::retry_totals;

/// The kernel announces every change, so this is only for what lapses in the daemon's own tables.
pub(in crate::daemon) const SURVEY_PERIOD: Duration = Duration::from_secs(30);
pub(in crate::daemon) const FORWARDING_CURE: &str = "run `sysctl -w net.ipv4.ip_forward=1` or, for IPv6, `sysctl -w net.ipv6.conf.all.forwarding=1`";

pub(in crate::daemon) fn route(prefix: IpNet, device: u32) -> Route {
    let route = Route::new(prefix.addr(), prefix.prefix_len()).with_if_index(device);
    match prefix {
        // Each interface has this route in the local table with metric 256, and the oldest wins.
        IpNet::V6(groups) if groups.addr().is_multicast() => {
            route.with_table(libc::RT_TABLE_LOCAL).with_metric(255)
        }
        // Behind what DHCP clients and NetworkManager use, so a network joined later wins at once.
        _ => route.with_table(libc::RT_TABLE_MAIN).with_metric(32_768),
    }
}

/// Whether the host passes on packets that come out of the TUN, if it can be told.
pub(in crate::daemon) fn forwards(ipv4: bool, _tun: u32) -> Option<bool> {
    let setting = if ipv4 {
        "ipv4/ip_forward"
    } else {
        "ipv6/conf/all/forwarding"
    };
    Some(read_setting(setting)? != "0")
}

fn read_setting(name: &str) -> Option<String> {
    Some(
        fs::read_to_string(format!("/proc/sys/net/{name}"))
            .ok()?
            .trim()
            .to_owned(),
    )
}

/// Keeps only what routes, a new device and new sockets need, and forbids gaining more.
pub(in crate::daemon) fn drop_privileges(port: u16) -> io::Result<()> {
    let needed = |capability: &Capability| match capability {
        Capability::CAP_NET_ADMIN => true,
        Capability::CAP_NET_BIND_SERVICE => port < 1024,
        _ => false,
    };
    let mut kept = caps::read(None, CapSet::Permitted).map_err(io::Error::other)?;
    kept.retain(needed);
    for set in [CapSet::Effective, CapSet::Permitted] {
        caps::set(None, set, &kept).map_err(io::Error::other)?;
    }
    // The ambient set is emptied along with this one.
    caps::clear(None, CapSet::Inheritable).map_err(io::Error::other)?;
    // SAFETY: this request takes only integers.
    check(unsafe {
        libc::prctl(
            libc::PR_SET_NO_NEW_PRIVS,
            1_usize,
            0_usize,
            0_usize,
            0_usize,
        )
    })
}

pub(in crate::daemon) fn resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}

pub(in crate::daemon) fn state_directories() -> Vec<PathBuf> {
    unix::state_directories("/var/lib")
}
