//! The link-state database: a record for each node, this one too.

use std::collections::BTreeSet;
use std::time::Duration;

use super::record::{Class, Novelty, Part, Place, Record, Subject};
use super::{Mesh, content};
use crate::base::{DropReason, Map, NodeId, Time};
use crate::wire::Message;

const MAX_NODES: usize = 4096;
/// Further records, one for each link that a node may have.
const FOR_NEIGHBORS: usize = 1024;
/// Of all messages together. Extensions are refused at half of it, so they cannot displace routing.
const MAX_BYTES: usize = 4 << 20;
/// How long the record of a node that is no longer connected stays.
const UNCONNECTED_KEPT: Duration = Duration::from_secs(60);
/// A flood has passed by this time, even where relays wait for air. A later copy is a repair.
pub(super) const FLOOD_TIME: Duration = Duration::from_secs(8);

/// Names one stored message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Key {
    pub origin: NodeId,
    pub subject: Subject,
    pub sequence: u16,
}

#[derive(Debug)]
pub(crate) struct Database {
    me: NodeId,
    records: Map<NodeId, Record>,
    bytes: usize,
    /// Nodes whose records the routes have yet to take in.
    changed: BTreeSet<NodeId>,
}

impl Database {
    pub(super) fn new(me: NodeId) -> Self {
        Self {
            me,
            records: Map::default(),
            bytes: 0,
            changed: BTreeSet::new(),
        }
    }

    pub fn get(&self, node: NodeId) -> Option<&Record> {
        self.records.get(&node)
    }

    pub fn len(&self) -> usize {
        self.records.len()
    }

    /// The longest known first.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, &Record)> {
        self.records.iter().map(|(&node, record)| (node, record))
    }

    /// The nodes that have further addresses or announce prefixes.
    pub fn announcers(&self) -> impl Iterator<Item = (NodeId, &Record)> {
        self.iter().filter(|(_, record)| record.announces())
    }

    pub(super) fn part(&self, key: Key) -> Option<&Part> {
        self.get(key.origin)?.part(key.subject, key.sequence)
    }

    /// Of all messages of one node.
    pub(super) fn keys(&self, origin: NodeId) -> Vec<Key> {
        let parts = self.get(origin).into_iter().flat_map(Record::all_parts);
        let key = |(subject, part): (Subject, &Part)| Key {
            origin,
            subject,
            sequence: part.sequence(),
        };
        parts.map(key).collect()
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<NodeId> {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn judge(&self, place: Place, message: &Message<'_>) -> Novelty {
        let record = self.get(message.envelope.origin);
        record.map_or(Novelty::New, |record| record.judge(place, message))
    }

    /// Takes in a message that is [`Novelty::New`], which neighbour `from` has brought. When the
    /// database is full, nodes that are not connected give way.
    pub(super) fn store(
        &mut self,
        now: Time,
        from: NodeId,
        message: &Message<'_>,
        mesh: &impl Mesh,
    ) -> Result<(), DropReason> {
        content::check(message)?;
        let (origin, place) = (message.envelope.origin, Place::of(message)?);
        let max_bytes = match place.subject.class() {
            Class::Core => MAX_BYTES,
            Class::Extension => MAX_BYTES / 2,
        };
        let is_full = |db: &Self| {
            db.bytes >= max_bytes || (db.len() >= MAX_NODES && !db.records.contains_key(&origin))
        };
        if is_full(self) {
            self.retain(|node, _| mesh.is_connected(node));
        }
        // A full database still takes this node's own messages, a new edition in place of an old
        // one, and a neighbour's first word.
        let has_reserve = || match self.get(origin) {
            _ if origin == self.me => true,
            Some(record) => record.is_superseded_by(place),
            None => self.len() < MAX_NODES + FOR_NEIGHBORS && origin == from,
        };
        if is_full(self) && !has_reserve() {
            return Err(DropReason::TableFull);
        }
        let record = self.records.entry(origin).or_default();
        self.bytes -= record.size();
        record.store(place, Part::new(message, from, now + FLOOD_TIME));
        (record.changed_at, record.fresh_at) = (now, now);
        self.bytes += record.size();
        self.changed.insert(origin);
        Ok(())
    }

    /// Whether this stored message is still to be passed on. It is so only once.
    pub(super) fn claim_relay(&mut self, now: Time, key: Key) -> bool {
        let parts = self.records.get_mut(&key.origin).into_iter();
        (parts.flat_map(Record::parts_mut))
            .find(|(subject, part)| (*subject, part.sequence()) == (key.subject, key.sequence))
            .is_some_and(|(_, part)| now < std::mem::take(&mut part.relay_until))
    }

    /// The same for all whose first copy came from `from`.
    pub(super) fn claim_relays(&mut self, now: Time, from: NodeId) -> Vec<Key> {
        let mut keys = Vec::new();
        for (&origin, record) in &mut self.records {
            for (subject, part) in record.parts_mut().filter(|(_, part)| part.from == from) {
                if now < std::mem::take(&mut part.relay_until) {
                    keys.push(Key {
                        origin,
                        subject,
                        sequence: part.sequence(),
                    });
                }
            }
        }
        keys
    }

    /// Drops the records of nodes that have long been unconnected.
    pub(super) fn expire(&mut self, now: Time, mesh: &impl Mesh) {
        self.retain(|node, record| {
            if mesh.is_connected(node) {
                record.fresh_at = now;
            }
            now < record.fresh_at + UNCONNECTED_KEPT
        });
    }

    fn retain(&mut self, mut keep: impl FnMut(NodeId, &mut Record) -> bool) {
        self.records.retain(|&node, record| {
            let kept = keep(node, record);
            if !kept {
                self.bytes -= record.size();
                self.changed.insert(node);
            }
            kept
        });
    }
}
