//! Finds the difference between two neighbours' databases.
//!
//! RFC 3626 repeats every TC for ever, which is most of its idle traffic. Here each HELLO carries
//! a digest of its sender's database instead, and a neighbour whose own differs pulls the
//! difference. That also gives a newcomer the whole topology in one exchange.

use rand::Rng as _;

use super::Mesh;
use super::database::{Database, FLOOD_TIME};
use super::record::{Class, Record, flooded};
use crate::base::{NodeId, Rng, Time};
use crate::wire::{Digest, Message, Pull};

/// The bytes of one answer: about what a socket buffer takes at once.
const MAX_ANSWER: usize = 48 * 1024;

pub(super) fn digest(database: &Database, mesh: &impl Mesh) -> Digest {
    let connected = database.iter().filter(|&(node, _)| mesh.is_connected(node));
    connected.fold(Digest::default(), |sum, (_, record)| Digest {
        core: sum.core ^ record.digest.core,
        extensions: sum.extensions ^ record.digest.extensions,
    })
}

/// The classes of records in which a neighbour may have something that this node lacks.
pub(super) fn differences(own: Digest, theirs: Digest) -> impl Iterator<Item = Class> {
    let core = own.core != theirs.core;
    let extensions = own.extensions != theirs.extensions && theirs.extensions != 0;
    let core = core.then_some(Class::Core).into_iter();
    core.chain(extensions.then_some(Class::Extension))
}

/// Covers unconnected nodes too, or a half-received topology would be asked for again and again.
pub(super) fn pull(database: &Database, class: Class) -> Pull {
    let buckets = database.len().clamp(4, Pull::MAX_BUCKETS);
    Pull(bucket_hashes(database.iter(), class, buckets))
}

/// The messages of the buckets that differ. If they are too many the rest must be pulled again, so
/// the answer starts at a random node.
pub(super) fn answer<'a>(
    now: Time,
    (class, pull): (Class, &Pull),
    database: &'a Database,
    mesh: &impl Mesh,
    rng: &mut Rng,
) -> Vec<Message<'a>> {
    // News may have come ahead of the TC that connects its origin. Other unconnected records are
    // kept back, or neighbours would hand them to and fro for ever.
    let offered = || {
        let is_news = |record: &Record| now < record.changed_at + FLOOD_TIME;
        (database.iter()).filter(move |&(node, record)| is_news(record) || mesh.is_connected(node))
    };
    let own = bucket_hashes(offered(), class, pull.0.len());
    let differs = |node: NodeId| own[bucket(node, own.len())] != pull.0[bucket(node, own.len())];
    let mut records: Vec<_> = offered().filter(|r| differs(r.0)).collect();
    let start = rng.random_range(0..=records.len());
    records.rotate_left(start);
    let mut room = MAX_ANSWER;
    let fitting = records.into_iter().take_while(move |(_, record)| {
        let fits = room > 0;
        room = room.saturating_sub(record.size());
        fits
    });
    let messages = fitting.flat_map(|(node, record)| {
        record.parts(class).map(move |part| Message {
            envelope: flooded(node, part.sequence()),
            ..part.message()
        })
    });
    messages.collect()
}

fn bucket_hashes<'a>(
    records: impl Iterator<Item = (NodeId, &'a Record)>,
    class: Class,
    count: usize,
) -> Vec<u32> {
    let mut hashes = vec![0; count];
    for (node, record) in records {
        hashes[bucket(node, count)] ^= record.hash(class);
    }
    hashes
}

fn bucket(node: NodeId, count: usize) -> usize {
    ((u64::from(node.0.wrapping_mul(0x9e37_79b1)) * count as u64) >> 32) as usize
}
