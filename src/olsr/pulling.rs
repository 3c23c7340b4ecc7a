//! Digests and pulls on their way in and out: which neighbour is asked.

use rand::Rng as _;

use super::{Olsr, sync};
use crate::base::{LinkId, NodeId};
use crate::context::Context;
use crate::link::{Link, Links};
use crate::outbox::To;
use crate::wire::{Digest, Envelope, Pull};

/// The ETX above which a link loses most exchanges.
const LOSSY: f64 = 2.0;

impl Olsr {
    /// A digest that did not come by `broadcast` ends an answer.
    pub fn handle_digest(
        &mut self,
        cx: &mut Context<'_>,
        (id, broadcast): (LinkId, bool),
        from: NodeId,
        digest: Digest,
    ) {
        let Some(quality) = cx.links.get(&id).and_then(|link| link.advertised()) else {
            return;
        };
        let differs = digest != self.digest;
        if !broadcast || !differs {
            self.sync.handle_answered(id, differs);
        }
        if !broadcast {
            return;
        }
        let due = if differs && quality.etx() > LOSSY && self.is_best_way(id, from, cx.links) {
            self.sync.may_insist(cx.now, id)
        } else {
            // A poor link is asked as seldom as it would answer, which leaves the turn to a good one.
            let chosen = !differs || cx.rng.random_bool(quality.etx().recip().max(0.25));
            chosen && self.sync.should_pull(cx.now, differs)
        };
        if due {
            self.pull(cx, id, from);
        }
    }

    /// Whether no better links lead to `neighbor`, and would bring what it knows.
    fn is_best_way(&self, id: LinkId, neighbor: NodeId, links: &Links) -> bool {
        let route = self.routes.get(neighbor);
        links.best(neighbor).is_some_and(|(best, _)| best == id)
            && route.is_none_or(|route| route.next_hop == neighbor)
    }

    fn pull(&mut self, cx: &mut Context<'_>, id: LinkId, from: NodeId) {
        let link = cx.links.get(&id);
        let lossy = link.is_some_and(|link| link.measured().etx() > LOSSY);
        self.sync.handle_pulled(cx.now, id, from, lossy);
        let (to, envelope) = (To::Link(id, from), Envelope::direct(self.me()));
        cx.outbox
            .send(cx.now, to, envelope, &sync::pull(&self.database));
    }

    pub(super) fn repeat_pulls(&mut self, cx: &mut Context<'_>) {
        loop {
            let (now, links) = (cx.now, cx.links);
            let open =
                |link: &Link| link.advertised().is_some() && link.congested_until(now).is_none();
            let Some((id, from)) = self
                .sync
                .poll_retry(now, |id| links.get(id).is_some_and(open))
            else {
                return;
            };
            if self.is_best_way(id, from, links) {
                self.pull(cx, id, from);
            } else {
                self.sync.handle_answered(id, false);
            }
        }
    }

    pub fn handle_pull(&mut self, cx: &mut Context<'_>, id: LinkId, from: NodeId, pull: &Pull) {
        if cx.links.get(&id).is_some() && self.sync.may_answer(cx.now) {
            for message in sync::answer(cx.now, pull, &self.database, &self.routes.graph, cx.rng) {
                cx.outbox.pass_on(cx.now, To::Link(id, from), &message);
            }
            let envelope = Envelope::direct(self.me());
            cx.outbox
                .send(cx.now, To::Link(id, from), envelope, &self.digest);
        }
    }
}
