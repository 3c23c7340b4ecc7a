//! The records that routing itself reads: a node's links, its name and its prefixes.

use ipnet::IpNet;

use super::record::{Record, Subject};
use crate::base::NodeId;
use crate::wire::{Body, Hna, Hna6, Kind, Malformed, Message, Metric, Mid, NodeInfo, Tc};

/// A message's body as values.
enum Content {
    Links(Vec<(NodeId, Metric)>),
    /// Each with whether it is an address of the node itself.
    Prefixes(Vec<(IpNet, bool)>),
    Other,
}

impl Content {
    fn parse(&Message { kind, body, .. }: &Message<'_>) -> Result<Self, Malformed> {
        fn prefixes<T>(items: Vec<T>, prefix: impl Fn(T) -> (IpNet, bool)) -> Content {
            Content::Prefixes(items.into_iter().map(prefix).collect())
        }
        Ok(match Kind::from_repr(kind) {
            Some(Kind::Tc) => Self::Links(Tc::parse_plain(body)?.links),
            Some(Kind::LqTc) => Self::Links(Tc::parse(body)?.links),
            Some(Kind::NodeInfo) => NodeInfo::parse(body).map(|_| Self::Other)?,
            Some(Kind::Mid) => prefixes(Mid::parse(body)?.0, |a| (IpNet::V4(a.into()), true)),
            Some(Kind::Hna) => prefixes(Hna::parse(body)?.0, |p| (p.into(), false)),
            Some(Kind::Hna6) => prefixes(Hna6::parse(body)?.0, |(p, own)| (p.into(), own)),
            _ => Self::Other,
        })
    }
}

/// Refuses a message of a known type that does not parse.
pub(super) fn check(message: &Message<'_>) -> Result<(), Malformed> {
    Content::parse(message).map(drop)
}

impl Record {
    fn contents(&self, subject: Subject) -> impl Iterator<Item = Content> {
        (self.messages(subject)).filter_map(|message| Content::parse(&message).ok())
    }

    /// Its usable links by address, or `None` if no TC has come.
    pub fn links(&self) -> Option<Vec<(NodeId, Metric)>> {
        let parts = self.contents(Subject::Links).map(|content| match content {
            Content::Links(part) => part,
            _ => Vec::new(),
        });
        let mut links = parts.reduce(|all, part| [all, part].concat())?;
        links.retain(|&(node, metric)| node.is_host() && metric.quality.is_usable());
        links.sort_unstable_by_key(|&(node, metric)| (node, metric.cost));
        links.dedup_by_key(|&mut (node, _)| node);
        Some(links)
    }

    pub fn info(&self) -> Option<NodeInfo> {
        let info = self.messages(Subject::Identity).find(is_info)?;
        NodeInfo::parse(info.body).ok()
    }

    /// Whether it has a MID or an HNA.
    pub(super) fn announces(&self) -> bool {
        !self.messages(Subject::Identity).all(|m| is_info(&m))
    }

    /// Its further addresses (`true`) and the prefixes that it announces (`false`).
    pub fn prefixes(&self) -> impl Iterator<Item = (IpNet, bool)> {
        (self.contents(Subject::Identity)).flat_map(|content| match content {
            Content::Prefixes(prefixes) => prefixes,
            _ => Vec::new(),
        })
    }
}

fn is_info(message: &Message<'_>) -> bool {
    message.kind == Kind::NodeInfo as u8
}
