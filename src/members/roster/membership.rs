//! All that makes a node a member, and the founder's changes to the roster.

use std::fmt;

use ipnet::Ipv4Net;

use super::Pages;
use crate::base::NodeId;
use crate::members::keys::OneTimeKey;
use crate::members::{Entropy, FounderKey, NodeKey, SigningKey, noise};
use crate::seal::Key;
use crate::wire::NodeInfo;
use crate::wire::roster::{Document, Member, PublicKey, Roster};

/// With the longest names their roster takes 55 of the 64 pages that there may be.
const MAX_MEMBERS: usize = 300;
const PURPOSE: &str = "ukai roster 1";

/// Why the roster cannot be changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ChangeError {
    #[error("only the founder can invite and expel; run this on {0}")]
    NotFounder(String),
    #[error("the network has {0} members, which is all that it has room for; expel one first")]
    Full(usize),
    #[error("the founder cannot be expelled; to end the network, found another")]
    IsFounder,
    #[error("no member has the name or address {0}; see `ukai members`")]
    NoSuchMember(String),
    #[error("the newcomer's key is unusable; have it join again from an empty --state-dir")]
    WeakKey,
}

/// A value: each change makes a new one, so that it can be stored before it takes effect.
#[derive(Clone)]
pub(crate) struct Membership {
    pub node_key: NodeKey,
    pub founder: FounderKey,
    /// On the founder.
    pub signing_key: Option<SigningKey>,
    /// Whether a newer roster has been seen that leaves this node out.
    pub expelled: bool,
    me: NodeId,
    pages: Pages,
    roster: Roster,
    group_key: Key,
}

impl Membership {
    /// A new network, whose founder has the first address of `overlay`.
    pub fn found(network: &str, name: &str, overlay: Ipv4Net, entropy: &mut Entropy) -> Self {
        let node_key = NodeKey::new(entropy.draw());
        let signing_key = SigningKey(entropy.draw().into());
        let address = overlay.hosts().next().unwrap_or(overlay.addr());
        let mut roster = Roster {
            network: network.to_owned(),
            last_address: Ipv4Net::new_assert(address, overlay.prefix_len()),
            members: Vec::new(),
        };
        roster.members.push(Member {
            node: address.into(),
            key: node_key.public(),
            name: free_name(&roster, name),
        });
        let group_key = Key::from_bytes(entropy.draw());
        let pages = publish(&roster, &group_key, 0, &signing_key, entropy);
        Self {
            node_key,
            founder: signing_key.public(),
            signing_key: Some(signing_key),
            expelled: false,
            me: address.into(),
            pages: pages.expect("a key that was just drawn is not weak"),
            roster,
            group_key,
        }
    }

    /// For simulators: a network of `size` members whose keys anyone can work out. Gives the
    /// membership of each by its place on the roster.
    pub fn simulated(
        network: &str,
        overlay: Ipv4Net,
        size: usize,
    ) -> Result<impl Fn(usize) -> Option<Self> + use<>, ChangeError> {
        let key = |index: usize| {
            let seed = std::array::from_fn(|i| (index >> (i % 2 * 8)) as u8);
            NodeKey::new(Entropy::new(seed).draw())
        };
        let mut entropy = Entropy::new([0; 32]);
        let names: Vec<_> = (1..size).map(|index| format!("node{index}")).collect();
        let others = (1..)
            .zip(&names)
            .map(|(index, name)| (key(index).public(), name.as_str()));
        let all =
            Self::found(network, "node0", overlay, &mut entropy).admit(others, &mut entropy)?;
        Ok(move |index| match index {
            0 => Some(all.clone()),
            _ => Self::open(
                key(index),
                all.roster.members.get(index)?.node,
                all.founder,
                all.pages.clone(),
            ),
        })
    }

    /// Reads a roster. `None` means that it does not have this node, with this key, at `me`.
    pub fn open(node_key: NodeKey, me: NodeId, founder: FounderKey, pages: Pages) -> Option<Self> {
        let bytes = pages.document();
        let document = Document::parse(&bytes).ok()?;
        let (_, wrapped) = document.keys.iter().find(|(node, _)| *node == me)?;
        let group_key = noise::unwrap(wrapped, &node_key)?;
        let key = OneTimeKey::derive(group_key.bytes(), &document.salt, PURPOSE);
        let roster = Roster::parse(&key.decrypt(document.ciphertext)?).ok()?;
        (roster.get(me)?.key == node_key.public()).then_some(Self {
            node_key,
            founder,
            signing_key: None,
            expelled: false,
            me,
            pages,
            roster,
            group_key,
        })
    }

