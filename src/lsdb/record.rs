//! All that is known of one node from its flooded messages.
//!
//! They fall into subjects, each with its own run of sequence numbers. A subject's messages are
//! replaced together, as an *edition*, which is named by the number of its first message.

use crate::base::{NodeId, Time, is_newer};
use crate::wire::{Digest, Envelope, Kind, MAX_BODY, Malformed, Message, Tc, TimeByte};

/// The extensions that are kept for one node. Those of the lowest types stay, so all keep the same.
const MAX_EXTENSIONS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Subject {
    /// TCs, whose ANSN names the edition.
    Links,
    /// A NodeInfo, and the MIDs and HNAs that follow it.
    Identity,
    /// One message of this type, which a node stores and relays without knowing what it means.
    Extension(u8),
}

impl Subject {
    /// `None` unless the message is part of a record. An extension is told by its validity, which
    /// is the longest: it holds for as long as its origin is connected.
    pub fn of(message: &Message<'_>) -> Option<Self> {
        match Kind::from_repr(message.kind) {
            Some(Kind::Tc | Kind::LqTc) => Some(Self::Links),
            Some(Kind::NodeInfo | Kind::Mid | Kind::Hna | Kind::Hna6) => Some(Self::Identity),
            _ if message.envelope.validity == TimeByte::LONGEST => {
                Some(Self::Extension(message.kind))
            }
            _ => None,
        }
    }

    pub(super) fn class(self) -> Class {
        match self {
            Self::Links | Self::Identity => Class::Core,
            Self::Extension(_) => Class::Extension,
        }
    }

    /// Enough for 1,024 links, or 2,048 IPv6 prefixes.
    fn max_parts(self) -> usize {
        match self {
            Self::Links => 8,
            Self::Identity => 48,
            Self::Extension(_) => 1,
        }
    }
}

/// Extensions are hashed and pulled apart from the rest, since ukai 0.1 does not store them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Class {
    Core,
    Extension,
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
        let subject = Subject::of(message).filter(|_| message.body.len() <= MAX_BODY);
        let subject = subject.ok_or(Malformed)?;
        let edition = match subject {
            Subject::Links => Some(Tc::peek_ansn(message.body)?),
            Subject::Identity if message.kind != Kind::NodeInfo as u8 => None,
            _ => Some(message.envelope.sequence),
        };
        Ok(Self { subject, edition })
    }
}

/// One stored message.
#[derive(Debug)]
pub(super) struct Part {
    kind: u8,
    envelope: Envelope,
    body: Box<[u8]>,
    /// The neighbour that brought the first copy.
    pub from: NodeId,
    /// Until when a copy from a selector is still passed on. This is the duplicate set.
    pub relay_until: Time,
}

impl Part {
    pub fn new(message: &Message<'_>, from: NodeId, relay_until: Time) -> Self {
        Self {
            kind: message.kind,
            envelope: message.envelope,
            body: message.body.into(),
            from,
            relay_until,
        }
    }

    /// As it arrived.
    pub fn message(&self) -> Message<'_> {
        Message {
            kind: self.kind,
            envelope: self.envelope,
            body: &self.body,
        }
    }

    pub fn sequence(&self) -> u16 {
        self.envelope.sequence
    }

    /// CRC-32 is linear, so changes in two messages could cancel; the multiplication prevents that.
    fn hash(&self) -> u32 {
        let mut crc = crc32fast::Hasher::new();
        crc.update(&self.envelope.origin.0.to_be_bytes());
        crc.update(&self.sequence().to_be_bytes());
        crc.update(&[self.kind]);
        crc.update(&self.body);
        crc.finalize().wrapping_mul(0x9e37_79b1)
    }
}

#[derive(Debug)]
struct Edition {
    subject: Subject,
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

#[derive(Debug, Default)]
pub(crate) struct Record {
    /// By subject.
    editions: Vec<Edition>,
    pub(super) digest: Digest,
    pub(super) changed_at: Time,
    /// When it last changed or its node was found connected.
    pub(super) fresh_at: Time,
}

impl Record {
    fn edition(&self, subject: Subject) -> Option<&Edition> {
        self.editions.iter().find(|e| e.subject == subject)
    }

