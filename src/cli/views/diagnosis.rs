//! What a status report says is wrong, in plain words and with the cure.

use std::collections::BTreeSet;

use serde::Serialize;

use super::joined;
use crate::base::DropReason;
use crate::daemon::control::protocol::Status;

/// Neighbours answer a new node within a second, so a longer silence has a cause.
const STARTING_S: f64 = 3.0;
/// The most strangers that one message names.
const MAX_LISTED: usize = 3;

#[derive(Debug, Serialize)]
pub(super) struct Diagnosis {
    /// Stable, unlike the message.
    pub code: &'static str,
    pub message: String,
}

/// The gravest first.
pub(super) fn diagnose(status: &Status) -> Vec<Diagnosis> {
    clash(status)
        .into_iter()
        .chain(expulsion(status))
        .chain(strangers(status))
        .chain(cells(status))
        .chain(silence(status))
        .chain(one_way(status))
        .chain(crowding(status))
        .chain(host(status))
        .chain(super::routing_notes::findings(status))
        .map(|(code, message)| Diagnosis { code, message })
        .collect()
}

type Finding = (&'static str, String);

fn clash(Status { router, .. }: &Status) -> Option<Finding> {
    let rival = router.address_clash.as_ref()?;
    let message = format!(
        "Another node, named \"{rival}\", also uses {}, so traffic for it goes astray. \
         Give one of the two another --address.",
        router.address
    );
    Some(("address_clash", message))
}

fn crowding(Status { router, .. }: &Status) -> impl Iterator<Item = Finding> {
    router.air.iter().filter(|air| air.crowded).map(|air| {
        let message = format!(
            "The channel of {} is crowded: {} nodes share it, and their control takes {:.0}% of \
             its time, so routes follow changes slowly. This passes within a minute of a crowd's \
             arrival. If it lasts, upgrade any node of version 0.1, or move some to another channel.",
            air.interface,
            air.nodes,
            air.share * 100.0
        );
        ("crowded_channel", message)
    })
}

fn expulsion(Status { router, .. }: &Status) -> Option<Finding> {
    let message = "The founder has expelled this node, so the members refuse it. To come back, \
                   stop the daemon and run `ukai join` with a new code.";
    router.expelled.then(|| ("expelled", message.to_owned()))
}

fn strangers(Status { router, .. }: &Status) -> impl Iterator<Item = Finding> {
    let kinds = [
        (
            DropReason::OtherKey,
            "A node with another key",
            "copy one key file to both",
        ),
        (
            DropReason::Unsealed,
            "A node with no key",
            "start it with this network's --key-file instead of --open",
        ),
        (
            DropReason::Sealed,
            "A node with a key",
            "start this one with its --key-file instead of --open",
        ),
        (
            DropReason::OtherNetwork,
            "A node of another network",
            "give both the same --network",
        ),
    ];
    kinds.into_iter().filter_map(|(reason, who, cure)| {
        let code: &str = reason.into();
        let cure = match router.roster_version {
            Some(_) => "it must join with a code from the founder's `ukai invite`",
            None => cure,
        };
        let senders: BTreeSet<_> = (router.strangers.iter())
            .filter(|stranger| stranger.reason == code)
            .map(|stranger| stranger.from.ip())
            .collect();
        let mut places = joined(senders.iter().take(MAX_LISTED), ", ");
        if senders.len() > MAX_LISTED {
            places += &format!(" and {} more", senders.len() - MAX_LISTED);
        }
        let message = format!("{who} is heard at {places}. If it belongs in this mesh, {cure}.");
        (!senders.is_empty()).then_some((code, message))
    })
}

fn cells(Status { router, host, .. }: &Status) -> impl Iterator<Item = Finding> {
    let heard = router.neighbors + router.one_way_neighbors + router.strangers.len();
    let is_alone = heard == 0 && router.uptime_s >= STARTING_S;
    host.cells.iter().filter_map(move |cell| {
        let cause = match cell.others.first() {
            Some(other) => format!("Another cell of that name, {other}, is in range"),
            None if is_alone => "Others may have founded a cell of their own".to_owned(),
            None => return None,
        };
        let message = format!(
            "{interface} is in the ad-hoc cell {} at {} MHz. {cause}, and cells do not hear each \
             other. Give every machine the same BSSID and channel, as in `iw {interface} ibss join \
             NAME 2437 fixed-freq 02:75:6b:61:69:00`.",
            cell.bssid,
            cell.frequency_mhz,
            interface = cell.interface,
        );
        Some(("separate_cells", message))
    })
}

fn silence(Status { router, host, .. }: &Status) -> Option<Finding> {
    // Hearing a stranger proves that the path is open.
    if router.neighbors + router.one_way_neighbors + router.strangers.len() > 0 {
        return None;
    }
    Some(if host.interfaces.is_empty() && host.peers.is_empty() {
        let message = "No network interface is usable. Join a Wi-Fi network, plug in a cable, \
                       check --interface, or name a --peer.";
        ("no_interface", message.to_owned())
    } else if router.uptime_s < STARTING_S {
        (
            "starting",
            "Just started, and still listening for neighbours.".to_owned(),
        )
    } else if router.counters.links_lost > 0 {
        let message = "Every neighbour has gone silent. They have stopped or are out of range, \
                       or this machine has moved to another network.";
        ("neighbors_lost", message.to_owned())
    } else {
        let message = format!(
            "Sending but hearing nothing. If another node is running nearby, let UDP port {} \
             through this machine's firewall, and turn off client isolation on the access point.",
            host.port
        );
        ("hearing_nothing", message)
    })
}

fn one_way(Status { router, host, .. }: &Status) -> Option<Finding> {
    let who = match router.one_way_neighbors {
        0 => return None,
        1 => "1 node is heard one way only: it does".to_owned(),
        count => format!("{count} nodes are heard one way only: they do"),
    };
    let message = format!(
        "{who} not hear this one. See which in `ukai neighbors`, and let UDP port {} through \
         the firewall there; or this machine's signal is the weaker.",
        host.port
    );
    Some(("one_way", message))
}

fn host(Status { version, host, .. }: &Status) -> Vec<Finding> {
    let mut findings = Vec::new();
    for peer in host.peers.iter().filter(|peer| peer.addresses.is_empty()) {
        let message = format!(
            "The peer {} does not resolve to an address. Check its spelling, and DNS.",
            peer.name
        );
        findings.push(("peer_unresolved", message));
    }
    for overlap in &host.overlaps {
        let message = format!(
            "The mesh's {} overlaps {} on {}, so one hides part of the other. \
             Change the --address or --announce that it comes from.",
            overlap.prefix, overlap.local, overlap.interface
        );
        findings.push(("overlap", message));
    }
    if host.forwarding_off {
        let message = "This node announces networks, but its system does not forward packets to \
                       them. Turn on IP forwarding (on Linux, the sysctls net.ipv4.ip_forward and \
                       net.ipv6.conf.all.forwarding).";
        findings.push(("forwarding_off", message.to_owned()));
    }
    let installed = env!("CARGO_PKG_VERSION");
    if version != installed {
        let message = format!(
            "The daemon is ukai {version} and this command is {installed}. \
             Restart the daemon to finish the upgrade."
        );
        findings.push(("other_version", message));
    }
    findings
}
