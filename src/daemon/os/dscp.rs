//! Sending with a DSCP, which `quinn-udp` cannot do: it overrides the socket's own with zero.

use std::io::{self, IoSlice};
use std::net::IpAddr;

use libc::{c_int, cmsghdr};
use quinn_udp::Transmit;
use socket2::{MsgHdr, SockAddr, Socket};

/// Sends `transmit` with `class` as the TOS byte or the traffic class.
pub(in crate::daemon) fn send_with_class(
    socket: &Socket,
    transmit: &Transmit<'_>,
    class: u8,
) -> io::Result<()> {
    let mut control = Control::default();
    match transmit.destination.ip().to_canonical() {
        IpAddr::V4(_) => control.push(libc::IPPROTO_IP, libc::IP_TOS, c_int::from(class)),
        IpAddr::V6(_) => control.push(libc::IPPROTO_IPV6, libc::IPV6_TCLASS, c_int::from(class)),
    }
    #[cfg(target_os = "linux")]
    if let Some(size) = (transmit.segment_size).filter(|&size| size < transmit.contents.len()) {
        control.push(libc::SOL_UDP, libc::UDP_SEGMENT, size as u16);
    }
    match transmit.src_ip {
        Some(IpAddr::V4(source)) => {
            let s_addr = u32::from_ne_bytes(source.octets());
            let info = libc::in_pktinfo {
                ipi_ifindex: 0,
                ipi_spec_dst: libc::in_addr { s_addr },
                ipi_addr: libc::in_addr { s_addr: 0 },
            };
            control.push(libc::IPPROTO_IP, libc::IP_PKTINFO, info);
        }
        Some(IpAddr::V6(source)) => {
            let s6_addr = source.octets();
            let info = libc::in6_pktinfo {
                ipi6_addr: libc::in6_addr { s6_addr },
                ipi6_ifindex: 0,
            };
            control.push(libc::IPPROTO_IPV6, libc::IPV6_PKTINFO, info);
        }
        None => {}
    }
    let to = SockAddr::from(transmit.destination);
    let buffers = [IoSlice::new(transmit.contents)];
    let message = MsgHdr::new()
        .with_addr(&to)
        .with_buffers(&buffers)
        .with_control(&control.bytes[..control.len]);
    socket.sendmsg(&message, 0).map(drop)
}

/// Ancillary data, with room for the three messages above.
#[repr(C, align(8))]
struct Control {
    bytes: [u8; 96],
    len: usize,
}

impl Default for Control {
    fn default() -> Self {
        Self {
            bytes: [0; _],
            len: 0,
        }
    }
}

impl Control {
    /// `T` must have no padding.
    fn push<T: Copy>(&mut self, level: c_int, kind: c_int, value: T) {
        let size = size_of::<T>() as u32;
        // SAFETY: these two only do arithmetic.
        let (len, space) = unsafe { (libc::CMSG_LEN(size), libc::CMSG_SPACE(size)) };
        let room = &mut self.bytes[self.len..][..space as usize];
        let header = room.as_mut_ptr().cast::<cmsghdr>();
        // SAFETY: `room` holds a header and the value. It is aligned, as `bytes` and every `space` are.
        unsafe {
            (*header).cmsg_len = len as _;
            ((*header).cmsg_level, (*header).cmsg_type) = (level, kind);
            libc::CMSG_DATA(header).cast::<T>().write_unaligned(value);
        }
        self.len += space as usize;
    }
}