    pub(super) fn judge(&self, place: Place, message: &Message<'_>) -> Novelty {
        let Some(edition) = self.edition(place.subject) else {
            let lower = self.extensions().filter(|&held| held < place.subject);
            let has_room = lower.count() < MAX_EXTENSIONS;
            return if has_room { Novelty::New } else { Novelty::Old };
        };
        let sequence = message.envelope.sequence;
        match (edition.first, place.edition) {
            (Some(held), Some(first)) if is_newer(first, held) => return Novelty::New,
            (Some(held), Some(first)) if first != held => return Novelty::Old,
            (Some(held), None) if !is_newer(sequence, held) => return Novelty::Old,
            _ => {}
        }
        // Two texts under one number come from a restart or from damage. Every node keeps the
        // greater, and so the origin gets to see that it must issue a new edition.
        match self.part(place.subject, sequence) {
            Some(part) => match (message.kind, message.body).cmp(&(part.kind, &part.body)) {
                std::cmp::Ordering::Less => Novelty::Old,
                std::cmp::Ordering::Equal => Novelty::Same,
                std::cmp::Ordering::Greater => Novelty::New,
            },
            None if edition.parts.len() < place.subject.max_parts() => Novelty::New,
            None => Novelty::Old,
        }
    }

    /// Whether a message that is [`Novelty::New`] takes the place of an edition that is held.
    pub(super) fn is_superseded_by(&self, place: Place) -> bool {
        let held = self.edition(place.subject);
        place.edition.is_some()
            && held.map_or(place.subject.class() == Class::Core, |held| {
                held.first != place.edition
            })
    }

    /// Takes in a message that is [`Novelty::New`].
    pub(super) fn store(&mut self, Place { subject, edition }: Place, part: Part) {
        let index = self.editions.partition_point(|e| e.subject < subject);
        if self.edition(subject).is_none() {
            let (first, parts) = (None, Vec::new());
            self.editions.reserve_exact(1);
            let new = Edition {
                subject,
                first,
                parts,
            };
            self.editions.insert(index, new);
        }
        let held = &mut self.editions[index];
        if let Some(first) = edition.filter(|&first| held.first != Some(first)) {
            held.first = Some(first);
            // A MID or HNA may have overtaken its NodeInfo.
            (held.parts).retain(|p| subject == Subject::Identity && is_newer(p.sequence(), first));
        }
        held.parts.retain(|p| p.sequence() != part.sequence());
        held.parts.reserve_exact(1);
        held.parts.push(part);
        if self.extensions().count() > MAX_EXTENSIONS {
            self.editions.pop();
        }
        let hash = |class| self.parts(class).fold(0, |hash, part| hash ^ part.hash());
        self.digest = Digest {
            core: hash(Class::Core),
            extensions: hash(Class::Extension),
        };
    }

    fn extensions(&self) -> impl Iterator<Item = Subject> {
        let subjects = self.editions.iter().map(|edition| edition.subject);
        subjects.filter(|subject| subject.class() == Class::Extension)
    }

    pub(super) fn hash(&self, class: Class) -> u32 {
        match class {
            Class::Core => self.digest.core,
            Class::Extension => self.digest.extensions,
        }
    }

    pub(super) fn all_parts(&self) -> impl Iterator<Item = (Subject, &Part)> {
        let editions = self.editions.iter().rev();
        editions.flat_map(|edition| edition.parts.iter().map(|part| (edition.subject, part)))
    }

    pub(super) fn parts(&self, class: Class) -> impl Iterator<Item = &Part> {
        (self.all_parts())
            .filter_map(move |(subject, part)| (subject.class() == class).then_some(part))
    }

    pub(super) fn parts_mut(&mut self) -> impl Iterator<Item = (Subject, &mut Part)> {
        self.editions.iter_mut().flat_map(|edition| {
            let subject = edition.subject;
            edition.parts.iter_mut().map(move |part| (subject, part))
        })
    }

    pub(super) fn part(&self, subject: Subject, sequence: u16) -> Option<&Part> {
        let mut parts = self.edition(subject)?.parts.iter();
        parts.find(|part| part.sequence() == sequence)
    }

    /// The messages of the present edition on one subject.
    pub fn messages(&self, subject: Subject) -> impl Iterator<Item = Message<'_>> {
        let parts = self.edition(subject).into_iter().flat_map(|e| &e.parts);
        parts.map(Part::message)
    }

    /// The bytes of its messages.
    pub(super) fn size(&self) -> usize {
        let parts = self.editions.iter().flat_map(|edition| &edition.parts);
        parts.map(|part| Envelope::LEN + part.body.len()).sum()
    }
}

/// The envelope with which a record's message leaves its origin.
pub(super) fn flooded(origin: NodeId, sequence: u16) -> Envelope {
    Envelope {
        validity: TimeByte::LONGEST,
        origin,
        ttl: u8::MAX,
        hops: 0,
        sequence,
    }
}
