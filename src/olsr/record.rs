//! All that is known of one node from its flooded messages.
//!
//! They fall into two subjects, each with its own run of sequence numbers. A subject's messages
//! are replaced together: a TC's ANSN, or a NodeInfo's sequence number, is the number of the first
//! message of the new edition, and withdraws all before it.

use ipnet::IpNet;

use super::mpr::WILL_DEFAULT;
use crate::base::{NodeId, Time, is_newer};
use crate::wire::{
    Body, Envelope, Hna, Hna6, Kind, MAX_BODY, Malformed, Message, Mid, NodeInfo, Quality, Tc,
    TimeByte,
};

/// Enough for 1,024 links, or 2,048 IPv6 prefixes.
const MAX_PARTS: [usize; 2] = [8, 48];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Subject {
    Links,
    Identity,
}

/// Where a message belongs.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub subject: Subject,
    /// The edition, if the message names it.
    pub edition: Option<u16>,
}

impl Place {
    pub fn of(message: &Message<'_>) -> Result<Self, Malformed> {
        let (subject, edition) = match Kind::from_repr(message.kind) {
            _ if message.body.len() > MAX_BODY => return Err(Malformed),
            Some(Kind::Tc | Kind::LqTc) => (Subject::Links, Some(Tc::peek_ansn(message.body)?)),
            Some(Kind::NodeInfo) => (Subject::Identity, Some(message.envelope.sequence)),
            Some(Kind::Mid | Kind::Hna | Kind::Hna6) => (Subject::Identity, None),
            _ => return Err(Malformed),
        };
        Ok(Self { subject, edition })
    }
}

/// A message's body as values.
pub(crate) enum Content {
    Links(Vec<(NodeId, Quality)>),
    Info(NodeInfo),
    /// Each with whether it is an address of the node itself.
    Prefixes(Vec<(IpNet, bool)>),
}

impl Content {
    pub(super) fn parse(kind: u8, body: &[u8]) -> Result<Self, Malformed> {
        fn prefixes<T>(items: Vec<T>, prefix: impl Fn(T) -> (IpNet, bool)) -> Content {
            Content::Prefixes(items.into_iter().map(prefix).collect())
        }
        Ok(match Kind::from_repr(kind) {
            Some(Kind::Tc) => Self::Links(Tc::parse_plain(body)?.links),
            Some(Kind::LqTc) => Self::Links(Tc::parse(body)?.links),
            Some(Kind::NodeInfo) => Self::Info(NodeInfo::parse(body)?),
            Some(Kind::Mid) => prefixes(Mid::parse(body)?.0, |a| (IpNet::V4(a.into()), true)),
            Some(Kind::Hna) => prefixes(Hna::parse(body)?.0, |p| (p.into(), false)),
            Some(Kind::Hna6) => prefixes(Hna6::parse(body)?.0, |(p, own)| (p.into(), own)),
            _ => return Err(Malformed),
        })
    }
}

#[derive(Debug)]
pub(super) struct Part {
    kind: u8,
    sequence: u16,
    body: Box<[u8]>,
    /// The neighbour that brought the first copy.
    pub from: NodeId,
    /// Until when a copy from a selector is still passed on. This is the duplicate set.
    pub relay_until: Time,
}

impl Part {
    /// As it would leave its origin.
    pub fn message(&self, origin: NodeId) -> Message<'_> {
        Message {
            kind: self.kind,
            envelope: flooded(origin, self.sequence),
            body: &self.body,
        }
    }

    fn rank(&self) -> (u8, &[u8]) {
        (self.kind, &self.body)
    }
}

#[derive(Debug, Default)]
struct Edition {
    first: Option<u16>,
    parts: Vec<Part>,
}

/// How a message compares with what is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Novelty {
    Old,
    Same,
    New,
}

#[derive(Debug)]
pub(crate) struct Record {
    editions: [Edition; 2],
    pub willingness: u8,
    /// Whether it has a MID or an HNA.
    pub(super) announces: bool,
    /// Of all its messages.
    pub(super) hash: u32,
    /// When it last changed or was found connected.
    pub(super) fresh_at: Time,
    news_until: Time,
}

impl Record {
    pub(super) fn new(now: Time) -> Self {
        Self {
            editions: Default::default(),
            willingness: WILL_DEFAULT,
            announces: false,
            hash: 0,
            fresh_at: now,
            news_until: now,
        }
    }

    pub(super) fn judge(&self, place: Place, message: &Message<'_>) -> Novelty {
        let edition = &self.editions[place.subject as usize];
        let sequence = message.envelope.sequence;
        match (edition.first, place.edition) {
            (Some(held), Some(first)) if is_newer(first, held) => return Novelty::New,
            (Some(held), Some(first)) if first != held => return Novelty::Old,
            (Some(held), None) if !is_newer(sequence, held) => return Novelty::Old,
            _ => {}
        }
        // Two texts under one number come from a restart or from damage. Every node keeps the
        // greater, and so the origin gets to see that it must issue a new edition.
        match edition.parts.iter().find(|part| part.sequence == sequence) {
            Some(part) => match (message.kind, message.body).cmp(&part.rank()) {
                std::cmp::Ordering::Less => Novelty::Old,
                std::cmp::Ordering::Equal => Novelty::Same,
                std::cmp::Ordering::Greater => Novelty::New,
            },
            None if edition.parts.len() < MAX_PARTS[place.subject as usize] => Novelty::New,
            None => Novelty::Old,
        }
    }

