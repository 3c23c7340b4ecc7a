//! Files in `/etc/resolver`, each of which names the server for one domain. See resolver(5).
//!
//! The files of a daemon that was killed send only the mesh's domain to a closed port, and the next
//! daemon takes them over.

use std::fs;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::{Path, PathBuf};

use crate::daemon::dns::{DOMAIN, DnsState, Registration};

const DIRECTORY: &str = "/etc/resolver";

/// The loopback interface has no others.
pub(in crate::daemon) fn server_addresses() -> impl Iterator<Item = IpAddr> {
    [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()].into_iter()
}

pub(in crate::daemon) fn register(registration: &Registration) -> io::Result<()> {
    fs::create_dir_all(DIRECTORY)?;
    (files(registration).iter()).try_for_each(|(path, text)| fs::write(path, text))
}

pub(in crate::daemon) fn unregister(registration: &Registration) {
    for (path, _) in files(registration) {
        // It was never written, or else it stays as after a kill.
        let _ = fs::remove_file(path);
    }
}

pub(in crate::daemon) fn state(registration: &Registration) -> DnsState {
    let is_written =
        |(path, text): &(PathBuf, String)| fs::read(path).is_ok_and(|it| it == text.as_bytes());
    match files(registration).iter().all(is_written) {
        true => DnsState::Ready,
        false => DnsState::Unregistered,
    }
}

/// A `search` line counts for the whole system only in a file that names no server, hence two.
fn files(Registration { server, .. }: &Registration) -> [(PathBuf, String); 2] {
    // A second daemon's files need other names. The `domain` line overrides a file's name.
    let suffix = if server.is_ipv4() { "" } else { ".2" };
    let file = |prefix: &str, settings: String| {
        let path = Path::new(DIRECTORY).join(format!("{prefix}{DOMAIN}{suffix}"));
        (path, format!("# Written by ukai.\n{settings}\n"))
    };
    [
        file(
            "",
            format!("domain {DOMAIN}\nnameserver {server}\ntimeout 1"),
        ),
        file("search.", format!("search {DOMAIN}")),
    ]
}
