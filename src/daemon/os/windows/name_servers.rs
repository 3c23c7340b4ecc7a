//! The host's DNS servers.

use std::net::IpAddr;
use std::{iter, ptr};

use windows_sys::Win32::Foundation::{ERROR_BUFFER_OVERFLOW, NO_ERROR};
use windows_sys::Win32::NetworkManagement::IpHelper::{
    GAA_FLAG_SKIP_ANYCAST, GAA_FLAG_SKIP_MULTICAST, GAA_FLAG_SKIP_UNICAST, GetAdaptersAddresses,
    IP_ADAPTER_ADDRESSES_LH,
};
use windows_sys::Win32::Networking::WinSock::{
    AF_INET, AF_INET6, AF_UNSPEC, SOCKADDR, SOCKADDR_IN, SOCKADDR_IN6,
};

pub(in crate::daemon) fn name_servers() -> Vec<IpAddr> {
    let flags = GAA_FLAG_SKIP_UNICAST | GAA_FLAG_SKIP_ANYCAST | GAA_FLAG_SKIP_MULTICAST;
    let mut size: u32 = 16 << 10;
    // The list can grow between the call that gives its size and the next.
    for _ in 0..3 {
        let mut buffer = vec![0_u64; (size as usize).div_ceil(8)];
        let first = buffer.as_mut_ptr().cast::<IP_ADAPTER_ADDRESSES_LH>();
        // SAFETY: `first` points to `size` writable bytes that are aligned for the structure.
        match unsafe {
            GetAdaptersAddresses(AF_UNSPEC.into(), flags, ptr::null(), first, &raw mut size)
        } {
            ERROR_BUFFER_OVERFLOW => {}
            // SAFETY: both lists lie in `buffer`, and are linked up to a null pointer.
            NO_ERROR => unsafe {
                let adapters = iter::successors(first.as_ref(), |adapter| adapter.Next.as_ref());
                let servers = adapters.flat_map(|adapter| {
                    iter::successors(adapter.FirstDnsServerAddress.as_ref(), |s| s.Next.as_ref())
                });
                return servers
                    .filter_map(|server| address(server.Address.lpSockaddr))
                    .collect();
            },
            _ => break,
        }
    }
    Vec::new()
}

/// # Safety
///
/// `pointer` must be null, or point to a whole socket address of the family that it names.
unsafe fn address(pointer: *const SOCKADDR) -> Option<IpAddr> {
    // SAFETY: by the caller's promise.
    unsafe {
        match pointer.as_ref()?.sa_family {
            AF_INET => {
                let ipv4 = pointer.cast::<SOCKADDR_IN>().read_unaligned();
                Some(ipv4.sin_addr.S_un.S_addr.to_ne_bytes().into())
            }
            AF_INET6 => Some(
                pointer
                    .cast::<SOCKADDR_IN6>()
                    .read_unaligned()
                    .sin6_addr
                    .u
                    .Byte
                    .into(),
            ),
            _ => None,
        }
    }
}
