//! The topology database: a record for each node, this one too.

use std::collections::BTreeSet;
use std::time::Duration;

use super::graph::Graph;
use super::record::{Content, Novelty, Place, Record};
use crate::base::{DropReason, Map, NodeId, Time};
use crate::wire::Message;

const MAX_NODES: usize = 4096;
/// Further records, one for each link that a node may have.
const FOR_NEIGHBORS: usize = 1024;
/// Of all messages together.
const MAX_BYTES: usize = 4 << 20;
/// How long the record of a node that is no longer connected stays.
const UNCONNECTED_KEPT: Duration = Duration::from_secs(60);
/// A flood has passed by this time. A later copy is a repair, which need not spread.
const FLOOD_TIME: Duration = Duration::from_secs(3);

#[derive(Debug, Default)]
pub(crate) struct Database {
    records: Map<NodeId, Record>,
    bytes: usize,
    /// Nodes whose records the routes have yet to take in.
    changed: BTreeSet<NodeId>,
}

impl Database {
    pub fn get(&self, node: NodeId) -> Option<&Record> {
        self.records.get(&node)
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The nodes that have further addresses or announce prefixes, the longest known first.
    pub fn announcers(&self) -> impl Iterator<Item = (NodeId, &Record)> {
        self.iter().filter(|(_, record)| record.announces)
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (NodeId, &Record)> {
        self.records.iter().map(|(&node, record)| (node, record))
    }

    pub(super) fn judge(&self, place: Place, message: &Message<'_>) -> Novelty {
        let record = self.get(message.envelope.origin);
        record.map_or(Novelty::New, |record| record.judge(place, message))
    }

    /// Takes in a message that is [`Novelty::New`]. When the database is full, nodes that are not
    /// in `graph` give way.
    pub(super) fn store(
        &mut self,
        (now, from): (Time, NodeId),
        place: Place,
        message: &Message<'_>,
        graph: &Graph,
    ) -> Result<(), DropReason> {
        Content::parse(message.kind, message.body)?;
        let origin = message.envelope.origin;
        let is_full = |db: &Self| {
            db.bytes >= MAX_BYTES || (db.len() >= MAX_NODES && !db.records.contains_key(&origin))
        };
        if is_full(self) {
            self.retain(graph, |node, _| graph.contains(node));
        }
        if is_full(self) && !self.has_reserve_for(origin, place, graph) {
            return Err(DropReason::TableFull);
        }
        let record = self
            .records
            .entry(origin)
            .or_insert_with(|| Record::new(now));
        self.bytes -= record.size();
        record.store(place, message, from, now + FLOOD_TIME);
        record.fresh_at = now;
        self.bytes += record.size();
        self.changed.insert(origin);
        Ok(())
    }

    /// What a full database still takes: this node's own messages, a new edition in place of an
    /// old one, and a neighbour's first word.
    fn has_reserve_for(&self, origin: NodeId, place: Place, graph: &Graph) -> bool {
        let me = graph.nodes().next().unwrap_or(origin);
        match self.get(origin) {
            _ if origin == me => true,
            Some(record) => record.is_superseded_by(place),
            None => self.len() < MAX_NODES + FOR_NEIGHBORS && graph.touches(me, origin),
        }
    }

    /// Whether this stored message is still to be passed on. It is so only once.
    pub(super) fn claim_relay(&mut self, now: Time, place: Place, message: &Message<'_>) -> bool {
        let record = self.records.get_mut(&message.envelope.origin);
        let part = record.and_then(|r| r.part_mut(place.subject, message.envelope.sequence));
        part.is_some_and(|part| now < std::mem::take(&mut part.relay_until))
    }

    /// The same for all whose first copy came from `from`.
    pub(super) fn claim_relays(
        &mut self,
        now: Time,
        from: NodeId,
        mut relay: impl FnMut(&Message<'_>),
    ) {
        for (&origin, record) in self.records.iter_mut().filter(|(_, r)| r.is_news(now)) {
            for part in record.parts_mut().filter(|part| part.from == from) {
                if now < std::mem::take(&mut part.relay_until) {
                    relay(&part.message(origin));
                }
            }
        }
    }

    /// Drops the records of nodes that have long been missing from `graph`.
    pub(super) fn expire(&mut self, now: Time, graph: &Graph) {
        self.retain(graph, |node, record| {
            if graph.contains(node) {
                record.fresh_at = now;
            }
            now < record.fresh_at + UNCONNECTED_KEPT
        });
    }

    fn retain(&mut self, graph: &Graph, mut keep: impl FnMut(NodeId, &mut Record) -> bool) {
        self.records.retain(|&node, record| {
            let kept = keep(node, record);
            if !kept {
                self.bytes -= record.size();
                self.changed.remove(&node);
                if graph.remembers(node) {
                    self.changed.insert(node);
                }
            }
            kept
        });
    }
}
