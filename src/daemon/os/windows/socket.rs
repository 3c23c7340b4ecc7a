//! Socket options as Windows has them.

use std::net::SocketAddr;
use std::os::windows::io::AsRawSocket;
use std::{io, ptr};

use socket2::Socket;
use windows_sys::Win32::Networking::WinSock::{
    IP_DONTFRAGMENT, IPPROTO_IP, SIO_UDP_CONNRESET, SIO_UDP_NETRESET, SOCKET, WSAIoctl, setsockopt,
};

const OFF: [u8; 4] = [0; 4];

/// Binds to one address, on the port that the listener has on all. Windows allows that unasked,
/// and sends only by the device that has the address.
pub(in crate::daemon) fn bind_beside(
    socket: &Socket,
    _listener: &Socket,
    local: SocketAddr,
    _device: u32,
) -> io::Result<()> {
    socket.bind(&local.into())
}

/// Tells whether receive offload is on. It never is, because some drivers garble what it joins.
pub(in crate::daemon) fn tune_socket(
    socket: &Socket,
    receive_buffer: usize,
    _offload: bool,
) -> io::Result<bool> {
    // An ICMP error about an earlier datagram would otherwise fail the next read.
    for report in [SIO_UDP_CONNRESET, SIO_UDP_NETRESET] {
        let (off, size, mut written) = (OFF.as_ptr().cast(), OFF.len() as u32, 0);
        // SAFETY: `off` points to `size` readable bytes, and there is no output but `written`.
        unsafe {
            WSAIoctl(
                socket.as_raw_socket() as SOCKET,
                report,
                off,
                size,
                ptr::null_mut(),
                0,
                &raw mut written,
                ptr::null_mut(),
                None,
            )
        };
    }
    socket.set_recv_buffer_size(receive_buffer)?;
    Ok(false)
}

/// For a socket whose datagrams cross routers. IPv4's may cut them. Under IPv6 the router's own
/// probes find a narrow path.
pub(in crate::daemon) fn follow_path_mtu(socket: &Socket, local: SocketAddr) -> io::Result<()> {
    if local.is_ipv6() {
        return Ok(());
    }
    let (socket, size) = (socket.as_raw_socket() as SOCKET, OFF.len() as i32);
    // SAFETY: the pointer is to `size` readable bytes.
    match unsafe { setsockopt(socket, IPPROTO_IP, IP_DONTFRAGMENT, OFF.as_ptr(), size) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Windows sets the DSCP by its own QoS policies, and ignores a program's.
pub(in crate::daemon) fn send_with_class(
    _: &socket2::Socket,
    _: &quinn_udp::Transmit<'_>,
    _: u8,
) -> std::io::Result<()> {
    Err(std::io::ErrorKind::Unsupported.into())
}
