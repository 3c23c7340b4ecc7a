//! One round of a stream's Join_Query at one node: the choice of the way back to the source.

use std::time::Duration;

use super::{MAX_INTERVAL, MIN_INTERVAL, tell};
use crate::airtime::To;
use crate::base::{NodeId, Time, Timer, is_newer, jitter};
use crate::context::Context;
use crate::wire::Quality;
use crate::wire::odmrp::{JoinQuery, StreamId};

/// Soft state outlasts two lost rounds.
const ROUNDS_KEPT: u32 = 3;
/// A query is held this long for each unit of ETX of the link that it came by, so that it travels
/// faster by better ways, and the first copy is seldom far from the best.
const HOLD: Duration = Duration::from_millis(10);
const MAX_HOLD: Duration = Duration::from_millis(40);
const JITTER: Duration = Duration::from_millis(5);
/// The last round's upstream stays unless another is better by this. Each change leaves a branch of
/// the forwarding group sending for nobody until it lapses.
const LOYALTY: u32 = Quality::UNIT / 2;
/// Above that of any usable link: the reply must go round a loop, and loss goes unmeasured.
const ONE_WAY_COST: u32 = 128 * Quality::UNIT;

#[derive(Debug)]
pub(super) struct Round {
    pub number: u16,
    pub interval: Duration,
    /// The neighbour to take the stream from. At the source, the node itself.
    pub upstream: NodeId,
    pub hops: u16,
    /// Whether the upstream has been named, after which only a supporter takes its place.
    pub settled: bool,
    pub began: Time,
    cost: u32,
    former: Option<NodeId>,
    hold: Timer,
}

impl Round {
    pub fn at_source(now: Time, me: NodeId, number: u16, interval: Duration) -> Self {
        Self {
            number,
            interval,
            upstream: me,
            hops: 0,
            settled: true,
            began: now,
            cost: 0,
            former: None,
            hold: Timer::at(now),
        }
    }

    /// The round that `query` would begin, after one whose upstream was `former`.
    pub fn offered(
        cx: &mut Context<'_>,
        from: NodeId,
        query: &JoinQuery,
        former: Option<NodeId>,
    ) -> Self {
        let quality = cx.links.best(from).and_then(|(_, link)| link.advertised());
        let link_cost = quality.map_or(ONE_WAY_COST, Quality::scaled_etx);
        let hold = MAX_HOLD.min(HOLD * link_cost / Quality::UNIT) + jitter(cx.rng, JITTER);
        let interval = Duration::from_millis(query.interval_ms.into());
        Self {
            number: query.round,
            interval: interval.clamp(MIN_INTERVAL, MAX_INTERVAL),
            upstream: from,
            hops: query.hops.saturating_add(1),
            settled: false,
            began: cx.now,
            cost: query.cost.saturating_add(link_cost),
            former,
            hold: Timer::at(cx.now + hold),
        }
    }

    pub fn yields_to(&self, now: Time, number: u16) -> bool {
        is_newer(number, self.number) || (number != self.number && !self.is_live(now))
    }

    /// Weighs a further copy of this round's query. Only a node nearer to the source can become the
    /// upstream, which keeps the ways back free of loops.
    pub fn consider(&mut self, cx: &mut Context<'_>, from: NodeId, query: &JoinQuery) {
        if self.settled || query.round != self.number || query.cost >= self.cost {
            return;
        }
        let offer = Self::offered(cx, from, query, self.former);
        if offer.rank() < self.rank() {
            (self.upstream, self.hops) = (from, offer.hops);
            if self.is_held() {
                self.cost = offer.cost;
                self.hold.no_later_than(offer.hold.deadline());
            } else {
                self.cost = self.cost.min(offer.cost);
            }
        }
    }

    /// Equal offers go to the lower address, so that neighbours choose alike and share forwarders.
    fn rank(&self) -> (u32, NodeId) {
        let stranger = u32::from(self.former != Some(self.upstream));
        (self.cost.saturating_add(stranger * LOYALTY), self.upstream)
    }

    /// How long what a round sets up lasts.
    pub fn lifetime(&self) -> Duration {
        self.interval * ROUNDS_KEPT
    }

    pub fn is_live(&self, now: Time) -> bool {
        now < self.began + self.lifetime()
    }

    pub fn is_held(&self) -> bool {
        self.deadline() != Time::NEVER
    }

    /// Tells whether the time has come to repeat the query.
    pub fn release(&mut self, now: Time) -> bool {
        self.hold.fire(now)
    }

    pub fn send_query(&self, cx: &mut Context<'_>, me: NodeId, to: To, stream: StreamId) {
        let query = JoinQuery {
            stream,
            round: self.number,
            interval_ms: self.interval.as_millis() as u16,
            hops: self.hops,
            cost: self.cost,
        };
        tell(cx, me, to, &query);
    }

    pub fn deadline(&self) -> Time {
        self.hold.deadline()
    }
}
