//! `ukai neighbors`.

use super::{Row, cost, joined};
use crate::daemon::control::protocol::Request;
use crate::router::report::Neighbor;

impl Row for Neighbor {
    const REQUEST: Request = Request::Neighbors;
    const HEADING: &[&str] = &[
        "ADDRESS",
        "NAME",
        "INTERFACE",
        "UNDERLAY",
        "STATE",
        "IN",
        "OUT",
        "ETX",
        "COST",
        "TIME",
        "MBIT/S",
        "RTT",
        "MTU",
        "HEARD",
        "FLAGS",
    ];

    fn cells(&self) -> Vec<String> {
        let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".to_owned());
        let flags = [
            self.path.chosen.then_some("chosen"),
            self.mpr.then_some("mpr"),
            self.mpr_selector.then_some("selector"),
            self.congested.then_some("congested"),
        ];
        vec![
            self.address.to_string(),
            self.name.clone(),
            self.interface.clone(),
            self.underlay.to_string(),
            self.state.to_string(),
            format!("{:.0}%", self.lq * 100.0),
            format!("{:.0}%", self.nlq * 100.0),
            cost(self.etx),
            cost(self.cost),
            cost(self.path.time_cost),
            or_dash(
                self.path
                    .rate
                    .map(|rate| format!("{:.1}", rate as f64 / 1e6)),
            ),
            or_dash(self.path.rtt_ms.map(|millis| format!("{millis:.0}ms"))),
            or_dash(self.path.mtu.map(|mtu| mtu.to_string())),
            format!("{:.1}s", self.last_heard_s),
            joined(flags.into_iter().flatten(), ","),
        ]
    }
}
