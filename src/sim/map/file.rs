//! Reads NetJSON NetworkGraphs, Freifunk's meshviewer JSON and meshnet-lab's maps.

use std::collections::BTreeSet;

use serde_json::Value;
use unicode_normalization::UnicodeNormalization as _;

use crate::base::Map;
use crate::sim::{Graph, Link};

pub(crate) const MAX_BYTES: usize = 16 << 20;
/// Time and memory grow as nodes times links, since every router learns every link.
const MAX_NODES: usize = 2000;
const MAX_LINKS: usize = 10_000;
/// Characters of a faulty value that an error quotes.
const QUOTED: usize = 40;

/// Each names the place and the fault.
#[derive(Debug, thiserror::Error)]
pub(crate) enum MapError {
    #[error("it is not valid JSON: {0}; mend it there")]
    Syntax(#[from] serde_json::Error),
    #[error("{place} is {found}; it must be {wanted}")]
    Value {
        place: String,
        found: String,
        wanted: &'static str,
    },
    #[error("it has over {limit} {what}, the most that can be simulated; cut out a part of it")]
    TooLarge { what: &'static str, limit: usize },
}

/// A value that may be missing, and the way to it.
struct Place<'a> {
    path: String,
    value: Option<&'a Value>,
}

impl<'a> Place<'a> {
    /// Letter case and spaces round a name do not matter, and `null` is as good as missing.
    fn field(&self, name: &str) -> Self {
        let mut fields = self.value.and_then(Value::as_object).into_iter().flatten();
        let found = fields.find(|(key, _)| key.trim().eq_ignore_ascii_case(name));
        let dot = if self.path.is_empty() { "" } else { "." };
        Self {
            path: format!("{}{dot}{name}", self.path),
            value: found
                .map(|(_, value)| value)
                .filter(|value| !value.is_null()),
        }
    }

    fn fault(&self, wanted: &'static str) -> MapError {
        let mut found = self.value.map_or("missing".to_owned(), Value::to_string);
        if let Some((end, _)) = found.char_indices().nth(QUOTED) {
            found.replace_range(end.., "...");
        }
        MapError::Value {
            place: self.path.clone(),
            found,
            wanted,
        }
    }

    /// The first of these fields that is there, or else the first.
    fn any_field(&self, names: [&str; 2]) -> Self {
        let [first, second] = names.map(|name| self.field(name));
        if first.value.is_none() && second.value.is_some() {
            return second;
        }
        first
    }

    fn items(&self) -> Result<impl Iterator<Item = Self>, MapError> {
        let items = self
            .value
            .and_then(Value::as_array)
            .ok_or_else(|| self.fault("a list"))?;
        let place = |(index, value)| Self {
            path: format!("{}[{index}]", self.path),
            value: Some(value),
        };
        Ok(items.iter().enumerate().map(place))
    }

    /// A string or a number, so that `7`, `7.0` and `" 7"` are one. So are all Unicode forms
    /// and cases of a name.
    fn text(&self) -> Option<String> {
        match self.value? {
            Value::String(text) => Some(fold(text)),
            Value::Number(number) if number.is_f64() => number.as_f64().map(|n| n.to_string()),
            value @ (Value::Number(_) | Value::Bool(_)) => Some(value.to_string()),
            _ => None,
        }
    }

    fn id(&self) -> Result<String, MapError> {
        let id = self
            .text()
            .filter(|id| !id.is_empty() && !self.value.is_some_and(Value::is_boolean));
        id.ok_or_else(|| self.fault("a node's id, as a number or a string"))
    }

    fn number(
        &self,
        range: std::ops::RangeInclusive<f64>,
        wanted: &'static str,
    ) -> Result<Option<f64>, MapError> {
        let number = self.text().and_then(|text| text.parse().ok());
        let sound = number.filter(|number| range.contains(number));
        self.value
            .map(|_| sound.ok_or_else(|| self.fault(wanted)))
            .transpose()
    }

    fn flag(&self) -> Result<Option<bool>, MapError> {
        match self.text().as_deref() {
            _ if self.value.is_none() => Ok(None),
            Some("true" | "yes" | "1") => Ok(Some(true)),
            Some("false" | "no" | "0") => Ok(Some(false)),
            _ => Err(self.fault("true or false")),
        }
    }

