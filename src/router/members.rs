//! Member networks: the membership in force, and the roster's messages, which travel outside the seal.

use std::collections::VecDeque;
use std::sync::Arc;

use super::{Config, Router, Transmit, report};
use crate::base::{DropReason, InterfaceId, LinkId, Time};
use crate::datapath::Lane;
use crate::members::{Entropy, Members, Membership, fingerprint};
use crate::wire::Ecn;
use crate::wire::enrolment::{AttemptId, Enrolment, JoinMessage};

/// Datagrams outside the seal that may wait: the largest roster for each of sixteen peers.
const MAX_UNSEALED: usize = 1024;

pub(super) struct MemberNetwork {
    pub members: Members,
    unsealed: VecDeque<(Lane, Vec<u8>)>,
    /// The datagram that was last given out.
    lent: Vec<u8>,
    /// Whether the membership has changed since the driver last took it.
    changed: bool,
}

impl MemberNetwork {
    pub fn deadline(&self) -> Time {
        match self.unsealed.is_empty() {
            true => self.members.deadline(),
            false => Time::ZERO,
        }
    }
}

impl Config {
    /// Takes the address, the names and the group key from `membership`.
    pub(crate) fn set_membership(&mut self, membership: Arc<Membership>) {
        (self.address, self.automatic_address) = (membership.address(), false);
        self.network.clone_from(&membership.roster().network);
        self.name.clone_from(&membership.me().name);
        self.key = Some(membership.group_key().clone());
        self.membership = Some(membership);
    }

    /// For simulators outside this crate, and not stable: makes the node one of `size` members that
    /// have the overlay's first addresses, and keys that anyone can work out.
    #[doc(hidden)]
    pub fn with_simulated_members(mut self, size: usize) -> Option<Self> {
        let index = self
            .address
            .hosts()
            .position(|host| host == self.address.addr())?;
        let member = Membership::simulated(&self.network, self.address, size).ok()?;
        self.set_membership(Arc::new(member(index)?));
        Some(self)
    }

    /// In a member network, replaces `seed` with one from which no session key can be worked out.
    pub(super) fn member_network(&self, seed: &mut [u8; 32]) -> Option<Box<MemberNetwork>> {
        let (membership, mut entropy) = (self.membership.clone()?, Entropy::new(*seed));
        *seed = entropy.draw();
        Some(Box::new(MemberNetwork {
            members: Members::new(membership, entropy),
            unsealed: VecDeque::new(),
            lent: Vec::new(),
            changed: false,
        }))
    }
}

impl Router {
    pub(crate) fn membership(&self) -> Option<&Arc<Membership>> {
        self.config.membership.as_ref()
    }

    /// Changes to a newer roster.
    pub(crate) fn set_membership(&mut self, now: Time, membership: Membership) {
        let Some(network) = &mut self.member_network else {
            return;
        };
        let membership = Arc::new(membership);
        network
            .members
            .adopt(&mut self.shared.at(now), membership.clone());
        let key = membership.group_key();
        if let Some(seal) = &mut self.seal
            && (self.config.key.as_ref()).is_none_or(|old| old.bytes() != key.bytes())
        {
            seal.rekey(now, key);
            (self.shared.links).forget_nodes(|node| membership.roster().get(node).is_none());
        }
        self.config.set_membership(membership);
        self.apply_link_changes(now);
    }

    /// A membership that the mesh has brought, which the driver must store.
    pub(crate) fn poll_membership(&mut self) -> Option<Arc<Membership>> {
        let changed = std::mem::take(&mut self.member_network.as_mut()?.changed);
        self.config.membership.clone().filter(|_| changed)
    }

    /// On the founder: a message from a newcomer.
    pub(crate) fn poll_newcomer(&mut self) -> Option<(LinkId, AttemptId, JoinMessage)> {
        self.member_network
            .as_mut()?
            .members
            .from_newcomers
            .pop_front()
    }

