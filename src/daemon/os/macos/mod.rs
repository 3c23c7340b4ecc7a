//! macOS.

mod address;
mod interfaces;
pub(in crate::daemon) mod resolver;
mod route;
mod socket;
mod tun;

use std::path::PathBuf;

use super::unix::{self, check};
pub(in crate::daemon) use interfaces::interfaces;
pub(in crate::daemon) use route::*;
pub(in crate::daemon) use socket::*;
pub(in crate::daemon) use tun::Tun;

pub(in crate::daemon) fn resident_bytes() -> Option<u64> {
    // SAFETY: the structure holds only integers.
    let mut task: libc::proc_taskinfo = unsafe { std::mem::zeroed() };
    let (process, size) = (std::process::id().cast_signed(), size_of_val(&task) as i32);
    let out = (&raw mut task).cast();
    // SAFETY: `out` points to `size` writable bytes.
    let written = unsafe { libc::proc_pidinfo(process, libc::PROC_PIDTASKINFO, 0, out, size) };
    (written == size).then_some(task.pti_resident_size)
}

pub(in crate::daemon) fn state_directories() -> Vec<PathBuf> {
    unix::state_directories("/var/db")
}
