//! Receiving IPv4 with its arrival interface, which `quinn-udp` does not ask macOS for. The calls
//! are the same on Linux, where they are tested.

use std::io::{self, IoSliceMut};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::fd::AsRawFd;

use quinn_udp::{EcnCodepoint, RecvMeta};
use socket2::Socket;

/// The socket must have `IP_PKTINFO` set.
pub(in crate::daemon) fn receive_with_interface(
    socket: &Socket,
    buffer: &mut IoSliceMut<'_>,
) -> io::Result<RecvMeta> {
    let (mut meta, mut control) = (RecvMeta::default(), [0_u64; 24]);
    // SAFETY: both structures hold only integers and pointers.
    let (mut from, mut header): (libc::sockaddr_in, libc::msghdr) = unsafe { std::mem::zeroed() };
    (header.msg_name, header.msg_namelen) = ((&raw mut from).cast(), size_of_val(&from) as _);
    (header.msg_iov, header.msg_iovlen) = (std::ptr::from_mut(buffer).cast(), 1);
    header.msg_control = control.as_mut_ptr().cast();
    header.msg_controllen = size_of_val(&control) as _;
    // SAFETY: each pointer is to as many writable bytes as the header says, and an `IoSliceMut` is
    // an `iovec`.
    let length = unsafe { libc::recvmsg(socket.as_raw_fd(), &raw mut header, 0) };
    meta.len = usize::try_from(length).map_err(|_| io::Error::last_os_error())?;
    meta.stride = meta.len;
    let address = |address: libc::in_addr| Ipv4Addr::from(address.s_addr.to_ne_bytes());
    meta.addr = SocketAddr::from((address(from.sin_addr), u16::from_be(from.sin_port)));
    // SAFETY: the kernel has filled `control` with messages that each hold what their type says.
    unsafe {
        let mut next = libc::CMSG_FIRSTHDR(&raw const header);
        while let Some(message) = next.as_ref() {
            let data = libc::CMSG_DATA(next);
            match (message.cmsg_level, message.cmsg_type) {
                (libc::IPPROTO_IP, libc::IP_PKTINFO) => {
                    let info = data.cast::<libc::in_pktinfo>().read_unaligned();
                    meta.dst_ip = Some(address(info.ipi_addr).into());
                    meta.interface_index = u32::try_from(i64::from(info.ipi_ifindex)).ok();
                }
                (libc::IPPROTO_IP, libc::IP_TOS | libc::IP_RECVTOS) => {
                    meta.ecn = EcnCodepoint::from_bits(*data);
                }
                _ => {}
            }
            next = libc::CMSG_NXTHDR(&raw const header, next);
        }
    }
    Ok(meta)
}

#[cfg(test)]
mod tests {
    use std::net::UdpSocket;

    use super::*;
    use crate::daemon::{interfaces, os::unix::set_option};

    #[test]
    fn a_datagram_comes_with_its_sender_destination_and_interface() {
        let [sender, receiver] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        let to = receiver.local_addr().unwrap();
        let receiver = Socket::from(receiver);
        set_option(&receiver, libc::IPPROTO_IP, libc::IP_PKTINFO, 1).unwrap();
        sender.send_to(b"abc", to).unwrap();
        let mut bytes = [0; 8];
        let meta = receive_with_interface(&receiver, &mut IoSliceMut::new(&mut bytes)).unwrap();
        let all = interfaces::list().unwrap();
        let (loopback, _) = interfaces::networks(&all)
            .find(|(_, net)| net.contains(&to.ip()))
            .unwrap();
        assert_eq!(&bytes[..meta.len], b"abc");
        assert_eq!(meta.addr, sender.local_addr().unwrap());
        assert_eq!(
            (meta.dst_ip, meta.interface_index),
            (Some(to.ip()), Some(loopback.index))
        );
    }
}
