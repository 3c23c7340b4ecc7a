//! Each diagnosis, provoked by a change to a healthy node's report.

use serde_json::{Value, json};

use crate::stand_in::StandIn;
use crate::{HOSTILE, HOSTILE_SHOWN};

fn node(changes: Value) -> StandIn {
    let mut report: Value = serde_json::from_str(include_str!("healthy.json")).unwrap();
    report["version"] = env!("CARGO_PKG_VERSION").into();
    for (path, value) in changes.as_object().unwrap() {
        *report.pointer_mut(&format!("/{path}")).unwrap() = value.clone();
    }
    StandIn::answering("status", &report)
}

/// The changes give this diagnosis and no other, and its text has these words.
#[track_caller]
fn diagnoses(changes: Value, code: &str, words: &str) {
    let node = node(changes);
    let found = &node.json("status")["diagnoses"];
    assert!(found[0]["code"] == code && found[1].is_null(), "{found}");
    let text = node.text(&["status"]);
    assert!(text.lines().last().unwrap().contains(words), "{text}");
    assert!(include_str!("../../docs/commands.md").contains(&format!("| `{code}` |")));
}

#[test]
fn a_healthy_node_has_no_diagnosis() {
    let node = node(json!({}));
    let status = node.json("status");
    assert_eq!(status["address"], "10.157.0.1");
    assert_eq!(status["diagnoses"], json!([]));
    let text = node.text(&["status"]);
    assert!(
        text.ends_with("up 1h 2m, 4.2 MB\n\nNo problems found.\n"),
        "{text}"
    );
}

#[test]
fn an_ad_hoc_cell_is_blamed_if_there_is_another_or_nobody_is_heard() {
    let cells = |others: &[&str]| json!([{"interface": "wlan0", "bssid": "02:00:00:00:00:01", "frequency_mhz": 2437, "others": others}]);
    let split = json!({"cells": cells(&["02:00:00:00:00:02"])});
    diagnoses(split, "separate_cells", "02:00:00:00:00:02, is in range");
    let found = |changes| node(changes).json("status")["diagnoses"].clone();
    assert_eq!(found(json!({"cells": cells(&[])})), json!([]));
    let alone = found(json!({"cells": cells(&[]), "neighbors": 0}));
    assert_eq!(alone[0]["code"], "separate_cells");
}

#[test]
fn silence_is_told_apart_by_its_cause() {
    diagnoses(json!({"neighbors": 0}), "hearing_nothing", "UDP port 6081");
    diagnoses(
        json!({"neighbors": 0, "uptime_s": 0.2}),
        "starting",
        "Just started",
    );
    diagnoses(
        json!({"neighbors": 0, "interfaces": []}),
        "no_interface",
        "--interface",
    );
    diagnoses(
        json!({"neighbors": 0, "counters/links_lost": 1}),
        "neighbors_lost",
        "gone silent",
    );
    diagnoses(
        json!({"neighbors": 0, "one_way_neighbors": 1}),
        "one_way",
        "heard one way only",
    );
}

#[test]
fn a_stranger_is_named_with_what_keeps_it_out() {
    for (reason, words) in [
        ("other_key", "with another key is heard at 192.168.1.7."),
        ("unsealed", "with no key"),
        ("sealed", "with a key"),
        ("other_network", "the same --network"),
    ] {
        let strangers = json!([{"from": "192.168.1.7:6081", "reason": reason}]);
        diagnoses(
            json!({"neighbors": 0, "strangers": strangers}),
            reason,
            words,
        );
    }
}

#[test]
fn a_crowd_of_strangers_makes_one_line() {
    let stranger = |n| json!({"from": format!("192.168.1.{n}:6081"), "reason": "other_key"});
    let crowd: Value = (1..=20).map(stranger).collect();
    diagnoses(
        json!({"strangers": crowd}),
        "other_key",
        "192.168.1.3 and 17 more",
    );
}

#[test]
fn an_address_clash_names_the_rival_with_control_characters_escaped() {
    diagnoses(
        json!({"address_clash": HOSTILE}),
        "address_clash",
        HOSTILE_SHOWN,
    );
}

#[test]
fn the_hosts_own_faults_are_named() {
    let peers = json!([{"name": "gate.example:6081", "addresses": []}]);
    diagnoses(json!({"peers": peers}), "peer_unresolved", "gate.example");
    let overlaps = json!([{"prefix": "10.157.0.0/16", "interface": "eth0", "local": "10.0.0.0/8"}]);
    diagnoses(
        json!({"overlaps": overlaps}),
        "overlap",
        "10.0.0.0/8 on eth0",
    );
    diagnoses(
        json!({"forwarding_off": true}),
        "forwarding_off",
        "ip_forward",
    );
    diagnoses(json!({"version": "0.0.1"}), "other_version", "Restart");
}

#[test]
fn drops_are_explained_with_the_commonest_first() {
    let drops = json!({"malformed": 2, "no_route": 40, "too_large": 0, "newer_reason": 1});
    let text = node(json!({"drops": drops})).text(&["status"]);
    let table = "
DROPPED  REASON        MEANING
40       no_route      No way to its destination is known.
2        malformed     It does not parse.
1        newer_reason  -

";
    assert!(text.contains(table), "{text}");
}
