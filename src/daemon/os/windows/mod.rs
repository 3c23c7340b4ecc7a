//! Windows.

mod address;
mod interfaces;
mod name_servers;
mod pipe;
pub(in crate::daemon) mod resolver;
mod route;
mod socket;
mod tun;
mod watcher;

use std::io;
use std::path::PathBuf;

use windows_sys::Win32::Foundation::{NO_ERROR, WIN32_ERROR};
use windows_sys::Win32::Media::timeBeginPeriod;
use windows_sys::Win32::System::Diagnostics::Debug::{
    GetErrorMode, SEM_NOGPFAULTERRORBOX, SetErrorMode,
};
use windows_sys::Win32::System::ProcessStatus::{K32GetProcessMemoryInfo, PROCESS_MEMORY_COUNTERS};
use windows_sys::Win32::System::Threading::GetCurrentProcess;

pub(in crate::daemon) use interfaces::interfaces;
pub(in crate::daemon) use name_servers::name_servers;
pub(in crate::daemon) use pipe::Listener;
pub(in crate::daemon) use route::*;
pub(in crate::daemon) use socket::*;
pub(in crate::daemon) use tun::Tun;
pub(in crate::daemon) use watcher::{SCAN_PERIOD, Watcher};

pub(in crate::daemon) fn resident_bytes() -> Option<u64> {
    let mut counters = PROCESS_MEMORY_COUNTERS::default();
    let size = size_of_val(&counters) as u32;
    // SAFETY: the handle needs no closing, and the pointer is to `size` writable bytes.
    let done = unsafe { K32GetProcessMemoryInfo(GetCurrentProcess(), &raw mut counters, size) };
    (done != 0).then_some(counters.WorkingSetSize as u64)
}

/// Keeps a crash, and so the keys, from Windows Error Reporting.
pub(crate) fn forbid_core_dumps() {
    // SAFETY: both calls take and give only integers.
    unsafe { SetErrorMode(GetErrorMode() | SEM_NOGPFAULTERRORBOX) };
}

/// Timers tick every 15.6 ms by default, which would bunch up probes that are paced 2 ms apart.
pub(in crate::daemon) fn request_fine_timers() {
    // SAFETY: the call takes an integer. Its effect ends with the process.
    unsafe { timeBeginPeriod(1) };
}

/// Windows has no hang-up signal.
pub(in crate::daemon) fn keeping_hangup_ignored<T>(catch_signals: impl FnOnce() -> T) -> T {
    catch_signals()
}

pub(in crate::daemon) fn state_directories() -> Vec<PathBuf> {
    let bases = ["ProgramData", "LOCALAPPDATA"].map(std::env::var_os);
    let directory = |base| PathBuf::from(base).join("ukai");
    bases.into_iter().flatten().map(directory).collect()
}

/// Turns the status of an IP Helper call into a result.
fn check(status: WIN32_ERROR) -> io::Result<()> {
    match status {
        NO_ERROR => Ok(()),
        _ => Err(io::Error::from_raw_os_error(status.cast_signed())),
    }
}
