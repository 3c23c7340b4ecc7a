//! What keeps names from resolving, with the cure.
//!
//! These are notes and not diagnoses, because the mesh carries traffic all the same.

use super::diagnosis::Diagnosis;
use super::joined;
use crate::daemon::control::protocol::Status;
use crate::daemon::dns::hostnames::NameClash;
use crate::daemon::dns::{DOMAIN, DnsState};

/// The most clashes that get a note, and the most hostnames that one note lists.
const MAX_LISTED: usize = 3;

pub(super) fn notes(status: &Status) -> Vec<Diagnosis> {
    // A clash that this node is part of comes first, since its owner can mend it.
    let mut clashes: Vec<_> = status.name_clashes.iter().collect();
    clashes.sort_by_key(|clash| !clash.hostnames.contains(&status.hostname));
    let clashes = clashes.into_iter().take(MAX_LISTED).map(clash);
    dns(status).into_iter().chain(clashes).collect()
}

fn dns(Status { host, .. }: &Status) -> Option<Diagnosis> {
    let server = joined(host.dns.dns, "");
    let cause_and_cure = match host.dns.dns_state {
        DnsState::Ready | DnsState::Off => return None,
        DnsState::PortTaken => "another program has port 53. Make it listen on its own addresses \
            alone (for dnsmasq, `bind-interfaces`) and restart ukai, or copy the lines of \
            `ukai hosts` into the hosts file"
            .to_owned(),
        DnsState::PortDenied => "ukai may not listen on port 53. Start it with sudo, or give it \
            the capability CAP_NET_BIND_SERVICE"
            .to_owned(),
        DnsState::NoLoopback => "ukai cannot listen on port 53 of the loopback interface. Bring \
            that up (`ip link set lo up`) and restart ukai"
            .to_owned(),
        DnsState::NoResolver => format!(
            "systemd-resolved is not running. Start it, or have another resolver forward {DOMAIN} \
             to {server}, or copy the lines of `ukai hosts` into /etc/hosts"
        ),
        DnsState::Unregistered => {
            format!(
                "the system's resolver has not been told of {DOMAIN}. Run `sudo ukai register-dns`"
            )
        }
        DnsState::Bypassed => "programs do not ask systemd-resolved. Make /etc/resolv.conf a link \
            to /run/systemd/resolve/stub-resolv.conf, or install libnss-resolve"
            .to_owned(),
    };
    Some(Diagnosis {
        code: "names_unresolved",
        message: format!("Programs cannot look up nodes by name, because {cause_and_cure}."),
    })
}

fn clash(NameClash { label, hostnames }: &NameClash) -> Diagnosis {
    let more = if hostnames.len() > MAX_LISTED {
        ", ..."
    } else {
        ""
    };
    Diagnosis {
        code: "name_clash",
        message: format!(
            "The name {label} clashes: {} nodes have it, so they go by {}{more}. \
             Give each its own --name.",
            hostnames.len(),
            joined(hostnames.iter().take(MAX_LISTED), ", ")
        ),
    }
}
