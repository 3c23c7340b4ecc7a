//! The names and prefixes of nodes that only loops reach, where OLSR's floods do not go.

use std::time::Duration;

use ipnet::IpNet;

use super::way;
use crate::airtime::To;
use crate::base::{ExpiringMap, NodeId, Time};
use crate::context::Context;
use crate::wire::{Envelope, Lintro};

const CAP: usize = 1024;
/// The checks of a loop in use ask for a new introduction once the last is this old.
const FRESH: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub(super) struct Introductions {
    me: NodeId,
    own: Lintro,
    /// Each with when it came.
    known: ExpiringMap<NodeId, (Time, Lintro)>,
    prefixes_changed: bool,
}

impl Introductions {
    pub fn new(me: NodeId, own: Lintro) -> Self {
        Self {
            me,
            own,
            known: ExpiringMap::new(CAP),
            prefixes_changed: false,
        }
    }

    pub fn set_announced(&mut self, prefixes: &[IpNet]) {
        self.own.prefixes.retain(|&(_, alias)| alias);
        let announced = prefixes.iter().map(|prefix| (prefix.trunc(), false));
        self.own.prefixes.extend(announced);
    }

    /// Introduces this node to the end of `way`, which is to remember it for `validity`.
    pub fn send(&mut self, cx: &mut Context<'_>, way: &[NodeId], validity: Duration) {
        if let Some((node, relays)) = way::source_route(way) {
            self.own.validity_s = u16::try_from(validity.as_secs()).unwrap_or(u16::MAX);
            let (to, envelope) = (To::Route(relays, node), Envelope::direct(self.me));
            cx.outbox.send(cx.now, to, envelope, &self.own);
        }
    }

    pub fn learn(&mut self, now: Time, from: NodeId, intro: Lintro) {
        let before = self.known.remove(&from).map(|(_, old)| old.prefixes);
        self.prefixes_changed |= before.unwrap_or_default() != intro.prefixes;
        let until = now + Duration::from_secs(intro.validity_s.into());
        self.known.insert(now, from, until, (now, intro));
    }

    pub fn forget(&mut self, node: NodeId) {
        let known = self.known.remove(&node);
        self.prefixes_changed |= known.is_some_and(|(_, intro)| !intro.prefixes.is_empty());
    }

    pub fn is_fresh(&self, now: Time, node: NodeId) -> bool {
        let known = self.known.get(now, &node);
        known.is_some_and(|&(came, _)| now < came + FRESH)
    }

    pub fn name(&self, node: NodeId) -> Option<&str> {
        // As it stood at the last sweep.
        let (_, intro) = self.known.get(Time::ZERO, &node)?;
        Some(&intro.name)
    }

    /// Each with its node, and whether it is an address of that node itself.
    pub fn prefixes(&self, now: Time) -> impl Iterator<Item = (NodeId, IpNet, bool)> {
        self.known.iter(now).flat_map(|(&node, (_, intro))| {
            let prefixes = intro.prefixes.iter();
            prefixes.map(move |&(prefix, alias)| (node, prefix, alias))
        })
    }

    pub fn take_prefixes_changed(&mut self) -> bool {
        std::mem::take(&mut self.prefixes_changed)
    }

    pub fn expire(&mut self, now: Time) {
        let before = self.known.len();
        self.known.expire(now);
        self.prefixes_changed |= self.known.len() != before;
    }

    pub fn len(&self) -> usize {
        self.known.len()
    }
}
