//! Keeps the routes in step with the database, the neighbours' HELLOs and this node's own links.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::graph::{Claims, Graph};
use super::mpr::WILL_NEVER;
use super::routes::Route;
use super::{Neighborhood, Routes};
use crate::base::{NodeId, Time, Timer};
use crate::link::Links;
use crate::lsdb::Database;
use crate::wire::{Cost, Metric};

/// Routes are computed this long after a change, so that the changes of one event share the work.
pub(super) const DEBOUNCE: Duration = Duration::from_millis(5);
/// And no oftener than this per known node, which holds the work to about 0.1% of a core.
const PAUSE_PER_NODE: Duration = Duration::from_micros(500);
/// News of costs alone waits this many such pauses, since the old routes still work.
const PAUSES_FOR_COSTS: u32 = 4;
/// Nodes of the graph that others list as neighbours, but from which no message has come.
const MAX_HEARSAY: usize = 4096;
/// Over a link with a higher ETX, a neighbour's TC may well be newer than its last HELLO.
const WELL_HEARD: f64 = 2.0;

/// Where the links of the graph come from.
#[derive(Clone, Copy)]
pub(super) struct Sources<'a> {
    pub links: &'a Links,
    pub neighborhood: &'a Neighborhood,
    pub database: &'a Database,
}

#[derive(Debug)]
pub(super) struct Topology {
    me: NodeId,
    pub routes: Routes,
    /// The nodes that have entered the graph as hearsay since it was built.
    hearsay: BTreeSet<NodeId>,
    pub timer: Timer,
    computed_at: Time,
    pause: Duration,
}

impl Topology {
    pub fn new(now: Time, me: NodeId) -> Self {
        Self {
            me,
            routes: Routes::new(Graph::explore(me, &mut |_, _| Claims::default())),
            hearsay: BTreeSet::new(),
            timer: Timer::default(),
            computed_at: now,
            pause: Duration::ZERO,
        }
    }

    /// `links_changed` is false where only costs have.
    pub fn schedule(&mut self, now: Time, links_changed: bool) {
        let pauses = if links_changed { 1 } else { PAUSES_FOR_COSTS };
        let soon = (self.computed_at + self.pause * pauses).max(now + DEBOUNCE);
        self.timer.no_later_than(soon);
    }

    /// Looks again at the nodes that have `changed`.
    pub fn compute(&mut self, now: Time, changed: BTreeSet<NodeId>, sources: Sources<'_>) {
        let me = self.me;
        let describe = |hearsay: &mut BTreeSet<NodeId>, node, out: &mut Vec<(NodeId, Metric)>| {
            if node == me {
                out.extend(sources.links.usable());
                return Claims::OWN;
            }
            let claims = sources.describe(node, out);
            out.retain(|&(to, _)| {
                let is_known =
                    sources.database.get(to).is_some() || sources.links.best(to).is_some();
                is_known
                    || hearsay.contains(&to)
                    || (hearsay.len() < MAX_HEARSAY && hearsay.insert(to))
            });
            claims
        };
        let logs = log::log_enabled!(log::Level::Debug);
        let before = logs.then(|| (self.next_hops(), changed.clone()));
        let hearsay = &mut self.hearsay;
        (self.routes).update(changed, &mut |node, out| describe(hearsay, node, out));
        if hearsay.len() >= MAX_HEARSAY {
            hearsay.clear();
            let graph = Graph::explore(me, &mut |node, out| describe(hearsay, node, out));
            self.routes = Routes::new(graph);
        }
        self.computed_at = now;
        self.pause = PAUSE_PER_NODE * sources.database.len() as u32;
        if let Some((before, changed)) = before {
            self.log_changes(&before, &changed);
        }
    }

    fn next_hops(&self) -> BTreeMap<NodeId, Route> {
        let nodes = self.routes.graph.nodes.iter();
        (nodes.filter_map(|&to| Some((to, self.routes.get(to)?)))).collect()
    }

    /// `changed` holds the nodes whose links were looked at again.
    fn log_changes(&self, before: &BTreeMap<NodeId, Route>, changed: &BTreeSet<NodeId>) {
        let after = self.next_hops();
        let text = |route: Option<&Route>| match route {
            Some(Route { next_hop, cost }) => {
                format!("by {next_hop} at {:.2}", *cost as f64 / Cost::UNIT as f64)
            }
            None => "none".to_owned(),
        };
        for to in BTreeSet::from_iter(before.keys().chain(after.keys())) {
            let (old, new) = (before.get(to), after.get(to));
            if old.map(|route| route.next_hop) != new.map(|route| route.next_hop) {
                let (old, new) = (text(old), text(new));
                log::debug!("route to {to}: was {old}, is {new}, after news of {changed:?}");
            }
        }
    }
}

impl Sources<'_> {
    /// Lists another node's links. A neighbour's HELLOs tell of more than its TC does, and sooner.
    /// Where both list a link the TC's metric counts, since the rest of the mesh routes by that.
    fn describe(self, node: NodeId, out: &mut Vec<(NodeId, Metric)>) -> Claims {
        let (record, neighbor) = (self.database.get(node), self.neighborhood.get(node));
        let advertised = record.and_then(|record| record.links());
        let quality = self
            .links
            .best(node)
            .and_then(|(_, link)| link.advertised());
        let well_heard = quality.is_some_and(|quality| quality.etx() <= WELL_HEARD);
        let willingness = neighbor.map(|neighbor| neighbor.willingness);
        let willingness = willingness.or_else(|| Some(record?.info()?.willingness));
        let claims = Claims {
            unwilling: willingness == Some(WILL_NEVER),
            advertised: advertised.is_some(),
            first_hand: neighbor.is_some() && well_heard,
        };
        out.extend(advertised.into_iter().flatten());
        if let Some(neighbor) = neighbor.filter(|_| well_heard || !claims.advertised) {
            if neighbor.is_whole {
                let heard = |to: &NodeId| neighbor.links.binary_search_by_key(to, |l| l.0).is_ok();
                out.retain(|(to, _)| heard(to));
            }
            out.extend(&neighbor.links);
            out.sort_by_key(|&(to, _)| to);
            out.dedup_by_key(|&mut (to, _)| to);
        }
        claims
    }
}
