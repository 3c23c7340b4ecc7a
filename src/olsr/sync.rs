//! Mends what floods have missed.
//!
//! RFC 3626 repeats every TC for ever, which is most of its idle traffic. Here each HELLO carries
//! a digest of its sender's database instead, and a neighbour whose own differs pulls the
//! difference. That also gives a newcomer the whole topology in one exchange.
//!
//! An answer ends with a digest by unicast. A pull is repeated until that comes with no news before
//! it, since a lossy link may be the only way in and lets few digests through.

use std::time::Duration;

use rand::Rng as _;

use super::database::Database;
use super::graph::Graph;
use super::record::{Record, Subject};
use crate::base::{LinkId, Map, NodeId, RateLimit, Rng, Time};
use crate::wire::{Digest, Message, Pull};

/// The time between pulls. It doubles for as long as they bring nothing.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(4);
/// While news keeps coming digests differ anyway, so a pull waits for a lull, but not for ever.
const LULL: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// The bytes of one answer: about what a socket buffer takes at once.
const ANSWER: usize = 48 * 1024;
/// The time until a pull is repeated: soon where loss is known, and otherwise so late that a queue
/// cannot be the reason.
const RETRY_LOSSY: Duration = Duration::from_millis(250);
const RETRY: Duration = Duration::from_secs(1);
/// Fruitless pulls in a row. A link that passes a tenth fails as many once in 70 times.
const TRIES: u8 = 40;
/// Enough at once to learn a mesh over such a link, and little in the long run.
const RETRIES: RateLimit = RateLimit::new(Duration::from_secs(4), 128);
/// Neighbours whose answers are awaited.
const MAX_AWAITED: usize = 4;

#[derive(Debug)]
struct Awaited {
    node: NodeId,
    retry_at: Time,
    tries: u8,
    brought_news: bool,
}

#[derive(Debug)]
pub(super) struct Sync {
    pause: Duration,
    last_pull: Time,
    last_news: Time,
    differing_since: Option<Time>,
    answers: RateLimit,
    awaited: Map<LinkId, Awaited>,
    retries: RateLimit,
}

impl Sync {
    pub fn new() -> Self {
        Self {
            pause: Duration::ZERO,
            last_pull: Time::ZERO,
            last_news: Time::ZERO,
            differing_since: None,
            answers: RateLimit::new(Duration::from_millis(50), 16),
            awaited: Map::default(),
            retries: RETRIES,
        }
    }

    /// A message that was not in the database has come, in a flood or in an answer `from` a neighbour.
    pub fn handle_news(&mut self, now: Time, answer_from: Option<NodeId>) {
        self.last_news = now;
        if answer_from.is_some() {
            self.pause = FIRST_PAUSE;
        }
        for awaited in self.awaited.values_mut() {
            if answer_from == Some(awaited.node) {
                (awaited.tries, awaited.brought_news) = (0, true);
            }
        }
    }

    /// A new neighbour may know a whole other part of the mesh, so it is asked without waiting.
    pub fn handle_new_neighbor(&mut self) {
        self.pause = Duration::ZERO;
    }

