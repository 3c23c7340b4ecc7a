//! What differs between operating systems. Each gives the same names:
//!
//! - `Tun`, with the `Frame` that it reads; `Watcher`, which says that the network changed; and
//!   `Listener`, the control socket;
//! - `interfaces`, `route`, `forwards` and `retry_totals`, about the host's network;
//! - `bind_beside`, `tune_socket`, `follow_path_mtu` and `queued_bytes`, about UDP sockets;
//! - `resolver`, which tells the system where to look up the mesh's names;
//! - `drop_privileges`, `resident_bytes` and `state_directories`, about the process.

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
compile_error!("ukai runs on Linux, macOS and Windows");

#[cfg(target_os = "linux")]
mod linux;
#[cfg(target_os = "macos")]
mod macos;
#[cfg(not(target_os = "linux"))]
mod plain;
#[cfg(unix)]
mod unix;
#[cfg(windows)]
mod windows;

#[cfg(target_os = "linux")]
pub(super) use linux::*;
#[cfg(target_os = "macos")]
pub(super) use macos::*;
#[cfg(not(target_os = "linux"))]
pub(super) use plain::*;
#[cfg(unix)]
pub(super) use unix::{Listener, Watcher};
#[cfg(windows)]
pub(super) use windows::*;
