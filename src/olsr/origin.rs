//! This node's own flooded messages.
//!
//! Sequence numbers start anywhere. If the mesh still holds later ones, from before a restart or
//! from damage, they come back here, and a new edition is issued just past them.

use std::time::Duration;

use ipnet::IpNet;
use rand::Rng as _;

use super::record::{Place, Subject, flooded};
use crate::base::{NodeId, RateLimit, Rng, Time, Timer, is_newer};
use crate::wire::{Body, Hna, Hna6, Message, Mid, NodeInfo, Quality, Tc};

/// Lets the changes of one event share a message.
const GATHER: Duration = Duration::from_millis(10);
/// Further than the messages of any one edition reach.
const EDITION_SPAN: u16 = 64;

/// What a node says of itself.
#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub node: NodeId,
    pub name: String,
    pub willingness: u8,
    pub fixed_address: bool,
    pub aliases: Vec<IpNet>,
    pub announced: Vec<IpNet>,
}

#[derive(Debug)]
struct Series {
    next: u16,
    due: Timer,
    limit: RateLimit,
}

#[derive(Debug)]
pub(super) struct Origin {
    pub identity: Identity,
    instance: u64,
    born: Time,
    series: [Series; 2],
    /// As last advertised, or as about to be.
    links: Vec<(NodeId, Quality)>,
}

impl Origin {
    pub fn new(now: Time, identity: Identity, rng: &mut Rng) -> Self {
        let mut series = |period: Duration, due: Timer| Series {
            next: rng.random(),
            due,
            limit: RateLimit::new(period, 4),
        };
        Self {
            series: [
                series(Duration::from_millis(500), Timer::default()),
                series(Duration::from_secs(1), Timer::at(now)),
            ],
            identity,
            instance: rng.random(),
            born: now,
            links: Vec::new(),
        }
    }

    pub fn info(&self, now: Time) -> NodeInfo {
        NodeInfo {
            instance: self.instance,
            age: u32::try_from((now - self.born).as_secs()).unwrap_or(u32::MAX),
            willingness: self.identity.willingness,
            fixed: self.identity.fixed_address,
            name: self.identity.name.clone(),
        }
    }

    /// Every usable link is advertised, not only the selectors': best paths and detours need them.
    pub fn set_links(&mut self, now: Time, mut links: Vec<(NodeId, Quality)>) {
        links.sort_unstable_by_key(|&(node, _)| node);
        if links != self.links {
            self.links = links;
            self.schedule(now, Subject::Links);
        }
    }

    pub fn set_announced(&mut self, now: Time, prefixes: &[IpNet]) {
        self.identity.announced = prefixes.to_vec();
        self.schedule(now, Subject::Identity);
    }

    /// Answers a message in this node's name that would displace its own.
    pub fn outbid(&mut self, now: Time, place: Place, message: &Message<'_>) {
        let series = &mut self.series[place.subject as usize];
        let seen = place.edition.unwrap_or(message.envelope.sequence);
        if is_newer(seen.wrapping_add(EDITION_SPAN), series.next) {
            series.next = seen.wrapping_add(EDITION_SPAN);
        }
        self.schedule(now, place.subject);
    }

    fn schedule(&mut self, now: Time, subject: Subject) {
        let series = &mut self.series[subject as usize];
        series.due.no_later_than(series.limit.next(now) + GATHER);
    }

    /// The messages of the editions that are due, back to back.
    pub fn issue_due(&mut self, now: Time) -> Vec<u8> {
        let mut out = Vec::new();
        for subject in [Subject::Identity, Subject::Links] {
            let series = &mut self.series[subject as usize];
            if series.due.fire(now) {
                series.limit.allow(now);
                self.issue(now, subject, &mut out);
            }
        }
        out
    }

    pub fn issue(&mut self, now: Time, subject: Subject, out: &mut Vec<u8>) {
        let mut edition = Edition {
            origin: self.identity.node,
            next: self.series[subject as usize].next,
            out,
        };
        match subject {
            Subject::Links => edition.push_links(&self.links),
            Subject::Identity => edition.push_identity(&self.info(now), &self.identity),
        }
        self.series[subject as usize].next = edition.next;
    }

    pub fn deadline(&self) -> Time {
        let [links, identity] = &self.series;
        links.due.deadline().min(identity.due.deadline())
    }
}

struct Edition<'a> {
    origin: NodeId,
    next: u16,
    out: &'a mut Vec<u8>,
}

impl Edition<'_> {
    fn push<B: Body>(&mut self, body: &B) {
        flooded(self.origin, self.next).write(B::KIND as u8, self.out, |out| body.write(out));
        self.next = self.next.wrapping_add(1);
    }

    fn push_links(&mut self, links: &[(NodeId, Quality)]) {
        let ansn = self.next;
        let none = links.is_empty().then_some(links);
        for part in links.chunks(Tc::MAX_LINKS).chain(none) {
            self.push(&Tc {
                ansn,
                whole: part.len() == links.len(),
                links: part.to_vec(),
            });
        }
    }

    fn push_identity(&mut self, info: &NodeInfo, identity: &Identity) {
        let (mut mid, mut hna, mut hna6) = (Vec::new(), Vec::new(), Vec::new());
        for alias in &identity.aliases {
            match alias {
                IpNet::V4(alias) => mid.push(alias.addr()),
                IpNet::V6(alias) => hna6.push((alias.addr().into(), true)),
            }
        }
        for prefix in &identity.announced {
            match prefix.trunc() {
                IpNet::V4(prefix) => hna.push(prefix),
                IpNet::V6(prefix) => hna6.push((prefix, false)),
            }
        }
        self.push(info);
        if !mid.is_empty() {
            self.push(&Mid(mid));
        }
        for part in hna.chunks(Hna::MAX_PREFIXES) {
            self.push(&Hna(part.to_vec()));
        }
        for part in hna6.chunks(Hna6::MAX_PREFIXES) {
            self.push(&Hna6(part.to_vec()));
        }
    }
}
