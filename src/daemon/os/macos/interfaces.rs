//! The list of interfaces.

use std::ffi::CStr;
use std::{io, iter, ptr};

use libc::{IFF_BROADCAST, IFF_RUNNING, IFF_UP, c_int};

use super::check;
use crate::daemon::interfaces::Interface;

/// Every interface, without its addresses.
pub(in crate::daemon) fn interfaces() -> io::Result<Vec<Interface>> {
    let mut list = ptr::null_mut();
    // SAFETY: the call writes one pointer.
    check(unsafe { libc::getifaddrs(&raw mut list) })?;
    // SAFETY: the entries are the system's own, linked up to a null pointer, and nothing borrowed
    // from them is left when the list is freed.
    unsafe {
        let entries = iter::successors(list.as_ref(), |entry| entry.ifa_next.as_ref());
        let interfaces = entries.filter_map(|entry| describe(entry)).collect();
        libc::freeifaddrs(list);
        Ok(interfaces)
    }
}

/// Each interface has one entry for its link layer, and only that one gives its MTU.
///
/// # Safety
///
/// `entry` must come from `getifaddrs`.
unsafe fn describe(entry: &libc::ifaddrs) -> Option<Interface> {
    let has = |flags: c_int| entry.ifa_flags.cast_signed() & flags == flags;
    // SAFETY: an entry's name ends in a zero, and the data of a link's entry is an `if_data`.
    unsafe {
        if c_int::from(entry.ifa_addr.as_ref()?.sa_family) != libc::AF_LINK {
            return None;
        }
        let link = ptr::NonNull::new(entry.ifa_data.cast::<libc::if_data>())?.read_unaligned();
        Some(Interface {
            name: CStr::from_ptr(entry.ifa_name).to_string_lossy().into(),
            index: libc::if_nametoindex(entry.ifa_name),
            mtu: link.ifi_mtu as usize,
            up: has(IFF_UP | IFF_RUNNING),
            shared: has(IFF_BROADCAST),
            ..Interface::default()
        })
    }
}
