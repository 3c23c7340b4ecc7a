//! The event loop, and all that touches the operating system.

mod address;
mod clock;
pub(crate) mod control;
mod device;
pub(crate) mod dns;
mod event_loop;
mod interfaces;
pub(crate) mod members;
mod metrics;
mod os;
mod radio;
mod routes;
pub(crate) mod state_file;
mod underlay;
mod worker;

use std::fmt::Display;
use std::net::SocketAddr;
use std::path::PathBuf;

use ring::rand::{SecureRandom, SystemRandom};

use crate::router::Config;

pub(crate) use event_loop::run;
pub(crate) use os::forbid_core_dumps;
#[cfg(all(fuzzing, target_os = "linux"))]
pub use os::fuzzing::offload;
pub(crate) use underlay::PeerName;

/// Geneve's own port, on which tcpdump and Wireshark decode it unasked.
pub(crate) const DEFAULT_PORT: u16 = 6081;
/// macOS names its devices itself.
#[cfg(not(target_os = "macos"))]
const DEFAULT_TUN: &str = "ukai0";

/// All that the daemon is told.
#[derive(Debug)]
pub(crate) struct Settings {
    /// If its address is automatic, only the prefix counts.
    pub router: Config,
    /// The interfaces to use. Empty means every ordinary one.
    pub interfaces: Vec<String>,
    pub peers: Vec<PeerName>,
    pub port: u16,
    pub tun: Option<String>,
    pub socket: Option<PathBuf>,
    pub state_dir: Option<PathBuf>,
    pub metrics_listen: Option<SocketAddr>,
    pub dns: bool,
    pub offload: bool,
    pub accept_default_route: bool,
}

/// Why the daemon cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[error("{cause}; {cure}")]
pub(crate) struct Error {
    cause: String,
    cure: String,
}

impl Error {
    fn new(cause: impl Display, cure: impl Display) -> Self {
        Self {
            cause: cause.to_string(),
            cure: cure.to_string(),
        }
    }

    fn device_in_use() -> Self {
        Self::new(
            "the TUN device's name is in use",
            "stop the other ukai, or choose another name with --tun",
        )
    }

    /// A call failed that fails only for want of resources or in a sandbox.
    fn system(action: &str, error: impl Display) -> Self {
        Self::new(
            format!("cannot {action}: {error}"),
            "check this process's limits and sandbox",
        )
    }
}

/// The name that a node has unless it is given one.
pub(crate) fn host_name() -> String {
    gethostname::gethostname().to_string_lossy().into_owned()
}

/// Secret random bytes.
#[expect(clippy::disallowed_methods, reason = "seeds come from here")]
pub(crate) fn entropy<const N: usize>() -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    let filled = SystemRandom::new().fill(&mut bytes);
    filled.map_err(|error| Error::system("get random bytes", error))?;
    Ok(bytes)
}

/// What the poll reports, apart from the underlay's sockets, which follow these.
mod token {
    use mio::Token;

    /// A signal, or a thread with something to hand over.
    pub const WAKER: Token = Token(0);
    pub const TUN: Token = Token(1);
    pub const NETWORK: Token = Token(2);
    /// Every listener and client of the control server.
    pub const CONTROL: Token = Token(3);
    /// Every socket and client of the DNS server.
    pub const DNS: Token = Token(4);
    pub const FIRST_SOCKET: Token = Token(5);
}
