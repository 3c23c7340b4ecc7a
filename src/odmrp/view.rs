//! What the `groups` view and the table sizes are made from.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::Odmrp;
use super::support_group::Support;
use crate::base::{NodeId, Time};

pub(crate) struct GroupView {
    pub group: IpAddr,
    pub member: bool,
    pub forwarder: bool,
    /// This node, and those whose replies pass through it.
    pub members: BTreeSet<NodeId>,
    pub streams: Vec<StreamView>,
}

pub(crate) struct StreamView {
    pub source: NodeId,
    pub hops: u16,
    pub upstream: Option<NodeId>,
    pub downstream: BTreeSet<NodeId>,
    /// The upstream and downstream end of each link that this node supports.
    pub supports: BTreeSet<(NodeId, NodeId)>,
}

impl Odmrp {
    /// The groups that the host has joined or that have a source, by address.
    pub fn groups(&self, now: Time) -> Vec<GroupView> {
        let live = || {
            let streams = self.streams.iter(now);
            streams.filter_map(|(id, stream)| Some((id, stream, stream.live_round(now)?)))
        };
        let mut groups = BTreeSet::from_iter(self.membership.groups());
        groups.extend(live().map(|(id, ..)| id.group));
        let describe = |group| {
            let member = self.membership.contains(group);
            let mut members = BTreeSet::from_iter(member.then_some(self.me));
            let mut streams = Vec::new();
            for (id, stream, round) in live().filter(|(id, ..)| id.group == group) {
                members.extend(stream.downstream.members(now, round.number, None));
                let supports = stream.supports.iter().filter(|s| s.is_serving(now));
                streams.push(StreamView {
                    source: id.source,
                    hops: round.hops,
                    upstream: Some(round.upstream).filter(|&node| node != self.me),
                    downstream: stream.downstream.nodes(now).collect(),
                    supports: supports.map(|s| (s.upper, s.lower)).collect(),
                });
            }
            streams.sort_by_key(|stream| stream.source);
            GroupView {
                group,
                member,
                forwarder: self.forwarding.get(now, &group).is_some(),
                members,
                streams,
            }
        };
        groups.into_iter().map(describe).collect()
    }

    pub(super) fn supports(&self, now: Time) -> impl Iterator<Item = &Support> {
        let streams = self.streams.iter(now);
        let supports = streams.flat_map(|(_, stream)| &stream.supports);
        supports.filter(move |support| !support.is_over(now))
    }

    pub fn table_sizes(&self, now: Time) -> [(&'static str, usize); 6] {
        [
            ("memberships", self.membership.groups().len()),
            ("streams", self.streams.len()),
            ("forwarding_groups", self.forwarding.len()),
            ("supports", self.supports(now).count()),
            ("held", self.supports(now).map(Support::held).sum()),
            ("flood_origins", self.floods.len()),
        ]
    }
}
