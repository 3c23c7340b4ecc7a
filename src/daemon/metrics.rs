//! The Prometheus text format. Metrics and labels may be added, never renamed or removed.

use super::control::protocol::{Host, Status};
use crate::base::{Time, harmless};
use crate::router::Router;
use crate::router::report::{Counters, LinkState, Neighbor};

/// What an HTTP server should call the text of [`render`].
pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn render(router: &Router, host: &Host, now: Time) -> String {
    let status = Status::new(router, host, now);
    let mut page = Page::default();
    page.node(&status);
    page.traffic(&status.router.counters);
    page.links(&router.neighbors(now));
    page.0
}

#[derive(Default)]
struct Page(String);

impl Page {
    fn node(
        &mut self,
        Status {
            version,
            router,
            host,
        }: &Status,
    ) {
        let identity = labels(&[
            ("version", version),
            ("address", &router.address.to_string()),
            ("name", &router.name),
            ("network", &router.network),
        ]);
        self.family(
            "info",
            "Always 1; the labels say who this is.",
            [(identity, 1)],
        );
        self.single("uptime_seconds", "Time since the start.", router.uptime_s);
        if let Some(bytes) = host.memory_bytes {
            self.single("resident_memory_bytes", "Memory in use.", bytes);
        }
        let neighbors = [
            ("two-way", router.neighbors),
            ("one-way", router.one_way_neighbors),
        ];
        self.by(
            "neighbors",
            "Nodes that are heard directly.",
            "state",
            neighbors,
        );
        self.single(
            "reachable_nodes",
            "Other nodes that there is a route to.",
            router.reachable,
        );
        let clash = u8::from(router.address_clash.is_some());
        self.single(
            "address_clash",
            "Whether another node claims this address.",
            clash,
        );
        self.single(
            "strangers",
            "Recent senders of another network or key.",
            router.strangers.len(),
        );
        self.by(
            "table_entries",
            "Entries in each table that can grow.",
            "table",
            &router.tables,
        );
        self.by(
            "drops_total",
            "Packets and datagrams dropped.",
            "reason",
            &router.drops,
        );
    }

    fn traffic(&mut self, count: &Counters) {
        let kinds = |control, data| [("control", control), ("data", data)];
        let sent = kinds(count.control_sent, count.data_sent);
        self.by("sent_datagrams_total", "Datagrams sent.", "kind", sent);
        let bytes = kinds(count.control_bytes_sent, count.data_bytes_sent);
        self.by("sent_bytes_total", "UDP payload sent.", "kind", bytes);
        let received = kinds(count.control_received, count.data_received);
        self.by(
            "received_datagrams_total",
            "Datagrams received.",
            "kind",
            received,
        );
        for (name, help, value) in [
            (
                "originated_packets_total",
                "Packets taken from the host.",
                count.originated,
            ),
            (
                "relayed_packets_total",
                "Packets passed on for others.",
                count.relayed,
            ),
            (
                "delivered_packets_total",
                "Packets handed to the host.",
                count.delivered,
            ),
            (
                "detoured_packets_total",
                "Packets sent round congestion or a silent link.",
                count.detoured,
            ),
            (
                "lost_links_total",
                "Times that a two-way link ended.",
                count.links_lost,
            ),
            (
                "missed_broadcasts_total",
                "Neighbours' broadcasts that did not arrive.",
                count.broadcasts_missed,
            ),
        ] {
            self.single(name, help, value);
        }
    }

    fn links(&mut self, links: &[Neighbor]) {
        let mut gauge = |name, help, value: fn(&Neighbor) -> Option<f64>| {
            let samples = links.iter().filter_map(|link| {
                let labels = labels(&[
                    ("neighbor", &link.address.to_string()),
                    ("name", &link.name),
                    ("interface", &link.interface),
                ]);
                Some((labels, value(link)?))
            });
            self.family(name, help, samples);
        };
        gauge("link_up", "Whether the link works both ways.", |link| {
            Some((link.state == LinkState::TwoWay).into())
        });
        gauge(
            "link_receive_ratio",
            "The share of the neighbour's broadcasts that arrive here.",
            |link| Some(link.lq),
        );
        gauge(
            "link_transmit_ratio",
            "The share of this node's broadcasts that arrive there.",
            |link| Some(link.nlq),
        );
        gauge(
            "link_etx",
            "Expected transmissions per packet, as measured.",
            |link| link.etx,
        );
        gauge(
            "link_cost",
            "The cost that is advertised and routed by.",
            |link| link.cost,
        );
        gauge("link_congested", "Whether the link is congested.", |link| {
            Some(link.congested.into())
        });
    }

    fn single(&mut self, name: &str, help: &str, value: impl ToString) {
        self.family(name, help, [(String::new(), value)]);
    }

    /// A family with one label.
    fn by(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (impl AsRef<str>, impl ToString)>,
    ) {
        let labelled = samples
            .into_iter()
            .map(|(key, value)| (labels(&[(label, key.as_ref())]), value));
        self.family(name, help, labelled);
    }

    /// By Prometheus's convention, counters and only counters end in `_total`.
    fn family(
        &mut self,
        name: &str,
        help: &str,
        samples: impl IntoIterator<Item = (String, impl ToString)>,
    ) {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        self.0 += &format!("# HELP ukai_{name} {help}\n# TYPE ukai_{name} {kind}\n");
        for (labels, value) in samples {
            self.0 += &format!("ukai_{name}{labels} {}\n", value.to_string());
        }
    }
}

fn labels(pairs: &[(&str, &str)]) -> String {
    let pairs: Vec<_> = pairs
        .iter()
        .map(|(label, value)| {
            let value = harmless(value).replace('\\', r"\\").replace('"', r#"\""#);
            format!(r#"{label}="{value}""#)
        })
        .collect();
    format!("{{{}}}", pairs.join(","))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_metric_is_in_the_manual() {
        let config = crate::Config::new([10, 157, 0, 1].into(), 16).unwrap();
        let router = Router::new(config, [0; 32], Time::ZERO);
        let page = render(&router, &Host::default(), Time::ZERO);
        let types = page.lines().filter_map(|line| line.strip_prefix("# TYPE "));
        let names: Vec<_> = types.filter_map(|line| line.split(' ').next()).collect();
        assert!(names.contains(&"ukai_drops_total"));
        let manual = include_str!("../../docs/commands.md");
        for name in names {
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }

    #[test]
    fn a_name_cannot_leave_its_label() {
        assert_eq!(
            labels(&[("name", "\\\"} 1\nukai_forged 1\u{1b}")]),
            r#"{name="\\\"} 1\\nukai_forged 1\\u{1b}"}"#
        );
    }
}
