//! `ukai register-dns`, which does as root what a daemon without root cannot do for itself.

use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Duration;

use super::client::Daemon;
use super::{Failure, up};
use crate::daemon::control::protocol::{Request, Status};
use crate::daemon::dns::{DOMAIN, DnsState, Registration};

/// With `--wait`, the daemon is asked this often and this many times.
const RETRY_PERIOD: Duration = Duration::from_millis(100);
const RETRIES: usize = 100;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Wait up to 10 s for the daemon to start
    #[arg(long)]
    wait: bool,
    /// Take the control socket from the daemon's configuration file, if that names one
    #[arg(long, value_name = "FILE", conflicts_with = "socket")]
    config: Option<PathBuf>,
    #[command(flatten)]
    daemon: Daemon,
}

pub(super) fn run(mut args: Args) -> Result<(), Failure> {
    if let Some(path) = &args.config {
        args.daemon.socket = up::config_file::socket(path)?;
    }
    let mut retries = 0..if args.wait { RETRIES } else { 0 };
    let Status { host, .. } = loop {
        match args.daemon.ask(Request::Status) {
            Err(_) if retries.next().is_some() => std::thread::sleep(RETRY_PERIOD),
            answer => break answer?,
        }
    };
    // The daemon has fewer rights than this command, so it may not name a server elsewhere.
    let Some(server) = host.dns.dns.filter(|address| address.is_loopback()) else {
        return match host.dns.dns_state {
            DnsState::Off => Ok(()),
            _ => Err(Failure::failed(
                "the daemon serves no names; `ukai status` says what to do",
            )),
        };
    };
    let device = host.tun;
    Registration { device, server }.apply().map_err(|error| {
        let cure = match error.kind() {
            ErrorKind::PermissionDenied => "run this with sudo",
            ErrorKind::Unsupported => "`ukai status` says what to do instead",
            _ => "see the resolver's log",
        };
        Failure::failed(format!(
            "cannot tell the system's resolver of {DOMAIN}: {error}; {cure}"
        ))
    })
}
