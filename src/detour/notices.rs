//! How a flow's origin learns of trouble on its way, and of its end.
//!
//! Only the origin can choose a way round without sending packets back on themselves. The node at
//! a bad link sends it a notice; it then watches that link for as long as it goes round.

use std::time::Duration;

use super::plans::Offered;
use super::trial::{CongestedLink, Step};
use super::{DetourMode, Detours};
use crate::airtime::{Outbox, Priority, To};
use crate::base::{Map, NodeId, Time};
use crate::context::Context;
use crate::link::Links;
use crate::olsr::Routes;
use crate::wire::{Envelope, Mark, Notice, Severity, Watch};

const WATCH_INTERVAL: Duration = Duration::from_millis(500);
/// By then whoever goes round a link has said so.
const WATCHED_BY: Duration = Duration::from_millis(600);
/// How long a mark holds with no word of it. Nodes in a jam may be unable to send any, so silence
/// does not clear a mark. Forgetting one costs a fifth of a second of loss if the jam is still
/// there, which at this pace is 1%.
const KEPT: Duration = Duration::from_secs(20);
/// The time between notices to an origin whose packets keep coming. It doubles.
const FIRST_PAUSE: Duration = Duration::from_millis(40);
/// By this pause three notices have brought no change.
const UNHEEDED: Duration = Duration::from_millis(320);
const LAST_PAUSE: Duration = Duration::from_millis(640);
/// After this long without a packet from an origin, its notices begin anew.
const TOLD_KEPT: Duration = Duration::from_secs(2);

/// When an origin may be told again about one link.
#[derive(Debug, Default)]
pub(super) struct NoticeBackoff {
    next: Time,
    pause: Duration,
}

/// Padding that is to be sent to a neighbour.
pub(crate) struct TrialLoad {
    pub neighbor: NodeId,
    pub count: usize,
    pub len: usize,
}

impl Detours {
    pub(super) fn learn(&mut self, now: Time, mark: Mark, severity: Severity) {
        if mark.is_silent() || self.mode == DetourMode::Auto {
            self.marks.insert(now, (mark, severity), now + KEPT);
            self.watch_timer.no_later_than(now + WATCH_INTERVAL);
        }
    }

    /// Tells whether `origin` has had time to act on earlier notices.
    pub(super) fn notify(&mut self, cx: &mut Context<'_>, origin: NodeId, mark: Mark) -> bool {
        let until = cx.now + TOLD_KEPT;
        let severity = self.marks.severity(cx.now, mark);
        let key = (origin, mark.to, mark.is_silent(), severity);
        let Some(told) = self.told.renew(cx.now, key, until, NoticeBackoff::default) else {
            return true;
        };
        let unheeded = told.pause >= UNHEEDED;
        if told.next <= cx.now {
            told.pause = (told.pause * 2).clamp(FIRST_PAUSE, LAST_PAUSE);
            told.next = cx.now + told.pause;
            self.send_notice(cx, origin, mark, false);
        }
        unheeded
    }

    fn send_notice(&self, cx: &mut Context<'_>, to: NodeId, mark: Mark, clear: bool) {
        let severity = self.marks.severity(cx.now, mark);
        let notice = Notice {
            mark,
            clear,
            severity,
        };
        cx.outbox
            .send(cx.now, To::Node(to), Envelope::direct(self.me), &notice);
    }

    pub fn handle_notice(&mut self, now: Time, from: NodeId, notice: Notice) {
        let Notice {
            mark,
            clear,
            severity,
        } = notice;
        match (mark.from == from && from != self.me, clear) {
            (true, true) => self.marks.remove(mark.from, mark.to),
            (true, false)
                if severity == Severity::Queueing
                    && self.plans.bears_queue(now, mark, &self.marks) => {}
            (true, false) => {
                self.learn(now, mark, severity);
                if !self.plans.avoid(mark) {
                    self.marks.set_told(now, mark);
                }
            }
            (false, _) => {}
        }
    }

    pub fn handle_watch(&mut self, cx: &mut Context<'_>, from: NodeId, watch: Watch) {
        let mark = self.marks.get(cx.now, self.me, watch.to);
        // A link that is gone is not clear. Its mark lapses, once the routes have long left it.
        if cx.links.best(watch.to).is_none() {
            return;
        }
        if mark.is_some_and(|mark| !mark.is_silent()) {
            let entry = self.congested.entry(watch.to);
            entry
                .or_insert_with(|| CongestedLink::new(cx.now))
                .handle_watch(cx.now, from, watch);
        }
        if from != self.me {
            let about = mark.unwrap_or(Mark::silent(self.me, watch.to));
            self.send_notice(cx, from, about, mark.is_none());
        }
    }