    fn share(&self) -> Result<Option<f64>, MapError> {
        self.number(0.0..=1.0, "the share of frames that arrive, from 0 to 1")
    }
}

/// One spelling for a name however it was typed: lower case in normalisation form KC, with plain
/// quotes and dashes, single spaces between words, and no final dot, which a host name may have.
fn fold(text: &str) -> String {
    let plain = |c| match c {
        '\u{2018}' | '\u{2019}' => Some('\''),
        '\u{201c}' | '\u{201d}' => Some('"'),
        '\u{2010}'..='\u{2015}' | '\u{2212}' => Some('-'),
        // A soft hyphen, a zero-width space and a byte order mark do not show.
        '\u{ad}' | '\u{200b}' | '\u{feff}' => None,
        _ => Some(c),
    };
    let lower = String::from_iter(text.nfkc().filter_map(plain)).to_lowercase();
    let words = Vec::from_iter(lower.split_whitespace()).join(" ");
    words.strip_suffix('.').unwrap_or(&words).nfkc().collect()
}

/// The shares of frames that get from a link's source to its target, and back.
fn qualities(link: &Place, cost_is_etx: bool) -> Result<[f64; 2], MapError> {
    let properties = link.field("properties");
    let there = link
        .field("source_tq")
        .share()?
        .or(properties.field("nlq").share()?);
    let back = link
        .field("target_tq")
        .share()?
        .or(properties.field("lq").share()?);
    if properties.field("one_way").flag()? == Some(true) {
        return Ok([there.unwrap_or(1.0), 0.0]);
    }
    if cost_is_etx && there.is_none() && back.is_none() {
        let etx = link
            .field("cost")
            .number(1.0..=f64::INFINITY, "an ETX of 1 or more")?;
        return Ok([etx.unwrap_or(1.0).sqrt().recip(); 2]);
    }
    Ok([there.unwrap_or(1.0), back.unwrap_or(1.0)])
}

fn check_size(count: usize, what: &'static str, limit: usize) -> Result<(), MapError> {
    (count <= limit)
        .then_some(())
        .ok_or(MapError::TooLarge { what, limit })
}

/// Nodes are numbered in the order in which they are first named. Those that are offline are left
/// out, with their links.
pub(super) fn parse(text: &str) -> Result<Graph, MapError> {
    let document: Value = serde_json::from_str(text)?;
    let root = Place {
        path: String::new(),
        value: Some(&document),
    };
    let (nodes, links) = (root.field("nodes"), root.field("links"));
    let cost_is_etx = root
        .field("metric")
        .text()
        .is_none_or(|metric| metric.contains("etx"));

    let (mut numbers, mut offline) = (Map::default(), BTreeSet::new());
    if nodes.value.is_some() {
        for node in nodes.items()? {
            let online = node.field("is_online").flag()? != Some(false);
            let id = if node.value.is_some_and(Value::is_object) {
                node.any_field(["id", "node_id"])
            } else {
                node
            };
            if !online {
                offline.insert(id.id()?);
            } else if numbers.insert(id.id()?, numbers.len()).is_some() {
                return Err(id.fault("an id that no other node has"));
            }
        }
    }
    offline.retain(|id| !numbers.contains_key(id));
    // NetJSON lists every node, so another name is a slip. The other formats may list only some.
    let closed =
        !numbers.is_empty() && root.field("type").text().as_deref() == Some("networkgraph");

    // Of parallel links, as when a pair is listed from both ends, each direction takes the best.
    let mut best = Map::<_, f64>::default();
    let mut kept = 0;
    for link in links.items()? {
        if !link.value.is_some_and(Value::is_object) {
            return Err(link.fault("an object with a source and a target"));
        }
        let is_offline = |end| link.field(end).id().is_ok_and(|id| offline.contains(&id));
        if is_offline("source") || is_offline("target") {
            continue;
        }
        kept += 1;
        check_size(kept, "links", MAX_LINKS)?;
        let mut end = |name| {
            let (place, next) = (link.field(name), numbers.len());
            let number = *numbers.entry(place.id()?).or_insert(next);
            if closed && number == next {
                return Err(place.fault("one of the ids under nodes"));
            }
            Ok(number)
        };
        let (source, target) = (end("source")?, end("target")?);
        let directions = [(source, target), (target, source)];
        for (direction, quality) in directions.into_iter().zip(qualities(&link, cost_is_etx)?) {
            let known = best.entry(direction).or_default();
            *known = known.max(quality);
        }
    }
    check_size(numbers.len(), "nodes", MAX_NODES)?;
    if numbers.is_empty() && !offline.is_empty() {
        return Err(nodes.fault("a list with a node that is online"));
    }
    if numbers.is_empty() {
        return Err(links.fault("a list of at least one link"));
    }
    let mut graph = Graph::new(numbers.len());
    for ((from, to), quality) in best {
        if from != to && quality > 0.0 {
            graph.add_one_way(from, to, Link::lossy(1.0 - quality));
        }
    }
    Ok(graph)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn losses(text: &str) -> Vec<Vec<(usize, f64)>> {
        let graph = parse(text).unwrap();
        let from = |node| {
            graph
                .links(node)
                .map(|(to, link)| (to, link.loss))
                .collect()
        };
        (0..graph.nodes()).map(from).collect()
    }

    #[test]
    fn all_formats_and_loose_spellings_give_one_graph() {
        let expected = [vec![(1, 0.5)], vec![(0, 0.5), (2, 0.0)], vec![]];
        for text in [
            r#"{"links": [{"source": 7, "target": "b", "source_tq": 0.5, "target_tq": 0.5},
                {"source": "b", "target": 9, "target_tq": 0}]}"#,
            r#"{"Links": [{"Source ": "7", "TARGET": "b", "source_tq": "0.5", "target_tq": 0.1},
                {"source": " B", "target": 7.0, "source_tq": 0.5, "target_tq": 0.2},
                {"source": "b", "target": 9, "source_tq": null, "target_tq": 0}]}"#,
            r#"{"type": "NetworkGraph", "metric": "ETX", "nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}],
                "links": [{"source": "a", "target": "b", "cost": 4},
                {"source": "b", "target": "c", "cost": 1, "properties": {"one_way": true}}]}"#,
            r#"{"timestamp": "2026-01-02T03:04:05+0100", "nodes": [
                {"node_id": "c04a00dd692a", "hostname": "roof", "is_online": true},
                {"node_id": "c04a00dd692b", "hostname": "attic", "is_online": false},
                {"node_id": "c04a00dd692c", "hostname": "roof", "is_online": true}], "links": [
                {"type": "wifi", "source": "c04a00dd692a", "target": "c04a00dd692b", "source_tq": 1, "target_tq": 1},
                {"type": "wifi", "source": "c04a00dd692a", "target": "c04a00dd692c", "source_tq": 0.5, "target_tq": 0.5},
                {"type": "vpn", "source": "c04a00dd692c", "target": "gateway", "source_tq": 1, "target_tq": 0}]}"#,
            r#"{"links": [{"source": "1", "target": "caf\u00e9 2", "source_tq": 0.5, "target_tq": 0.5},
                {"source": "CAFE\u0301\u00a0\uff12", "target": "cafe 2", "target_tq": 0}]}"#,
            r#"{"links": [{"source": "1", "target": "jo's-roof", "source_tq": 0.5, "target_tq": 0.5},
                {"source": "Jo\u2019s\u2013roof.\u200b", "target": "jos-roof", "target_tq": 0}]}"#,
        ] {
            assert_eq!(losses(text), expected, "{text}");
        }
    }

    #[test]
    fn a_cost_in_another_metric_says_nothing_of_loss() {
        let text = r#"{"metric": "babel", "links": [{"source": 1, "target": 2, "cost": 96}]}"#;
        assert_eq!(losses(text), [[(1, 0.0)], [(0, 0.0)]]);
    }

    #[test]
    fn an_error_names_the_place_and_the_fault() {
        let chain = (0..MAX_NODES).map(|n| format!(r#"{{"source": {n}, "target": {}}}"#, n + 1));
        let huge = format!(r#"{{"links": [{}]}}"#, chain.collect::<Vec<_>>().join(","));
        for (text, expected) in [
            ("{\n\"links\": [,", "line 2 column 11"),
            ("[]", "links is missing"),
            (r#"{"links": []}"#, "at least one link"),
            (r#"{"links": [3]}"#, "links[0] is 3"),
            (
                r#"{"links": [{"source": 1}]}"#,
                "links[0].target is missing",
            ),
            (
                r#"{"links": [{"source": 1, "target": 2, "source_tq": 255}]}"#,
                "links[0].source_tq is 255",
            ),
            (
                r#"{"links": [{"source": 1, "target": 2, "cost": "NaN"}]}"#,
                "links[0].cost is \"NaN\"",
            ),
            (
                r#"{"nodes": [{"id": 1}, {"id": "1"}], "links": []}"#,
                "nodes[1].id is \"1\"",
            ),
            (
                r#"{"type": "NetworkGraph", "nodes": [1], "links": [{"source": 1, "target": 2}]}"#,
                "links[0].target is 2",
            ),
            (
                r#"{"nodes": [{"node_id": 1, "is_online": "soon"}], "links": []}"#,
                "nodes[0].is_online is \"soon\"",
            ),
            (
                r#"{"nodes": [{"node_id": 1, "is_online": false}], "links": []}"#,
                "a node that is online",
            ),
            (&huge, "over 2000 nodes"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(error.contains(expected), "{error}");
        }
    }
}
