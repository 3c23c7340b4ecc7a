//! Routes, forwarding and the routing socket.

use std::io;
use std::mem::offset_of;
use std::time::Duration;

use ipnet::IpNet;
use libc::{c_int, rt_msghdr};
use route_manager::Route;
use socket2::{Socket, Type};

use super::check;

/// The routing socket does not say when an IPv6 address has passed duplicate detection.
pub(in crate::daemon) const SCAN_PERIOD: Duration = Duration::from_secs(3);
pub(in crate::daemon) const FORWARDING_CURE: &str =
    "run `sysctl -w net.inet.ip.forwarding=1` or, for IPv6, `sysctl -w net.inet6.ip6.forwarding=1`";

pub(in crate::daemon) fn route(prefix: IpNet, device: u32) -> Route {
    Route::new(prefix.addr(), prefix.prefix_len()).with_if_index(device)
}

/// Whether a route serves only sockets that are bound to its interface.
pub(in crate::daemon) fn is_scoped(route: &Route) -> bool {
    route.if_scope()
}

/// Whether the host passes on packets that come out of the TUN, if it can be told.
pub(in crate::daemon) fn forwards(ipv4: bool, _tun: u32) -> Option<bool> {
    let name = match ipv4 {
        true => c"net.inet.ip.forwarding",
        false => c"net.inet6.ip6.forwarding",
    };
    let (mut value, mut size): (c_int, _) = (0, size_of::<c_int>());
    let (out, none) = ((&raw mut value).cast(), std::ptr::null_mut());
    // SAFETY: the name ends in a zero, and `out` points to `size` writable bytes.
    check(unsafe { libc::sysctlbyname(name.as_ptr(), out, &raw mut size, none, 0) }).ok()?;
    Some(value != 0)
}

/// A socket on which the kernel announces changes to links, addresses and routes.
pub(in crate::daemon) fn routing_socket() -> io::Result<Socket> {
    Socket::new(libc::PF_ROUTE.into(), Type::from(libc::SOCK_RAW), None)
}

/// The socket also carries every look-up, refused request and ARP entry, which change nothing.
pub(in crate::daemon) fn is_change(message: &[u8]) -> bool {
    let kind = message.get(offset_of!(rt_msghdr, rtm_type)).copied();
    let flags = message.get(offset_of!(rt_msghdr, rtm_flags)..);
    let flags = flags.and_then(<[u8]>::first_chunk).copied();
    match (kind.map(c_int::from), flags.map(c_int::from_ne_bytes)) {
        (Some(libc::RTM_NEWADDR | libc::RTM_DELADDR | libc::RTM_IFINFO), _) => true,
        (Some(libc::RTM_ADD | libc::RTM_DELETE | libc::RTM_CHANGE), Some(flags)) => {
            flags & (libc::RTF_DONE | libc::RTF_WASCLONED) == libc::RTF_DONE
        }
        _ => false,
    }
}