    /// Whether a message that is [`Novelty::New`] begins an edition.
    pub(super) fn is_superseded_by(&self, place: Place) -> bool {
        place.edition.is_some() && place.edition != self.editions[place.subject as usize].first
    }

    /// Takes in a message that is [`Novelty::New`].
    pub(super) fn store(
        &mut self,
        place: Place,
        message: &Message<'_>,
        from: NodeId,
        relay_until: Time,
    ) {
        self.news_until = relay_until;
        let edition = &mut self.editions[place.subject as usize];
        let sequence = message.envelope.sequence;
        if let Some(first) = place.edition.filter(|&first| edition.first != Some(first)) {
            edition.first = Some(first);
            // A MID or HNA may have overtaken its NodeInfo.
            let is_later = |part: &Part| is_newer(part.sequence, first);
            edition
                .parts
                .retain(|part| place.subject == Subject::Identity && is_later(part));
        }
        edition.parts.retain(|part| part.sequence != sequence);
        edition.parts.reserve_exact(1);
        edition.parts.push(Part {
            kind: message.kind,
            sequence,
            body: message.body.into(),
            from,
            relay_until,
        });
        self.digest(message.envelope.origin, place.subject);
    }

    fn digest(&mut self, origin: NodeId, changed: Subject) {
        let parts = self.editions.iter().flat_map(|edition| &edition.parts);
        self.hash = parts.fold(0, |hash, part| hash ^ part_hash(origin, part));
        if changed == Subject::Identity {
            self.willingness = self.info().map_or(WILL_DEFAULT, |info| info.willingness);
            let mut parts = self.editions[changed as usize].parts.iter();
            self.announces = parts.any(|part| part.kind != Kind::NodeInfo as u8);
        }
    }

    /// Whether the flood of its last change may still be under way.
    pub(super) fn is_news(&self, now: Time) -> bool {
        now < self.news_until
    }

    pub(super) fn parts_mut(&mut self) -> impl Iterator<Item = &mut Part> {
        self.editions
            .iter_mut()
            .flat_map(|edition| &mut edition.parts)
    }

    pub(super) fn part_mut(&mut self, subject: Subject, sequence: u16) -> Option<&mut Part> {
        let mut parts = self.editions[subject as usize].parts.iter_mut();
        parts.find(|part| part.sequence == sequence)
    }

    /// The messages on one subject, as they would leave their origin.
    pub(super) fn messages(
        &self,
        origin: NodeId,
        subject: Subject,
    ) -> impl Iterator<Item = Message<'_>> {
        let parts = self.editions[subject as usize].parts.iter();
        parts.map(move |part| part.message(origin))
    }

    fn contents(&self, subject: Subject) -> impl Iterator<Item = Content> {
        let parts = self.editions[subject as usize].parts.iter();
        parts.filter_map(|part| Content::parse(part.kind, &part.body).ok())
    }

    /// Lists its usable links, and tells whether a TC has come at all.
    pub(super) fn list_links(&self, links: &mut Vec<(NodeId, Quality)>) -> bool {
        for content in self.contents(Subject::Links) {
            if let Content::Links(part) = content {
                links.extend(part);
            }
        }
        links.retain(|&(node, quality)| node.is_host() && quality.is_usable());
        links.sort_unstable_by_key(|&(node, quality)| (node, quality.cost()));
        links.dedup_by_key(|&mut (node, _)| node);
        self.editions[Subject::Links as usize].first.is_some()
    }

    pub fn info(&self) -> Option<NodeInfo> {
        self.contents(Subject::Identity)
            .find_map(|content| match content {
                Content::Info(info) => Some(info),
                _ => None,
            })
    }

    /// Its further addresses (`true`) and the prefixes that it announces (`false`).
    pub fn prefixes(&self) -> impl Iterator<Item = (IpNet, bool)> {
        let parts = self.editions[Subject::Identity as usize].parts.iter();
        let parts = parts.filter(|part| part.kind != Kind::NodeInfo as u8);
        parts.flat_map(|part| match Content::parse(part.kind, &part.body) {
            Ok(Content::Prefixes(prefixes)) => prefixes,
            _ => Vec::new(),
        })
    }

    /// The bytes of its messages.
    pub(super) fn size(&self) -> usize {
        let parts = self.editions.iter().flat_map(|edition| &edition.parts);
        parts.map(|part| Envelope::LEN + part.body.len()).sum()
    }
}

/// A flooded message holds for as long as its origin is connected, so its validity is the longest.
pub(super) fn flooded(origin: NodeId, sequence: u16) -> Envelope {
    Envelope {
        validity: TimeByte::LONGEST,
        origin,
        ttl: u8::MAX,
        hops: 0,
        sequence,
    }
}

/// CRC-32 is linear, so changes in two messages could cancel; the multiplication prevents that.
fn part_hash(origin: NodeId, part: &Part) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&origin.0.to_be_bytes());
    crc.update(&part.sequence.to_be_bytes());
    crc.update(&[part.kind]);
    crc.update(&part.body);
    crc.finalize().wrapping_mul(0x9e37_79b1)
}