    /// Queues a message outside the seal, for one link or for all.
    pub(crate) fn send_enrolment(&mut self, to: Option<LinkId>, message: &Enrolment) {
        let Some(network) = &mut self.member_network else {
            return;
        };
        let all = to
            .is_none()
            .then(|| self.interfaces.all_lanes(&self.shared.links));
        for lane in all.into_iter().flatten().chain(to.map(Lane::from)) {
            if network.unsealed.len() >= MAX_UNSEALED {
                self.drops.count(DropReason::QueueFull, 1);
                continue;
            }
            let datagram = message.datagram(lane.interface == InterfaceId::PEERS);
            network.unsealed.push_back((lane, datagram));
        }
    }

    /// The roster, with whom there is a way to. `None` in an open or keyed network.
    pub(crate) fn members(&self, now: Time) -> Option<Vec<report::RosterEntry>> {
        let members = self.membership()?.roster().members.iter().enumerate();
        let has_loop = |node| self.lbsr.ways(now).any(|(end, _)| end == node);
        let rows = members.map(|(index, member)| report::RosterEntry {
            name: member.name.clone(),
            address: member.node,
            fingerprint: fingerprint(&member.key),
            reachable: member.node == self.me
                || self.next_hop(member.node).is_some()
                || has_loop(member.node),
            founder: index == 0,
            this_node: member.node == self.me,
        });
        Some(rows.collect())
    }

    pub(super) fn receive_enrolment(
        &mut self,
        now: Time,
        mut link: LinkId,
        datagram: &[u8],
    ) -> Result<(), DropReason> {
        let (message, is_peer) = Enrolment::parse(datagram)?;
        if is_peer {
            link.interface = InterfaceId::PEERS;
        }
        // Newcomers call in, and the founder has invited them.
        let is_founder = self.membership().is_some_and(|own| own.signer().is_ok());
        if self.is_refused_caller(link) && !is_founder {
            return Err(DropReason::CallerRefused);
        }
        let network = (self.member_network.as_mut()).ok_or(DropReason::OtherNetwork)?;
        let cx = &mut self.shared.at(now);
        if let Some(membership) = network.members.handle_message(cx, link, message)? {
            network.changed = true;
            self.set_membership(now, membership);
        }
        Ok(())
    }

    /// A datagram from `link` has failed the seal's check, so one end may have an old group key.
    pub(super) fn suspect_old_roster(&mut self, now: Time, link: LinkId) {
        if !self.is_refused_caller(link)
            && let Some(network) = &mut self.member_network
        {
            network
                .members
                .handle_hint(&mut self.shared.at(now), Some(link));
        }
    }

    fn is_refused_caller(&self, link: LinkId) -> bool {
        link.interface == InterfaceId::PEERS
            && !self.config.accept_callers
            && !self.interfaces.peers.contains(&link.remote)
    }

    /// Does what the sessions and the roster have left to do.
    pub(super) fn flush_members(&mut self, now: Time) {
        self.follow_tunnels(now);
        let output = self
            .member_network
            .as_mut()
            .map(|n| n.members.take_output());
        for (to, message) in output.into_iter().flatten() {
            self.send_enrolment(to, &message);
        }
    }

    pub(super) fn has_enrolment(&self) -> bool {
        (self.member_network.as_ref()).is_some_and(|network| !network.unsealed.is_empty())
    }

    pub(super) fn transmit_enrolment(&mut self) -> Option<Transmit<'_>> {
        let network = self.member_network.as_mut()?;
        let lane;
        (lane, network.lent) = network.unsealed.pop_front()?;
        self.capture.record(lane, true, &network.lent);
        self.counters.control_sent += 1;
        self.counters.control_bytes_sent += network.lent.len() as u64;
        Some(Transmit {
            interface: lane.interface,
            to: lane.to,
            control: true,
            bytes: &network.lent,
            segment_size: network.lent.len(),
            dscp: 0,
            ecn: Ecn::NotEct,
        })
    }
}
