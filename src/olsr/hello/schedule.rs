//! When the HELLOs of one interface are sent: periodically, and sooner when there is news and air.

use std::time::Duration;

use crate::airtime::{Account, Priority, To};
use crate::base::{InterfaceId, Time, jitter};
use crate::context::Context;

/// As in RFC 3626. It stretches where HELLOs would take more than this part of the node's share.
const INTERVAL: Duration = Duration::from_secs(2);
const PART_OF_SHARE: f64 = 0.45;
/// Enough for a crowd of a thousand.
const MAX_INTERVAL: Duration = Duration::from_secs(40);
/// When a whole crowd has news at once, its early HELLOs take at most this share of the channel.
const PEAK_SHARE: f64 = 0.25;
/// The first gap between the repeats that follow a new link. It grows by half each time.
const FIRST_REPEAT: Duration = Duration::from_millis(125);
/// Where a node's share has room for it, a neighbour whose estimate is moving gets 48 samples.
const SAMPLE_INTERVAL: Duration = Duration::from_millis(250);
const SAMPLING: Duration = Duration::from_secs(12);
/// Keeps neighbours that saw the same event from colliding. It is per node of the crowd.
const JITTER_PER_NODE: Duration = Duration::from_millis(3);

/// The interval at which HELLOs that take `air` each fit an account.
pub(super) fn interval(air: Duration, account: &Account) -> Duration {
    (air.div_f64(account.share() * PART_OF_SHARE)).clamp(INTERVAL, MAX_INTERVAL)
}

fn has_room_to_sample(cx: &Context<'_>, id: InterfaceId, air: Duration) -> bool {
    (cx.outbox.account(id)).is_some_and(|account| air.div_f64(account.share()) <= SAMPLE_INTERVAL)
}

#[derive(Debug)]
pub(super) struct Schedule {
    periodic: Time,
    /// A HELLO that is wanted ahead of the periodic one.
    early: Option<(Time, Priority)>,
    /// The gap before the next repeat, while there are repeats.
    repeat: Option<Duration>,
    sampling_until: Time,
    /// What the last HELLO took.
    air: Duration,
    /// No early HELLO leaves before this.
    quiet_until: Time,
}

impl Schedule {
    pub fn new(now: Time) -> Self {
        Self {
            periodic: now,
            early: None,
            repeat: Some(FIRST_REPEAT),
            sampling_until: now,
            air: Duration::ZERO,
            quiet_until: now,
        }
    }

    /// Asks for a HELLO at once.
    pub fn advance(&mut self, cx: &mut Context<'_>, id: InterfaceId, priority: Priority) {
        let crowd = cx.outbox.account(id).map_or(1.0, Account::divisor);
        let soon = cx.now.max(self.quiet_until) + jitter(cx.rng, JITTER_PER_NODE.mul_f64(crowd));
        let (at, before) = self.early.unwrap_or((soon, priority));
        self.early = Some((at.min(soon), before.max(priority)));
    }

    /// Asks for a few more after the next, in case it is lost and to measure a new link.
    pub fn repeat(&mut self) {
        self.repeat = Some(FIRST_REPEAT);
    }

    /// Spends spare air on HELLOs, so that a link gets measured: a few for a new link, and many
    /// for one whose estimate is `unsettled`.
    pub fn sample(&mut self, cx: &mut Context<'_>, id: InterfaceId, unsettled: bool) {
        if cx.now >= self.sampling_until && has_room_to_sample(cx, id, self.air) {
            match unsettled {
                true => self.sampling_until = cx.now + SAMPLING,
                false => self.repeat(),
            }
            self.advance(cx, id, Priority::Routine);
        }
    }

    /// The priority of the HELLO that is due, if one is and there is air for it.
    pub fn poll(&mut self, cx: &Context<'_>, id: InterfaceId) -> Option<Priority> {
        if self.periodic <= cx.now {
            return Some(Priority::Essential);
        }
        let (at, priority) = self.early.as_mut().filter(|(at, _)| *at <= cx.now)?;
        *at = cx.outbox.next_air(cx.now, &To::Interface(id), *priority);
        (*at <= cx.now).then_some(*priority)
    }

    /// A HELLO has left that took `air` and promised the next within `interval`.
    pub fn handle_sent(
        &mut self,
        cx: &mut Context<'_>,
        id: InterfaceId,
        air: Duration,
        interval: Duration,
    ) {
        let now = cx.now;
        let account = cx.outbox.account(id);
        let (crowd, strain) = account.map_or((1.0, 0.0), |a| (a.divisor(), a.strain(now)));
        let spacing = air.mul_f64(crowd / PEAK_SHARE) + interval.mul_f64(strain.powi(2) / 2.0);
        (self.air, self.quiet_until) = (air, now + spacing);
        self.periodic = now + (interval - jitter(cx.rng, interval / 8));
        let gap = self.repeat.map(|gap| gap.max(spacing * 3));
        let gap = gap.filter(|&gap| gap < interval);
        self.repeat = gap.map(|gap| gap * 3 / 2);
        let samples = now < self.sampling_until && has_room_to_sample(cx, id, air);
        let gap = gap
            .into_iter()
            .chain(samples.then_some(SAMPLE_INTERVAL))
            .min();
        self.early = gap.map(|gap| (now + (gap - jitter(cx.rng, gap / 8)), Priority::Routine));
    }

    pub fn deadline(&self) -> Time {
        (self.early).map_or(self.periodic, |(at, _)| at.min(self.periodic))
    }
}