    /// This node's membership under a newer roster.
    pub fn follow(&self, pages: Pages) -> Self {
        match Self::open(self.node_key.clone(), self.me, self.founder, pages) {
            Some(opened) => Self {
                signing_key: self.signing_key.clone(),
                ..opened
            },
            None => Self {
                expelled: true,
                ..self.clone()
            },
        }
    }

    pub fn me(&self) -> &Member {
        (self.roster.get(self.me)).expect("a membership is made only from a roster that has it")
    }

    pub fn address(&self) -> Ipv4Net {
        Ipv4Net::new_assert(self.me.into(), self.roster.last_address.prefix_len())
    }

    pub fn roster(&self) -> &Roster {
        &self.roster
    }

    pub fn pages(&self) -> &Pages {
        &self.pages
    }

    pub fn group_key(&self) -> &Key {
        &self.group_key
    }

    /// The member with this address, or with this name in any letter case.
    pub fn find(&self, text: &str) -> Result<&Member, ChangeError> {
        let text = text.trim();
        let by_address = text
            .parse()
            .ok()
            .and_then(|address: std::net::Ipv4Addr| self.roster.get(address.into()));
        (by_address.or_else(|| named(&self.roster, text)))
            .ok_or_else(|| ChangeError::NoSuchMember(text.to_owned()))
    }

    /// Whether [`admit`](Self::admit) could take another member.
    pub fn check_room(&self) -> Result<(), ChangeError> {
        self.signer()?;
        next_address(&self.roster).map(drop)
    }

    /// Adds members. A key that is on the roster keeps its entry, so a join can be run again.
    pub fn admit<'a>(
        &self,
        newcomers: impl IntoIterator<Item = (PublicKey, &'a str)>,
        entropy: &mut Entropy,
    ) -> Result<Self, ChangeError> {
        let mut roster = self.roster.clone();
        for (key, name) in newcomers {
            if roster.members.iter().all(|member| member.key != key) {
                roster.last_address = next_address(&roster)?;
                let (node, name) = (roster.last_address.addr().into(), free_name(&roster, name));
                roster.members.push(Member { node, key, name });
            }
        }
        self.revise(roster, self.group_key.clone(), entropy)
    }

    /// Removes a member, and changes the group key.
    pub fn expel(&self, node: NodeId, entropy: &mut Entropy) -> Result<Self, ChangeError> {
        self.signer()?;
        if node == self.me {
            return Err(ChangeError::IsFounder);
        }
        let mut roster = self.roster.clone();
        roster.members.retain(|member| member.node != node);
        self.revise(roster, Key::from_bytes(entropy.draw()), entropy)
    }

    /// The key that signs rosters, if this is the founder.
    pub fn signer(&self) -> Result<&SigningKey, ChangeError> {
        let founder = || ChangeError::NotFounder(self.roster.members[0].name.clone());
        self.signing_key.as_ref().ok_or_else(founder)
    }

    fn revise(&self, roster: Roster, key: Key, entropy: &mut Entropy) -> Result<Self, ChangeError> {
        let pages = publish(&roster, &key, self.pages.version(), self.signer()?, entropy);
        Ok(Self {
            pages: pages.ok_or(ChangeError::WeakKey)?,
            roster,
            group_key: key,
            ..self.clone()
        })
    }
}

impl fmt::Debug for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Membership({}, ..)", self.me)
    }
}

