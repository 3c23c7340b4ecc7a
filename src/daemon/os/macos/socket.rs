//! Socket options as macOS has them.

use std::io;
use std::net::SocketAddr;
use std::num::NonZero;
use std::os::fd::AsRawFd;

use socket2::Socket;

use super::{check, unix};

/// Binds to one address and device, on the port that the listener has on all. Only the narrower
/// binding has to ask for that.
pub(in crate::daemon) fn bind_beside(
    socket: &Socket,
    _listener: &Socket,
    local: SocketAddr,
    device: u32,
) -> io::Result<()> {
    match local {
        SocketAddr::V4(_) => socket.bind_device_by_index_v4(NonZero::new(device))?,
        SocketAddr::V6(_) => socket.bind_device_by_index_v6(NonZero::new(device))?,
    }
    socket.set_reuse_address(true)?;
    socket.bind(&local.into())
}

/// Tells whether receive offload is on, which macOS lacks.
pub(in crate::daemon) fn tune_socket(
    socket: &Socket,
    receive_buffer: usize,
    _offload: bool,
) -> io::Result<bool> {
    if socket.local_addr()?.is_ipv4() {
        unix::set_option(socket, libc::IPPROTO_IP, libc::IP_PKTINFO, 1)?;
    }
    // A size above `kern.ipc.maxsockbuf` is refused, and the default then has to do.
    let _ = socket.set_recv_buffer_size(receive_buffer);
    Ok(false)
}

/// For a socket whose datagrams cross routers. IPv4's may cut them. Under IPv6 the router's own
/// probes find a narrow path.
pub(in crate::daemon) fn follow_path_mtu(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    if local.is_ipv4() {
        // Before macOS 11 there is no such option, and so it is off.
        let _ = unix::set_option(socket, libc::IPPROTO_IP, libc::IP_DONTFRAG, 0);
    }
    Ok(())
}

/// The user at the other end of a local socket.
pub(in crate::daemon) fn peer_user(stream: &impl AsRawFd) -> io::Result<libc::uid_t> {
    let (mut user, mut group) = (libc::uid_t::MAX, 0);
    // SAFETY: both pointers are to writable integers of the right types.
    check(unsafe { libc::getpeereid(stream.as_raw_fd(), &raw mut user, &raw mut group) })?;
    Ok(user)
}
