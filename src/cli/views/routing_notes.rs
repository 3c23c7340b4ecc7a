//! What `status` says of prefixes and links that the host's network keeps from working.

use super::diagnosis::Diagnosis;
use super::joined;
use crate::daemon::control::protocol::{HoldReason, Status};

/// A default route that was not asked for is no fault.
pub(super) fn unused_default_route(Status { host, .. }: &Status) -> Option<Diagnosis> {
    let offers = (host.held_back.iter()).filter(|held| held.reason == HoldReason::DefaultRoute);
    let prefixes = joined(offers.map(|held| held.prefix), ", ");
    let message = format!(
        "The mesh offers {prefixes}, which is held back. Give --accept-default-route to send this \
         host's Internet traffic that way."
    );
    let code = "default_route_offered";
    (!prefixes.is_empty()).then_some(Diagnosis { code, message })
}

/// Each with its code.
pub(super) fn findings(Status { router, host, .. }: &Status) -> Vec<(&'static str, String)> {
    let mut findings = Vec::new();
    if !host.withdrawn.is_empty() {
        let message = format!(
            "This node has stopped announcing {}, because the host has no route there. \
             Check its uplink; it announces again once the route is back.",
            joined(&host.withdrawn, ", ")
        );
        findings.push(("withdrawn", message));
    }
    for group in host.held_back.chunk_by(|a, b| a.reason == b.reason) {
        let prefixes = joined(group.iter().map(|held| held.prefix), ", ");
        let consent = |effect| {
            let message = format!(
                "The mesh offers {prefixes}, which would {effect}. \
                 It is held back; give --accept-default-route if you trust every member with that."
            );
            ("held_back", message)
        };
        findings.push(match group[0].reason {
            HoldReason::DefaultRoute => continue,
            HoldReason::PublicSpace => consent("carry a large part of the Internet"),
            HoldReason::Resolver => consent("carry this host's DNS queries"),
            HoldReason::OtherVpn => {
                let message = format!(
                    "--accept-default-route has no effect on {prefixes}, because another VPN \
                     holds the default route on {}. Stop that VPN to use the mesh's gateway.",
                    group[0].interface.as_deref().unwrap_or("?")
                );
                ("other_vpn", message)
            }
        });
    }
    let without_ipv6: Vec<_> = host.interfaces.iter().filter(|i| i.ipv4_only).collect();
    if router.neighbors == 0 && !without_ipv6.is_empty() {
        let message = format!(
            "IPv6 is off on {}, so a node there with this host's IPv4 address cannot be heard, nor \
             one of another subnet while rp_filter is on. Turn IPv6 on; link-local is enough.",
            joined(without_ipv6.iter().map(|i| &i.name), ", ")
        );
        findings.push(("no_ipv6", message));
    }
    findings
}
