//! The groups that this node's host has joined. The node is the querier on its own TUN device.

use std::net::IpAddr;
use std::time::Duration;

use crate::base::{DropReason, Map, Time, Timer};
use crate::wire::membership::Interest;

const MAX_GROUPS: usize = 1024;
const QUERY_PERIOD: Duration = Duration::from_secs(30);
const QUERY_RETRY: Duration = Duration::from_secs(1);
/// Unanswered queries that end a membership. They are counted, not timed, so that sleep ends none;
/// and they are many, since a busy host's reports can be lost in the device's queue.
const MAX_UNANSWERED: u8 = 6;

/// Whether a group is routed to its members. The rest, and broadcasts, are flooded.
pub(crate) fn is_routed(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(v4) => v4.is_multicast() && v4.octets()[..3] != [224, 0, 0],
        IpAddr::V6(v6) => v6.is_multicast() && v6.octets()[1] & 0x0f > 2,
    }
}

#[derive(Debug, Default)]
pub(super) struct Membership {
    /// Each with the queries that have gone unanswered since its last report.
    groups: Map<IpAddr, u8>,
    /// Stopped until the host first speaks of groups.
    timer: Timer,
    next_query: Time,
}

impl Membership {
    pub fn contains(&self, group: IpAddr) -> bool {
        self.groups.contains_key(&group)
    }

    pub fn groups(&self) -> impl ExactSizeIterator<Item = IpAddr> {
        self.groups.keys().copied()
    }

    /// Tells whether the host has thereby joined or left.
    pub fn handle_report(
        &mut self,
        now: Time,
        group: IpAddr,
        interest: Interest,
    ) -> Result<bool, DropReason> {
        if self.timer.deadline() == Time::NEVER {
            self.next_query = now + QUERY_PERIOD;
            self.timer = Timer::at(self.next_query);
        }
        match interest {
            _ if !is_routed(group) => Ok(false),
            Interest::Listens if self.groups.len() >= MAX_GROUPS && !self.contains(group) => {
                Err(DropReason::TableFull)
            }
            Interest::Listens => Ok(self.groups.insert(group, 0).is_none()),
            Interest::Left => Ok(self.groups.swap_remove(&group).is_some()),
            // The host filters by source itself, so it is enough to ask whether any is left.
            Interest::Narrowed => {
                self.next_query = now;
                self.timer.no_later_than(now + QUERY_RETRY);
                Ok(false)
            }
        }
    }

    /// Tells `lapsed` of each group that has, and the caller whether to query the host.
    pub fn handle_timeout(&mut self, now: Time, mut lapsed: impl FnMut(IpAddr)) -> bool {
        if !self.timer.fire(now) {
            return false;
        }
        self.groups.retain(|&group, &mut unanswered| {
            if unanswered >= MAX_UNANSWERED {
                lapsed(group);
            }
            unanswered < MAX_UNANSWERED
        });
        let query = self.next_query <= now || self.groups.values().any(|&count| count > 0);
        if query {
            self.groups.values_mut().for_each(|count| *count += 1);
            self.next_query = now + QUERY_PERIOD;
            self.timer = Timer::at(now + QUERY_RETRY);
        }
        self.timer.no_later_than(self.next_query);
        query
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}
