//! What differs between operating systems. Each gives the same names:
//!
//! - `Tun`, with the `Frame` that it reads; `Watcher`, which says that the network changed; and
//!   `Listener`, the control socket;
//! - `resolver`, which tells the system where to look up the mesh's names;
//! - `RouteTable`, `interfaces`, `forwards`, `name_servers`, `joined_groups`, `retry_totals` and
//!   `ad_hoc_cells`, about the host's network;
//! - `bind_beside`, `tune_socket`, `follow_path_mtu`, `set_unicast_interface`, `set_send_buffer`,
//!   `queued_bytes` and `send_with_class`, about UDP sockets;
//! - `drop_privileges`, `forbid_core_dumps`, `SnapshotWatcher`, `resident_bytes` and
//!   `state_directories`, about the process.

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
compile_error!("ukai runs on Linux, macOS and Windows");

#[cfg(unix)]
mod dscp;
#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(any(target_os = "macos", all(unix, test)))]
pub(super) mod pktinfo;
#[cfg(not(target_os = "linux"))]
mod plain;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(unix)]
pub(super) use dscp::send_with_class;
#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(target_os = "macos")]
pub(super) use macos::*;
#[cfg(not(target_os = "linux"))]
pub(super) use plain::*;
#[cfg(unix)]
pub(crate) use unix::forbid_core_dumps;
#[cfg(unix)]
pub(super) use unix::{Listener, Watcher, keeping_hangup_ignored, name_servers};
#[cfg(windows)]
pub(crate) use windows::forbid_core_dumps;
#[cfg(windows)]
pub(super) use windows::*;
