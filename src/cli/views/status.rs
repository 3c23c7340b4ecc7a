//! `ukai status`.

use serde::Serialize;
use strum::{EnumMessage, IntoEnumIterator};

use super::diagnosis::{Diagnosis, diagnose};
use super::name_notes::notes;
use super::routing_notes::unused_default_route;
use super::{Args, joined};
use crate::base::{DropReason, escape_control};
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::{Request, Status};
use crate::daemon::dns::DOMAIN;

#[derive(Serialize)]
struct View {
    #[serde(flatten)]
    status: Status,
    diagnoses: Vec<Diagnosis>,
    notes: Vec<Diagnosis>,
}

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    let status = args.daemon.ask(Request::Status)?;
    let view = View {
        diagnoses: diagnose(&status),
        notes: Vec::from_iter(
            notes(&status)
                .into_iter()
                .chain(unused_default_route(&status)),
        ),
        status,
    };
    args.show(&view, |view| {
        let sections = [
            facts(&view.status),
            drops(&view.status),
            lines("Note:", &view.notes),
            findings(view),
        ];
        joined(sections.iter().filter(|text| !text.is_empty()), "\n")
    })
}

fn facts(
    Status {
        version,
        router,
        host,
        hostname,
        ..
    }: &Status,
) -> String {
    let count = &router.counters;
    let access = match (router.roster_version, router.keyed) {
        (Some(_), _) => "members",
        (None, true) => "keyed",
        (None, false) => "open",
    };
    let lmr = router.lmr.map_or("off".to_owned(), |lmr| lmr.to_string());
    let interfaces = host
        .interfaces
        .iter()
        .map(|it| format!("{} ({})", it.name, it.address));
    let memory = host
        .memory_bytes
        .map(|bytes| format!(", {:.1} MB", bytes as f64 / 1e6));

    let mut table = Table::default();
    let mut fact = |name: &str, value: String| table.row([name, &value]);
    fact("name", router.name.clone());
    if let Some(server) = host.dns.dns {
        fact("dns", format!("{hostname}.{DOMAIN}, served at {server}"));
    }
    fact(
        "address",
        format!(
            "{}/{} on {}",
            router.address, router.prefix_length, host.tun
        ),
    );
    fact("address6", router.address6.to_string());
    fact(
        "network",
        format!("{}, {access}, UDP port {}", router.network, host.port),
    );
    fact("interfaces", joined(interfaces, ", "));
    if !host.peers.is_empty() {
        fact(
            "peers",
            joined(host.peers.iter().map(|peer| &peer.name), ", "),
        );
    }
    fact(
        "neighbors",
        format!(
            "{} two-way, {} one-way",
            router.neighbors, router.one_way_neighbors
        ),
    );
    for air in &router.air {
        let (all, own) = (air.share * 100.0, air.own_share * 100.0);
        let (name, nodes) = (&air.interface, air.nodes);
        fact(
            "air",
            format!("{name}: control takes {all:.1}%, {own:.1}% from here; nodes {nodes}"),
        );
    }
    fact("reachable", router.reachable.to_string());
    fact(
        "routing",
        format!(
            "detour {}, lmr {lmr}, willingness {}",
            router.detour, router.willingness
        ),
    );
    fact(
        "packets",
        format!(
            "{} originated, {} delivered, {} relayed, {} detoured",
            count.originated, count.delivered, count.relayed, count.detoured
        ),
    );
    if count.resent + count.rerouted + count.given_up + count.marked > 0 {
        fact(
            "loss",
            format!(
                "{} resent, {} rerouted, {} given up, {} marked with ECN",
                count.resent, count.rerouted, count.given_up, count.marked
            ),
        );
    }
    fact(
        "control",
        format!(
            "{} sent, {} received",
            count.control_sent, count.control_received
        ),
    );
    fact("offloads", joined(&host.offloads, ", "));
    fact(
        "daemon",
        format!(
            "ukai {version}, up {}{}",
            format_uptime(router.uptime_s as u64),
            memory.unwrap_or_default()
        ),
    );
    table.to_string()
}

fn drops(status: &Status) -> String {
    let mut drops: Vec<_> = status
        .router
        .drops
        .iter()
        .filter(|(_, n)| **n > 0)
        .collect();
    if drops.is_empty() {
        return String::new();
    }
    drops.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let mut table = Table::new(["DROPPED", "REASON", "MEANING"]);
    for (name, count) in drops {
        let reason = DropReason::iter().find(|&reason| <&str>::from(reason) == name);
        let meaning = reason
            .and_then(|reason| reason.get_documentation())
            .unwrap_or_default();
        table.row([
            &count.to_string(),
            name,
            &joined(meaning.split_whitespace(), " "),
        ]);
    }
    table.to_string()
}

fn findings(view: &View) -> String {
    if view.diagnoses.is_empty() {
        return "No problems found.\n".to_owned();
    }
    lines("!", &view.diagnoses)
}

fn lines(prefix: &str, diagnoses: &[Diagnosis]) -> String {
    let line = |it: &Diagnosis| format!("{prefix} {}\n", escape_control(&it.message));
    diagnoses.iter().map(line).collect()
}

fn format_uptime(seconds: u64) -> String {
    let (minutes, hours, days) = (seconds / 60, seconds / 3600, seconds / 86_400);
    match (days, hours, minutes) {
        (0, 0, 0) => format!("{seconds}s"),
        (0, 0, _) => format!("{minutes}m {}s", seconds % 60),
        (0, _, _) => format!("{hours}h {}m", minutes % 60),
        _ => format!("{days}d {}h", hours % 24),
    }
}
