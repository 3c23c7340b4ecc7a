//! What to do about a send that failed, which each system reports in its own way.

use std::io::{self, ErrorKind};

use crate::wire::SAFE_DATAGRAM;

#[cfg(unix)]
const NO_BUFFERS: i32 = libc::ENOBUFS;
#[cfg(windows)]
const NO_BUFFERS: i32 = windows_sys::Win32::Networking::WinSock::WSAENOBUFS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Reaction {
    /// Hold the rest until the socket is writable.
    AwaitRoom,
    /// Hold the rest for a moment. macOS reports a full interface queue this way, and no other.
    RetrySoon,
    /// Some of Windows's drivers refuse segmentation, and `quinn-udp` would go on asking for it.
    StopOffload,
    /// The router makes none smaller, and the kernel fragments only single datagrams.
    SendSingly,
    GiveUp,
}

impl Reaction {
    /// `segmented` is whether the call held several datagrams of `size` bytes.
    pub fn to(error: &io::Error, segmented: bool, size: usize) -> Self {
        match error.kind() {
            ErrorKind::WouldBlock => Self::AwaitRoom,
            _ if error.raw_os_error() == Some(NO_BUFFERS) => Self::RetrySoon,
            ErrorKind::InvalidInput if segmented => Self::StopOffload,
            _ if segmented && size <= SAFE_DATAGRAM && quinn_udp::is_msg_size_err(error) => {
                Self::SendSingly
            }
            _ => Self::GiveUp,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_batch_outlives_a_full_queue_and_a_refused_offload() {
        // WSAEINVAL and EINVAL.
        let invalid = if cfg!(windows) { 10022 } else { 22 };
        let to =
            |code, segmented| Reaction::to(&io::Error::from_raw_os_error(code), segmented, 1400);
        assert_eq!(to(NO_BUFFERS, false), Reaction::RetrySoon);
        assert_eq!(to(invalid, true), Reaction::StopOffload);
        assert_eq!(to(invalid, false), Reaction::GiveUp);
    }
}
