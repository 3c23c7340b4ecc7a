//! Hearing that this virtual machine is a copy, or has been rolled back.
//!
//! A hypervisor then changes the VM generation ID. The kernel reseeds its random generator, and
//! says so in a uevent.

use std::io::{self, Read};
use std::os::fd::AsRawFd;

use mio::unix::SourceFd;
use mio::{Interest, Registry};
use neli::consts::socket::NlFamily;

use super::netlink;
use crate::daemon::token;

/// The group of the kernel's own uevents.
const KERNEL: u32 = 1;
/// `UEVENT_BUFFER_SIZE`.
const MAX_UEVENT: usize = 2048;

/// `None` in a sandbox that forbids the socket.
pub(in crate::daemon) struct SnapshotWatcher(Option<socket2::Socket>);

impl SnapshotWatcher {
    pub fn new(registry: &Registry) -> Self {
        let open = || -> io::Result<_> {
            let socket = netlink::subscribe(NlFamily::KobjectUevent, &[KERNEL])?;
            socket.set_nonblocking(true)?;
            registry.register(
                &mut SourceFd(&socket.as_raw_fd()),
                token::NETWORK,
                Interest::READABLE,
            )?;
            Ok(socket)
        };
        let warn = |error: &io::Error| log::debug!("cannot watch for snapshots: {error}");
        Self(open().inspect_err(warn).ok())
    }

    pub fn take_restored(&mut self) -> bool {
        let (mut restored, mut uevent) = (false, [0; MAX_UEVENT]);
        while let Some(socket) = &mut self.0 {
            match socket.read(&mut uevent) {
                Ok(length @ 1..) => {
                    let mut fields = uevent[..length].split(|&byte| byte == 0);
                    restored |= fields.any(|field| field == b"NEW_VMGENID=1");
                }
                // Some were lost for want of room, and more wait behind this error.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => {}
                _ => break,
            }
        }
        restored
    }
}