    /// The mark that this node's link to `next` has earned, if any.
    pub(super) fn inspect(
        &mut self,
        cx: &Context<'_>,
        next: NodeId,
        centre: impl FnOnce() -> Option<NodeId>,
    ) -> Option<Mark> {
        let known = self.marks.get(cx.now, self.me, next);
        let link = cx.links.best(next).filter(|(_, link)| !link.is_silent());
        let severity = link.map_or(Severity::Severe, |(_, link)| link.severity());
        let mark = match link {
            None => Mark::silent(self.me, next),
            Some((_, link))
                if self.mode == DetourMode::Auto && link.congested_until(cx.now).is_some() =>
            {
                self.congested
                    .entry(next)
                    .or_insert_with(|| CongestedLink::new(cx.now));
                let centre = || centre().filter(|&node| node != self.me).unwrap_or(next);
                known
                    .filter(|mark| !mark.is_silent())
                    .unwrap_or_else(|| Mark {
                        from: self.me,
                        to: next,
                        centre: centre(),
                    })
            }
            // A mark that no trial keeps up to date is too old to tell others of.
            Some(_) => return known.filter(|_| self.congested.contains_key(&next)),
        };
        if known != Some(mark) || severity != self.marks.severity(cx.now, mark) {
            self.learn(cx.now, mark, severity);
        }
        Some(mark)
    }

    /// A silent link that answers again may only be badly jammed, so it must pass a trial.
    pub fn handle_link_changes(&mut self, now: Time, links: &Links, routes: &Routes) {
        let answers = |node: NodeId| links.best(node).is_some_and(|(_, link)| !link.is_silent());
        let own = self
            .marks
            .iter(now)
            .filter(|m| m.from == self.me && m.is_silent());
        for mark in Vec::from_iter(own.filter(|mark| answers(mark.to))) {
            self.marks.remove(mark.from, mark.to);
            if self.mode == DetourMode::Auto {
                let mut plans = self.plans.plans.iter();
                let waiting = plans.find(|(_, plan)| plan.avoids.contains(&mark));
                let centre = waiting.and_then(|(&to, _)| routes.centre(to));
                let centre = centre.filter(|&node| node != self.me).unwrap_or(mark.to);
                self.congested
                    .entry(mark.to)
                    .or_insert_with(|| CongestedLink::new(now + WATCHED_BY));
                self.learn(now, Mark { centre, ..mark }, Severity::Severe);
            }
        }
    }

    /// Advances the trials, and gives the next load that one of them needs.
    pub fn poll_trial(&mut self, now: Time, links: &Links, outbox: &Outbox) -> Option<TrialLoad> {
        while let Some(index) = self.congested.values().position(|link| link.due <= now) {
            let (&neighbor, congested) = self.congested.get_index_mut(index)?;
            let step = match links.best(neighbor) {
                Some((id, link)) => {
                    let has_air = outbox.has_air(now, &To::Link(id, neighbor), Priority::Topology);
                    congested.step(now, link, has_air)
                }
                None => Step::Clear,
            };
            let mark = self.marks.get(now, self.me, neighbor);
            match (step, mark.filter(|mark| !mark.is_silent())) {
                (Step::Send(count, len), _) => {
                    return Some(TrialLoad {
                        neighbor,
                        count,
                        len,
                    });
                }
                (Step::Wait, Some(mark)) => self.learn(now, mark, self.marks.severity(now, mark)),
                (Step::Wait, None) => {}
                (Step::Unwatched, _) => _ = self.congested.swap_remove_index(index),
                (Step::Clear, mark) => {
                    self.congested.swap_remove_index(index);
                    mark.inspect(|mark| self.marks.remove(mark.from, mark.to));
                }
            }
        }
        None
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if !self.watch_timer.fire(cx.now) {
            return;
        }
        self.marks.expire(cx.now);
        self.told.expire(cx.now);
        for ((owner, to), load) in self.take_diverted() {
            let per_second = |n: usize| (n as f64 / WATCH_INTERVAL.as_secs_f64()) as u32;
            let watch = Watch {
                to,
                packets_per_second: per_second(load.packets),
                bytes_per_second: per_second(load.bytes),
            };
            if owner == self.me {
                self.handle_watch(cx, owner, watch);
            } else {
                cx.outbox
                    .send(cx.now, To::Node(owner), Envelope::direct(self.me), &watch);
            }
        }
        if self.marks.len() + self.plans.plans.len() + self.told.len() > 0 {
            self.watch_timer.no_later_than(cx.now + WATCH_INTERVAL);
        }
    }

    /// What has gone round each marked link since the last watch. Unused plans are dropped.
    fn take_diverted(&mut self) -> Map<(NodeId, NodeId), Offered> {
        let mut diverted = Map::<_, Offered>::default();
        self.plans.plans.retain(|_, plan| {
            let load = std::mem::take(&mut plan.load);
            if load.packets > 0 && plan.goes_round() {
                for mark in &plan.avoids {
                    let sum = diverted.entry((mark.from, mark.to)).or_default();
                    sum.packets += load.packets;
                    sum.bytes += load.bytes;
                }
            }
            std::mem::take(&mut plan.used)
        });
        diverted
    }
}