/// Signs the version that follows `last`. Its high half counts, and its low half is random: a
/// founder that was restored from a backup may use a count twice, and the pages must not mix.
fn publish(
    roster: &Roster,
    group_key: &Key,
    last: u64,
    signing_key: &SigningKey,
    entropy: &mut Entropy,
) -> Option<Pages> {
    let wrap = |member: &Member| Some((member.node, noise::wrap(group_key, &member.key, entropy)?));
    let keys = roster.members.iter().map(wrap).collect::<Option<_>>()?;
    let (salt, mut plain, mut bytes) = (entropy.draw(), Vec::new(), Vec::new());
    roster.write(&mut plain);
    let document = Document {
        keys,
        salt,
        ciphertext: &OneTimeKey::derive(group_key.bytes(), &salt, PURPOSE).encrypt(plain),
    };
    document.write(&mut bytes);
    let version = ((last >> 32) + 1) << 32 | u64::from(u32::from_be_bytes(entropy.draw()));
    Some(Pages::sign(&bytes, version, signing_key))
}

/// Addresses are given out in turn, so that a firewall rule for an expelled member does not soon
/// fit another.
fn next_address(roster: &Roster) -> Result<Ipv4Net, ChangeError> {
    let last = roster.last_address;
    let later = ipnet::Ipv4AddrRange::new(last.addr(), last.broadcast());
    let later = later.filter(|&address| address != last.addr() && address != last.broadcast());
    (later.chain(last.hosts()))
        .find(|&address| roster.get(address.into()).is_none())
        .filter(|_| roster.members.len() < MAX_MEMBERS)
        .map(|address| Ipv4Net::new_assert(address, last.prefix_len()))
        .ok_or(ChangeError::Full(roster.members.len()))
}

fn named<'a>(roster: &'a Roster, name: &str) -> Option<&'a Member> {
    let name = name.to_lowercase();
    (roster.members.iter()).find(|member| member.name.to_lowercase() == name)
}

/// `wanted`, or failing that `wanted-2` and so on. No name reads as an address, so that `expel`
/// cannot take one member for another.
fn free_name(roster: &Roster, wanted: &str) -> String {
    let wanted = wanted.replace(char::is_control, " ");
    let wanted = match wanted.trim() {
        "" => "member",
        trimmed => trimmed,
    };
    let with = |suffix: String| {
        let room = wanted.floor_char_boundary(NodeInfo::MAX_NAME - suffix.len());
        wanted[..room].trim_end().to_owned() + &suffix
    };
    let suffixes = [String::new()]
        .into_iter()
        .chain((2..).map(|n: u32| format!("-{n}")));
    let is_free = |name: &String| {
        named(roster, name).is_none() && name.parse::<std::net::Ipv4Addr>().is_err()
    };
    suffixes.map(with).find(is_free).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(overlay: &str, entropy: &mut Entropy) -> Membership {
        Membership::found("club", "first", overlay.parse().unwrap(), entropy)
    }

    fn key(entropy: &mut Entropy) -> PublicKey {
        NodeKey::new(entropy.draw()).public()
    }

    #[test]
    fn the_largest_roster_fits_its_pages_and_takes_no_more() {
        let (entropy, name) = (&mut Entropy::new([1; 32]), "é".repeat(40));
        let newcomers: Vec<_> = (1..MAX_MEMBERS)
            .map(|_| (key(entropy), &name[..]))
            .collect();
        let full = found("10.0.0.0/8", entropy)
            .admit(newcomers, entropy)
            .unwrap();
        assert_eq!(full.follow(full.pages.clone()).roster, full.roster);
        assert!(
            full.roster
                .members
                .iter()
                .all(|member| member.name.len() <= NodeInfo::MAX_NAME)
        );
        assert_eq!(full.check_room(), Err(ChangeError::Full(MAX_MEMBERS)));
    }

    #[test]
    fn an_address_is_given_again_only_when_no_other_is_left() {
        let entropy = &mut Entropy::new([1; 32]);
        let mut network = found("10.0.0.0/29", entropy);
        for expected in [2, 3, 4, 5, 6, 2] {
            network = network
                .admit([(key(entropy), "10.0.0.1")], entropy)
                .unwrap();
            let node = network.find("10.0.0.1-2").unwrap().node;
            assert_eq!(node.address().octets(), [10, 0, 0, expected]);
            network = network.expel(node, entropy).unwrap();
        }
    }

    #[test]
    fn a_weak_key_is_refused_since_anyone_could_unwrap_the_group_key() {
        let entropy = &mut Entropy::new([1; 32]);
        let admitted = found("10.0.0.0/8", entropy).admit([([0; 32], "weak")], entropy);
        assert_eq!(admitted.unwrap_err(), ChangeError::WeakKey);
    }
}
