//! Socket options that only Linux has.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::num::NonZero;
use std::os::fd::AsRawFd;

use libc::c_int;
use socket2::Socket;

use super::check;
use super::unix::set_option as set;

/// Binds to one address and device, on the port that `listener` has on all.
pub(in crate::daemon) fn bind_beside(
    socket: &Socket,
    listener: &Socket,
    local: SocketAddr,
    device: u32,
) -> io::Result<()> {
    match socket.bind_device_by_index_v4(NonZero::new(device)) {
        // Before Linux 5.7 this takes CAP_NET_RAW. The address alone picks the device well enough.
        Err(error) if error.kind() == ErrorKind::PermissionDenied => {}
        outcome => outcome?,
    }
    // Neighbours are on the link whatever their subnet, and never behind a gateway.
    set(socket, libc::SOL_SOCKET, libc::SO_DONTROUTE, 1)?;
    // The port is shared only for this moment, lest any local user bind it and take the traffic.
    let share = |on| {
        socket
            .set_reuse_address(on)
            .and(listener.set_reuse_address(on))
    };
    let bound = share(true).and_then(|()| socket.bind(&local.into()));
    share(false).and(bound)
}

/// Tells whether receive offload is on.
pub(in crate::daemon) fn tune_socket(
    socket: &Socket,
    receive_buffer: usize,
    offload: bool,
) -> io::Result<bool> {
    socket
        .set_mark(super::rules::MARK)
        .or_else(|error| match error.kind() {
            // Without CAP_NET_ADMIN there is no device either, and so no route to skip.
            ErrorKind::PermissionDenied => Ok(()),
            _ => Err(error),
        })?;
    // A kernel that lacks either option has it off already.
    let _ = set(socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, 0);
    let gro = set(socket, libc::SOL_UDP, libc::UDP_GRO, offload.into()).is_ok() && offload;
    // The usual ceiling holds only three offloaded batches. CAP_NET_ADMIN may pass it.
    set(
        socket,
        libc::SOL_SOCKET,
        libc::SO_RCVBUFFORCE,
        receive_buffer as c_int,
    )
    .or_else(|_| socket.set_recv_buffer_size(receive_buffer))?;
    Ok(gro)
}

/// For a socket whose datagrams cross routers. IPv4's may cut them, which needs no ICMP to get
/// back. IPv6's may not, so there the kernel learns the path's MTU and refuses what exceeds it.
pub(in crate::daemon) fn follow_path_mtu(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    match local {
        SocketAddr::V4(_) => set(
            socket,
            libc::IPPROTO_IP,
            libc::IP_MTU_DISCOVER,
            libc::IP_PMTUDISC_DONT,
        ),
        SocketAddr::V6(_) => set(
            socket,
            libc::IPPROTO_IPV6,
            libc::IPV6_MTU_DISCOVER,
            libc::IPV6_PMTUDISC_DO,
        ),
    }
}

/// Sends to addresses of the family of `to` only by routes of one interface, or by any if it is 0.
pub(in crate::daemon) fn set_unicast_interface(socket: &Socket, to: SocketAddr, index: u32) {
    let (level, option) = match to {
        SocketAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_UNICAST_IF),
        SocketAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_UNICAST_IF),
    };
    // It fails only if the interface has gone.
    let _ = set(socket, level, option, index.to_be().cast_signed());
}

/// CAP_NET_ADMIN may pass the usual ceiling, which is 12 ms at about 150 Mbit/s.
pub(in crate::daemon) fn set_send_buffer(socket: &Socket, bytes: usize) -> io::Result<()> {
    set(
        socket,
        libc::SOL_SOCKET,
        libc::SO_SNDBUFFORCE,
        bytes as c_int,
    )
    .or_else(|_| socket.set_send_buffer_size(bytes))
}

/// What the kernel has taken from a socket and not yet sent.
pub(in crate::daemon) fn queued_bytes(socket: &Socket) -> Option<usize> {
    let mut bytes: c_int = 0;
    // SAFETY: the request writes one int, and `bytes` is one.
    check(unsafe { libc::ioctl(socket.as_raw_fd(), libc::TIOCOUTQ, &raw mut bytes) }).ok()?;
    bytes.try_into().ok()
}

/// The user at the other end of a local socket.
pub(in crate::daemon) fn peer_user(stream: &impl AsRawFd) -> io::Result<libc::uid_t> {
    let mut peer = libc::ucred {
        pid: 0,
        uid: libc::uid_t::MAX,
        gid: 0,
    };
    let mut size = size_of_val(&peer) as libc::socklen_t;
    let (fd, out) = (stream.as_raw_fd(), (&raw mut peer).cast());
    // SAFETY: `out` points to `size` writable bytes.
    check(unsafe {
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_PEERCRED, out, &raw mut size)
    })?;
    Ok(peer.uid)
}
