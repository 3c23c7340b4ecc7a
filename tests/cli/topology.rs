//! One mesh in every format.
//!
//! ```text
//! ana(1) ==congested== hostile(2) --50%-- gate(3) --one way--> ana(1)
//! ```

use serde_json::json;

use crate::stand_in::StandIn;
use crate::{HOSTILE, HOSTILE_SHOWN, filter};

pub fn mesh() -> StandIn {
    let address = |n: u8| format!("10.157.0.{n}");
    let node = |n, name, announces: &[&str]| json!({"address": address(n), "address6": format!("fd00::{n}"), "name": name, "announces": announces});
    let link = |source, target, forward: f64, backward: f64, congested| {
        json!({
            "source": address(source), "target": address(target), "cost": 1.5, "forward": forward,
            "backward": backward, "one_way": backward == 0.0, "congested": congested,
        })
    };
    let topology = json!({
        "address": address(1),
        "nodes": [node(3, "gate", &["0.0.0.0/0"]), node(1, "ana", &[]), node(2, HOSTILE, &[])],
        "links": [
            link(2, 1, 1.0, 1.0, true), link(1, 2, 1.0, 1.0, false),
            link(2, 3, 0.5, 0.8, false), link(3, 1, 1.0, 0.0, false),
        ],
    });
    StandIn::answering("topology", &topology)
}

fn elements<'a>(svg: &'a roxmltree::Document, name: &str) -> Vec<&'a str> {
    let found = svg.descendants().filter(|node| node.has_tag_name(name));
    found.map(|node| node.text().unwrap_or_default()).collect()
}

#[test]
fn netjson_has_each_pair_once_with_both_directions() {
    let graph = mesh().json("topology");
    assert_eq!(graph["type"], "NetworkGraph");
    assert_eq!(graph["nodes"][1]["label"], HOSTILE);
    let links = graph["links"].as_array().unwrap();
    let links: Vec<_> = links
        .iter()
        .map(|link| json!([link["source"], link["properties"]]))
        .collect();
    assert_eq!(
        links,
        [
            json!(["10.157.0.1", {"nlq": 1.0, "lq": 1.0, "one_way": false, "congested": true}]),
            json!(["10.157.0.3", {"nlq": 1.0, "lq": 0.0, "one_way": true, "congested": false}]),
            json!(["10.157.0.2", {"nlq": 0.5, "lq": 0.8, "one_way": false, "congested": false}]),
        ]
    );
}

#[test]
fn the_picture_marks_each_kind_of_link_and_shows_names_as_text() {
    let text = mesh().text(&["topology", "--format", "svg"]);
    let svg = roxmltree::Document::parse(&text).unwrap();
    assert!(elements(&svg, "b").is_empty());
    assert!(elements(&svg, "title").contains(&&*format!("{HOSTILE_SHOWN} 10.157.0.2")));
    assert!(elements(&svg, "text").contains(&"50%"));
    for class in ["congested", "one-way"] {
        let marks = svg
            .descendants()
            .filter(|node| node.attribute("class") == Some(class));
        assert_eq!(marks.count(), 2, "one {class} link, and one in the legend");
    }
}

#[test]
#[ignore = "needs Graphviz"]
fn graphviz_draws_names_as_text() {
    let dot = mesh().text(&["topology", "--format", "dot"]);
    let text = filter("dot", &["-Tsvg"], &dot);
    let svg = roxmltree::Document::parse(&text[text.find("<svg").unwrap()..]).unwrap();
    for label in [HOSTILE_SHOWN, "50%", "congested"] {
        assert!(elements(&svg, "text").contains(&label), "{text}");
    }
}

#[test]
fn hosts_has_a_valid_line_for_each_address() {
    let hosts = "\
10.157.0.1  ana
10.157.0.2  b-x-2j
10.157.0.3  gate
fd00::1     ana
fd00::2     b-x-2j
fd00::3     gate
";
    assert_eq!(mesh().text(&["hosts"]), hosts);
}
