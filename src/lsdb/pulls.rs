//! Which neighbour is pulled from, and when.
//!
//! In a mesh that keeps changing, digests always differ. So a pull settles the difference that it
//! was sent for, whatever the digests say afterwards, and the pause before the next one grows.

use std::time::Duration;

use super::database::Database;
use super::{Mesh, sync};
use crate::airtime::{Priority, To};
use crate::base::{LinkId, Map, NodeId, Time, Timer};
use crate::context::Context;
use crate::link::Link;
use crate::wire::Digest;

/// The time between pulls. It doubles with each, and shrinks again while none is needed.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LAST_PAUSE: Duration = Duration::from_secs(4);
/// A neighbour of which there is no record may know a whole other part of the mesh. It is asked
/// after only this pause for each node of the crowd.
const STRANGER_PAUSE: Duration = Duration::from_millis(5);
/// A flood under way makes digests differ too, so a pull waits for a lull, but not for ever.
const LULL: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(2);
/// The ETX above which a link loses most exchanges. If it is the best way to its neighbour, a pull
/// is repeated, since few digests get through to prompt another.
const LOSSY: f64 = 2.0;
const RETRY: Duration = Duration::from_millis(250);
/// Fruitless tries in a row, per unit of ETX and at most. Chance fails them all once in 50 times.
const TRIES_PER_ETX: f64 = 4.0;
const MAX_TRIES: f64 = 40.0;

/// A neighbour whose last digest differed from this node's.
#[derive(Debug)]
struct Difference {
    node: NodeId,
    digest: Digest,
    since: Time,
    /// Set while a pull is being repeated.
    retry: Option<Retry>,
}

#[derive(Debug)]
struct Retry {
    at: Time,
    tries: u32,
    brought_news: bool,
}

#[derive(Debug, Default)]
pub(super) struct Pulls {
    /// At most one for each link.
    differences: Map<LinkId, Difference>,
    pause: Duration,
    last_pull: Time,
    last_news: Time,
    timer: Timer,
}

impl Pulls {
    /// A message that was not in the database has come, by unicast over `answered` if in an answer.
    pub fn handle_news(&mut self, now: Time, answered: Option<LinkId>) {
        self.last_news = now;
        let difference = answered.and_then(|id| self.differences.get_mut(&id));
        if let Some(retry) = difference.and_then(|difference| difference.retry.as_mut()) {
            (retry.tries, retry.brought_news) = (0, true);
        }
    }

    pub fn handle_digest(&mut self, now: Time, id: LinkId, node: NodeId, digest: Digest) {
        let difference = self.differences.entry(id).or_insert(Difference {
            node,
            digest,
            since: now,
            retry: None,
        });
        (difference.node, difference.digest) = (node, digest);
        self.timer.no_later_than(now);
    }

    /// The digest that ends an answer has come, or the digests are equal.
    pub fn handle_settled(&mut self, id: LinkId) {
        let retry = self.differences.get(&id).and_then(|d| d.retry.as_ref());
        // Where some of an answer got through, more may have been lost.
        if retry.is_none_or(|retry| !retry.brought_news) {
            self.differences.swap_remove(&id);
        }
    }

    /// The neighbour to pull from now, and its digest.
    pub fn poll(
        &mut self,
        cx: &Context<'_>,
        (own, database): (Digest, &Database),
        mesh: &impl Mesh,
    ) -> Option<(To, Digest)> {
        let now = cx.now;
        if !self.timer.fire(now) {
            return None;
        }
        let etx = |id: &LinkId| Some(cx.links.get(id).and_then(Link::advertised)?.etx());
        self.differences
            .retain(|id, d| etx(id).is_some() && sync::differences(own, d.digest).count() > 0);

        let due = |id: LinkId, difference: &Difference| {
            let crowd = cx.outbox.account(id.interface).map_or(1.0, |a| a.divisor());
            let ripe = (self.last_news + LULL).min(difference.since + LONGEST_WAIT);
            let due = match &difference.retry {
                Some(retry) => retry.at,
                None if database.get(difference.node).is_none() => {
                    self.last_pull + STRANGER_PAUSE.mul_f64(crowd)
                }
                None => ripe.max(self.last_pull + self.pause),
            };
            let to = To::Link(id, difference.node);
            due.max(cx.outbox.next_air(now, &to, Priority::Repair))
        };
        // Of those that are due, a good link goes first, and a poor one once it has waited longer.
        let rank = |(id, difference): (&LinkId, &Difference)| {
            let handicap = Duration::from_secs_f64(etx(id).unwrap_or(1.0));
            (due(*id, difference), difference.since + handicap)
        };
        let ranked = self.differences.iter().map(|entry| (rank(entry), *entry.0));
        let ((due, _), id) = ranked.min_by_key(|&(rank, _)| rank)?;
        self.timer = Timer::at(due);
        if due > now {
            return None;
        }

        let mut difference = self.differences.swap_remove(&id)?;
        let pull = (To::Link(id, difference.node), difference.digest);
        if difference.retry.is_none() {
            let idle = now - (self.last_pull + self.pause);
            let pause = (self.pause * 2).saturating_sub(idle / 2);
            (self.pause, self.last_pull) = (pause.clamp(FIRST_PAUSE, LAST_PAUSE), now);
        }
        let tries = difference.retry.map_or(0, |retry| retry.tries) + 1;
        let etx = cx.links.get(&id)?.measured().etx();
        let persists = f64::from(tries) < MAX_TRIES.min(TRIES_PER_ETX * etx);
        if etx > LOSSY && persists && mesh.is_next_hop(difference.node) {
            difference.retry = Some(Retry {
                at: now + RETRY,
                tries,
                brought_news: false,
            });
            self.differences.insert(id, difference);
        }
        Some(pull)
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}
