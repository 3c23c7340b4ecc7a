//! Linux.

#[cfg(fuzzing)]
#[path = "../../../../fuzz/harness/offload.rs"]
pub(crate) mod fuzzing;
mod groups;
mod netlink;
mod offload;
pub(in crate::daemon) mod resolver;
mod route;
mod rules;
mod socket;
mod tun;
mod wifi;

use std::fs;
use std::io;
use std::path::PathBuf;
use std::time::Duration;

use caps::{CapSet, Capability};

use super::unix::{self, check};
pub(in crate::daemon) use groups::joined_groups;
pub(in crate::daemon) use netlink::{interfaces, is_change, routing_socket};
pub(in crate::daemon) use route::{FORWARDING_CURE, RouteTable, forwards};
pub(in crate::daemon) use socket::*;
pub(in crate::daemon) use tun::Tun;
pub(in crate::daemon) use wifi::retry_totals;

/// The kernel announces every change, so this is only for the list of DNS servers.
pub(in crate::daemon) const SCAN_PERIOD: Duration = Duration::from_secs(30);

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
