//! The metrics for Prometheus. Metrics and labels may be added, never renamed or removed.
//!
//! The `prometheus` crate writes the classic text format. `prometheus-client` writes only
//! OpenMetrics, whose counters a classic reader such as node_exporter takes for untyped.

use prometheus::TextEncoder;
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};

use super::control::protocol::{Host, Status};
use crate::base::{Time, escape_control};
use crate::router::Router;
use crate::router::report::{Air, Counters, LinkState, Neighbor};

/// What an HTTP server should call the text of [`render`].
pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn render(router: &Router, host: Host, now: Time) -> String {
    let mut families = collect(router, host, now);
    // The encoder's only errors are for a family with no name or no sample.
    families.retain(|family| !family.get_metric().is_empty());
    TextEncoder.encode_to_string(&families).unwrap_or_default()
}

fn collect(router: &Router, host: Host, now: Time) -> Vec<MetricFamily> {
    let status = Status::new(router, host, now);
    let mut page = Page::default();
    page.node(&status);
    page.traffic(&status.router.counters);
    page.air(&status.router.air);
    page.links(&router.neighbors(now));
    page.0
}

#[derive(Default)]
struct Page(Vec<MetricFamily>);

impl Page {
    fn node(
        &mut self,
        Status {
            version,
            router,
            host,
            ..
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
            [(identity, 1.0)],
        );
        self.single("uptime_seconds", "Time since the start.", router.uptime_s);
        if let Some(bytes) = host.memory_bytes {
            self.single("resident_memory_bytes", "Memory in use.", bytes as f64);
        }
        let neighbors = [
            ("two-way", router.neighbors as f64),
            ("one-way", router.one_way_neighbors as f64),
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
            router.reachable as f64,
        );
        let clash = f64::from(router.address_clash.is_some());
        self.single(
            "address_clash",
            "Whether another node claims this address.",
            clash,
        );
        self.single(
            "strangers",
            "Recent senders of another network or key.",
            router.strangers.len() as f64,
        );
        self.by(
            "table_entries",
            "Entries in each table that can grow.",
            "table",
            router.tables.iter().map(|(table, &n)| (table, n as f64)),
        );
        self.by(
            "drops_total",
            "Packets and datagrams dropped.",
            "reason",
            router.drops.iter().map(|(reason, &n)| (reason, n as f64)),
        );
    }

    fn traffic(&mut self, count: &Counters) {
        let kinds = |control: u64, data: u64| [("control", control as f64), ("data", data as f64)];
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
                "resent_datagrams_total",
                "Datagrams sent again on the link that lost them.",
                count.resent,
            ),
            (
                "rerouted_packets_total",
                "Packets sent another way because their link failed.",
                count.rerouted,
            ),
            (
                "given_up_datagrams_total",
                "Datagrams lost or unacknowledged, and not sent again.",
                count.given_up,
            ),
            (
                "marked_packets_total",
                "Packets that a queue marked with ECN.",
                count.marked,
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
            self.single(name, help, value as f64);
        }
    }

    fn air(&mut self, channels: &[Air]) {
        let mut gauge = |name, help, value: fn(&Air) -> f64| {
            let samples = channels.iter().map(|air| (&air.interface, value(air)));
            self.by(name, help, "interface", samples);
        };
        gauge(
            "air_control_ratio",
            "The share of the channel's time that control takes.",
            |air| air.share,
        );
        gauge(
            "air_own_control_ratio",
            "The same for this node's control alone.",
            |air| air.own_share,
        );
        gauge("air_nodes", "Nodes that share the channel.", |air| {
            air.nodes as f64
        });
        gauge(
            "air_crowded",
            "Whether control has too little air.",
            |air| air.crowded.into(),
        );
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
            "link_time_cost",
            "The time to carry a packet, as a multiple of a clean, fast, local link's.",
            |link| link.path.time_cost,
        );
        gauge("link_rtt_seconds", "The smoothed round trip.", |link| {
            link.path.rtt_ms.map(|millis| millis / 1e3)
        });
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

    fn single(&mut self, name: &str, help: &str, value: f64) {
        self.family(name, help, [(Vec::new(), value)]);
    }

    /// A family with one label.
    fn by(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (impl AsRef<str>, f64)>,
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
        samples: impl IntoIterator<Item = (Vec<LabelPair>, f64)>,
    ) {
        let kind = match name.ends_with("_total") {
            true => MetricType::COUNTER,
            false => MetricType::GAUGE,
        };
        let samples = (samples.into_iter()).map(|(labels, value)| sample(kind, labels, value));
        let mut family = MetricFamily::default();
        family.set_name(format!("ukai_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        family.set_metric(samples.collect());
        self.0.push(family);
    }
}

fn sample(kind: MetricType, labels: Vec<LabelPair>, value: f64) -> Metric {
    let mut sample = Metric::from_label(labels);
    if kind == MetricType::COUNTER {
        let mut counter = Counter::default();
        counter.set_value(value);
        sample.set_counter(counter);
    } else {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        sample.set_gauge(gauge);
    }
    sample
}

/// The format lets a label hold control characters, but `ukai metrics` may print to a terminal.
fn labels(pairs: &[(&str, &str)]) -> Vec<LabelPair> {
    let label = |&(name, value): &(&str, &str)| {
        let mut label = LabelPair::default();
        label.set_name(name.to_owned());
        label.set_value(escape_control(value));
        label
    };
    pairs.iter().map(label).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn router(name: &str) -> Router {
        let mut config = crate::Config::new([10, 157, 0, 1].into(), 16).unwrap();
        config.name = name.to_owned();
        Router::new(config, [0; 32], Time::ZERO)
    }

    #[test]
    fn every_metric_is_in_the_manual() {
        let manual = include_str!("../../docs/commands.md");
        for family in collect(&router("a"), Host::default(), Time::ZERO) {
            let name = family.name();
            assert!(manual.contains(&format!("`{name}`")), "{name}");
        }
    }

    #[test]
    fn the_page_has_typed_families_and_a_name_cannot_leave_its_label() {
        let router = router("\\\"} 1\nukai_forged 1\u{1b}");
        let page = render(&router, Host::default(), Time::ZERO);
        for part in [
            "# TYPE ukai_relayed_packets_total counter\nukai_relayed_packets_total 0\n",
            "# TYPE ukai_info gauge\n",
            r#",name="\\\"} 1\\nukai_forged 1\\u{1b}",network="ukai"} 1"#,
        ] {
            assert!(page.contains(part), "{part} is not in {page}");
        }
    }
}
