//! Linux.

#[cfg(fuzzing)]
#[path = "../../../../fuzz/harness/offload.rs"]
pub(crate) mod fuzzing;
mod groups;
pub(in crate::daemon) mod monitor;
mod netlink;
mod offload;
pub(super) mod privileges;
pub(in crate::daemon) mod resolver;
mod route;
mod rules;
#[cfg(all(
    target_pointer_width = "64",
    any(target_arch = "x86_64", target_arch = "aarch64")
))]
mod seccomp;
mod snapshot;
mod socket;
mod tun;
mod wifi;

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use super::unix::{self, check};
pub(in crate::daemon) use groups::joined_groups;
pub(in crate::daemon) use netlink::{interfaces, is_change, routing_socket};
pub(in crate::daemon) use privileges::drop_privileges;
pub(in crate::daemon) use route::{FORWARDING_CURE, RouteTable, forwards};
pub(in crate::daemon) use snapshot::SnapshotWatcher;
pub(in crate::daemon) use socket::*;
pub(in crate::daemon) use tun::Tun;
pub(in crate::daemon) use wifi::{ad_hoc_cells, retry_totals};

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
