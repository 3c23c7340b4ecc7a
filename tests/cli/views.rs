//! The list views, with a hostile name in them.

use serde_json::json;

use crate::stand_in::StandIn;
use crate::{HOSTILE, HOSTILE_SHOWN};

#[test]
fn lists_are_aligned_tables_or_json_arrays() {
    let neighbor = json!({
        "address": "10.157.0.2", "name": HOSTILE, "interface": "wlan0", "underlay": "192.168.1.2:6081",
        "state": "two-way", "lq": 0.5, "nlq": 1.0, "etx": 2.0, "cost": 1.5, "willingness": 3,
        "mpr": true, "mpr_selector": false, "congested": true, "last_heard_s": 0.3,
        "time_cost": 3.0, "rate": 20_000_000, "rtt_ms": 4.0, "mtu": 1472, "chosen": true,
    });
    let route = json!({
        "destination": "10.157.0.3", "node": "10.157.0.3", "name": HOSTILE, "kind": "lbsr",
        "next_hop": "10.157.0.2", "hops": 2, "cost": null, "time_cost": null, "centre": null,
        "path": ["10.157.0.2", "10.157.0.3"],
    });
    for (view, row, column, rest) in [
        (
            "neighbors",
            neighbor,
            "IN ",
            "50%  100%  2.00  1.50  3.00  20.0    4ms  1472  0.3s   chosen,mpr,congested",
        ),
        (
            "routes",
            route,
            "HOPS",
            "2     -     10.157.0.2 > 10.157.0.3",
        ),
    ] {
        let rows = json!([row]);
        let daemon = StandIn::answering(view, &rows);
        let text = daemon.text(&[view]);
        let (heading, line) = text.trim_end().split_once('\n').unwrap();
        assert_eq!(line.find(HOSTILE_SHOWN), heading.find("NAME"));
        assert_eq!(&line[heading.find(column).unwrap()..], rest);

        assert_eq!(daemon.json(view), rows);
        assert!(daemon.text(&[view, "--json"]).is_ascii());
        assert_eq!(StandIn::answering(view, &json!([])).json(view), json!([]));
    }
}

#[test]
fn a_path_shows_only_names_that_can_mean_one_node() {
    let names = ["bob", "twin", "twin", "", "a > b", "10.157.0.1", "eve"];
    let address = |index: usize| format!("10.157.0.{}", index + 1);
    let route = |(index, name): (usize, &&str)| {
        json!({
            "destination": address(index), "node": address(index), "name": name, "kind": "olsr",
            "next_hop": address(0), "hops": index + 1, "cost": 1.0, "centre": null,
            "path": Vec::from_iter((0..=index).map(address)),
        })
    };
    let routes = names.iter().enumerate().map(route).collect();
    let text = StandIn::answering("routes", &routes).text(&["routes"]);
    let path = "bob > 10.157.0.2 > 10.157.0.3 > 10.157.0.4 > 10.157.0.5 > 10.157.0.6 > eve\n";
    assert!(text.ends_with(path), "{text}");
}