    /// Whether to pull from a neighbour whose digest has just come.
    pub fn should_pull(&mut self, now: Time, differs: bool) -> bool {
        if !differs {
            self.differing_since = None;
            return false;
        }
        let since = *self.differing_since.get_or_insert(now);
        let settled = now - self.last_news >= LULL || now - since >= LONGEST_WAIT;
        let due = self.pause.is_zero() || (settled && now - self.last_pull >= self.pause);
        if due {
            self.last_pull = now;
            self.differing_since = None;
            self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LAST_PAUSE);
        }
        due
    }

    /// Whether to pull over a link whose digests are too rare to wait for their turn.
    pub fn may_insist(&mut self, now: Time, id: LinkId) -> bool {
        !self.awaited.contains_key(&id) && self.retries.allow(now)
    }

    pub fn handle_pulled(&mut self, now: Time, id: LinkId, node: NodeId, lossy: bool) {
        if self.awaited.len() < MAX_AWAITED || self.awaited.contains_key(&id) {
            let awaited = Awaited {
                node,
                retry_at: now + if lossy { RETRY_LOSSY } else { RETRY },
                tries: self.awaited.get(&id).map_or(0, |awaited| awaited.tries + 1),
                brought_news: false,
            };
            if awaited.tries < TRIES {
                self.awaited.insert(id, awaited);
            } else {
                self.awaited.swap_remove(&id);
            }
        }
    }

    /// The digest that ends an answer has come.
    pub fn handle_answered(&mut self, id: LinkId, differs: bool) {
        if !(differs && self.awaited.get(&id).is_some_and(|a| a.brought_news)) {
            self.awaited.swap_remove(&id);
        }
    }

    /// A link over which the pull is due again. `wanted` tells whether there is still a point.
    pub fn poll_retry(
        &mut self,
        now: Time,
        wanted: impl Fn(&LinkId) -> bool,
    ) -> Option<(LinkId, NodeId)> {
        loop {
            let (&id, awaited) = self.awaited.iter().find(|(_, a)| a.retry_at <= now)?;
            if wanted(&id) && self.retries.allow(now) {
                return Some((id, awaited.node));
            }
            self.awaited.swap_remove(&id);
        }
    }

    pub fn deadline(&self) -> Time {
        let retries = self.awaited.values().map(|awaited| awaited.retry_at);
        retries.min().unwrap_or(Time::NEVER)
    }

    pub fn may_answer(&mut self, now: Time) -> bool {
        self.answers.allow(now)
    }
}

pub(super) fn digest(database: &Database, graph: &Graph) -> Digest {
    let connected = database.iter().filter(|&(node, _)| graph.contains(node));
    Digest(connected.fold(0, |hash, (_, record)| hash ^ record.hash))
}

/// Covers unconnected nodes too, or a half-received topology would be asked for again and again.
pub(super) fn pull(database: &Database) -> Pull {
    let buckets = database.len().clamp(4, Pull::MAX_BUCKETS);
    Pull(bucket_hashes(database.iter(), buckets))
}

/// The messages of the buckets that differ. If they are too many the rest must be pulled again, so
/// the answer starts at a random node.
pub(super) fn answer<'a>(
    now: Time,
    pull: &Pull,
    database: &'a Database,
    graph: &'a Graph,
    rng: &mut Rng,
) -> impl Iterator<Item = Message<'a>> + use<'a> {
    // News may have come ahead of the TC that connects its origin. Other unconnected records are
    // kept back, or neighbours would hand them to and fro for ever.
    let offered = || {
        let records = database.iter();
        records.filter(|&(node, record)| record.is_news(now) || graph.contains(node))
    };
    let own = bucket_hashes(offered(), pull.0.len());
    let differs = |node: NodeId| own[bucket(node, own.len())] != pull.0[bucket(node, own.len())];
    let mut records: Vec<_> = offered().filter(|r| differs(r.0)).collect();
    let start = rng.random_range(0..=records.len());
    records.rotate_left(start);
    let mut room = ANSWER;
    let fitting = records.into_iter().take_while(move |(_, record)| {
        let fits = room > 0;
        room = room.saturating_sub(record.size());
        fits
    });
    fitting.flat_map(|(node, record)| {
        let links = record.messages(node, Subject::Links);
        record.messages(node, Subject::Identity).chain(links)
    })
}

fn bucket_hashes<'a>(
    records: impl Iterator<Item = (NodeId, &'a Record)>,
    count: usize,
) -> Vec<u32> {
    let mut hashes = vec![0; count];
    for (node, record) in records {
        hashes[bucket(node, count)] ^= record.hash;
    }
    hashes
}

fn bucket(node: NodeId, count: usize) -> usize {
    ((u64::from(node.0.wrapping_mul(0x9e37_79b1)) * count as u64) >> 32) as usize
}
