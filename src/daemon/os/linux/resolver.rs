//! systemd-resolved, which keeps DNS settings for each device and forgets them with the device.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::path::Path;
use std::process::Command;

use crate::daemon::dns::{DOMAIN, DnsState, Registration};

/// Where resolved listens for the C library, since systemd 247.
const SOCKET: &str = "/run/systemd/resolve/io.systemd.Resolve";
/// Where resolved lists the search domains of all devices.
const STUB_CONF: &str = "/run/systemd/resolve/stub-resolv.conf";
const STUB_ADDRESS: &str = "127.0.0.53";

/// Away from 127.0.0.x, where local resolvers listen.
pub(in crate::daemon) fn server_addresses() -> impl Iterator<Item = IpAddr> {
    (0..8).map(|n| [127, 157, n, 53].into())
}

pub(in crate::daemon) fn register(registration: &Registration) -> io::Result<()> {
    if !is_running() {
        let cause = "systemd-resolved does not run in this network namespace";
        return Err(io::Error::new(ErrorKind::Unsupported, cause));
    }
    if let Some(outcome) = super::monitor::register_dns(registration.server) {
        return outcome;
    }
    // For any other user, each call would make polkit ask for a password.
    if super::unix::user() != 0 {
        return Err(ErrorKind::PermissionDenied.into());
    }
    for (setting, value) in [
        // This goes before the server is named, or resolved would send it every other name too.
        ("default-route", "no"),
        // LLMNR would send each short name across the whole mesh.
        ("llmnr", "no"),
        // Either may be demanded system-wide, and the server offers neither.
        ("dnssec", "no"),
        ("dnsovertls", "no"),
        ("dns", &registration.server.to_string()),
        // This goes last, because `state` takes it as the sign that all are set.
        ("domain", DOMAIN),
    ] {
        let output = Command::new("resolvectl")
            .args([setting, "--", &registration.device, value])
            .output()
            .map_err(|error| io::Error::other(format!("cannot run resolvectl: {error}")))?;
        if !output.status.success() {
            let reason = String::from_utf8_lossy(&output.stderr);
            let cause = format!("`resolvectl {setting}` failed: {}", reason.trim());
            return Err(io::Error::other(cause));
        }
    }
    Ok(())
}

/// The settings end with the device, however the daemon ends.
pub(in crate::daemon) fn unregister(_: &Registration) {}

pub(in crate::daemon) fn state(_: &Registration) -> DnsState {
    if !is_running() {
        DnsState::NoResolver
    } else if !lists(STUB_CONF, "search", DOMAIN) {
        DnsState::Unregistered
    } else if lists("/etc/resolv.conf", "nameserver", STUB_ADDRESS)
        || lists("/etc/nsswitch.conf", "hosts:", "resolve")
    {
        DnsState::Ready
    } else {
        DnsState::Bypassed
    }
}

/// Whether resolved runs in this network namespace, the only one whose sockets the kernel lists.
///
/// A daemon under `ip netns exec` can reach the host's resolved too, but that would take the index
/// of our device for one of its own devices, and replace that device's DNS server.
fn is_running() -> bool {
    let is_resolved = |line: &[u8]| line.ends_with(SOCKET.as_bytes());
    Path::new(SOCKET).exists()
        && fs::read("/proc/self/net/unix")
            .is_ok_and(|sockets| sockets.split(|&byte| byte == b'\n').any(is_resolved))
}

/// Whether a file has a line that starts with `key` and goes on to name `value`.
fn lists(path: &str, key: &str, value: &str) -> bool {
    let bytes = fs::read(path).unwrap_or_default();
    String::from_utf8_lossy(&bytes).lines().any(|line| {
        let setting = line.split('#').next().unwrap_or_default().trim_start();
        (setting.strip_prefix(key)).is_some_and(|rest| rest.split_whitespace().any(|v| v == value))
    })
}
