//! A rule in the Name Resolution Policy Table (NRPT), and the adapter's DNS suffix. The DNS Client
//! service reads both from the registry.
//!
//! The rule of a daemon that was killed sends only the mesh's domain to a closed port, and ends at
//! the next boot. The suffix counts only while the adapter exists.

use std::io;
use std::net::IpAddr;

use windows_registry::LOCAL_MACHINE;

use super::tun;
use crate::daemon::dns::{DOMAIN, DnsState, Registration};

const RULES: &str = r"SYSTEM\CurrentControlSet\Services\Dnscache\Parameters\DnsPolicyConfig";
const ADAPTERS: &str = r"SYSTEM\CurrentControlSet\Services\Tcpip\Parameters\Interfaces";
/// The bit of `ConfigOptions` by which a rule names its own servers.
const GENERIC_DNS_SERVERS: u32 = 0x8;

/// Away from 127.0.0.x, where local resolvers listen.
pub(in crate::daemon) fn server_addresses() -> impl Iterator<Item = IpAddr> {
    (0..8).map(|n| [127, 157, n, 53].into())
}

pub(in crate::daemon) fn register(registration: &Registration) -> io::Result<()> {
    let id = id(registration);
    // The parent is made apart, since a volatile key can hold no lasting rule of another program.
    let rules = LOCAL_MACHINE.create(RULES)?;
    let rule = rules.options().write().create().volatile().open(&id)?;
    rule.set_u32("Version", 1)?;
    // The leading dot makes it match every name under the domain.
    rule.set_multi_string("Name", &[&*format!(".{DOMAIN}")])?;
    rule.set_string("GenericDNSServers", registration.server.to_string())?;
    rule.set_u32("ConfigOptions", GENERIC_DNS_SERVERS)?;
    let adapter = LOCAL_MACHINE.create(format!(r"{ADAPTERS}\{id}"))?;
    Ok(adapter.set_string("Domain", DOMAIN)?)
}

pub(in crate::daemon) fn unregister(registration: &Registration) {
    let id = id(registration);
    // What cannot be removed was never written, or else it stays as after a kill.
    let _ = LOCAL_MACHINE.remove_tree(format!(r"{RULES}\{id}"));
    let adapter = (LOCAL_MACHINE.options().write()).open(format!(r"{ADAPTERS}\{id}"));
    let _ = adapter.and_then(|adapter| adapter.remove_value("Domain"));
}

pub(in crate::daemon) fn state(registration: &Registration) -> DnsState {
    let rule = LOCAL_MACHINE.open(format!(r"{RULES}\{}", id(registration)));
    match rule.and_then(|rule| rule.get_string("GenericDNSServers")) {
        Ok(server) if server == registration.server.to_string() => DnsState::Ready,
        _ => DnsState::Unregistered,
    }
}

/// The adapter's GUID as the registry spells it. It names the rule too.
fn id(registration: &Registration) -> String {
    let hex = format!("{:032x}", tun::guid(&registration.device));
    let groups = [0..8, 8..12, 12..16, 16..20, 20..32].map(|range| &hex[range]);
    format!("{{{}}}", groups.join("-"))
}
