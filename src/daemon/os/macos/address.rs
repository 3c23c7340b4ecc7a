//! Addresses on a utun device.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddrV4, SocketAddrV6};
use std::os::fd::AsRawFd;

use ipnet::IpNet;
use libc::c_char;
use socket2::{Domain, SockAddr, Socket, Type};

use super::check;

/// `ND6_INFINITE_LIFETIME`.
const FOREVER: u32 = u32::MAX;

/// Adds an address that can be used at once, with no wait for duplicate detection.
pub(super) fn add(device: &str, address: IpNet) -> io::Result<()> {
    let mut name = [0; libc::IFNAMSIZ];
    for (slot, byte) in name[..libc::IFNAMSIZ - 1].iter_mut().zip(device.bytes()) {
        *slot = byte as c_char;
    }
    match address {
        IpNet::V4(address) => {
            let mut request = libc::ifaliasreq::default();
            request.ifra_name = name;
            request.ifra_addr = v4(address.addr());
            // The device is point-to-point, and this field names the far end.
            request.ifra_broadaddr = v4(address.addr());
            request.ifra_mask = v4(address.netmask());
            let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
            // SAFETY: the request reads one `ifaliasreq`.
            check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCAIFADDR, &raw const request) })
        }
        IpNet::V6(address) => {
            // SAFETY: the structure holds only integers.
            let mut request: libc::in6_aliasreq = unsafe { std::mem::zeroed() };
            request.ifra_name = name;
            request.ifra_addr = v6(address.addr());
            request.ifra_prefixmask = v6(address.netmask());
            request.ifra_flags = libc::IN6_IFF_NODAD;
            request.ifra_lifetime.ia6t_vltime = FOREVER;
            request.ifra_lifetime.ia6t_pltime = FOREVER;
            let socket = Socket::new(Domain::IPV6, Type::DGRAM, None)?;
            // SAFETY: the request reads one `in6_aliasreq`.
            check(unsafe {
                libc::ioctl(
                    socket.as_raw_fd(),
                    libc::SIOCAIFADDR_IN6,
                    &raw const request,
                )
            })
        }
    }
}

fn v4(address: Ipv4Addr) -> libc::sockaddr {
    let mut storage = SockAddr::from(SocketAddrV4::new(address, 0)).as_storage();
    // SAFETY: the storage holds a `sockaddr_in`, which has the size of a `sockaddr`.
    unsafe { *storage.view_as() }
}

fn v6(address: Ipv6Addr) -> libc::sockaddr_in6 {
    let mut storage = SockAddr::from(SocketAddrV6::new(address, 0, 0, 0)).as_storage();
    // SAFETY: the storage holds a `sockaddr_in6`.
    unsafe { *storage.view_as() }
}
