//! This node's attachment to one link: which IP families it speaks there.
//!
//! IPv4 is enough where all nodes have their own addresses in one subnet. IPv6 link-local always
//! works, but speaking both doubles every broadcast. So a node with both sends only a small beacon
//! over IPv6, and falls back on IPv6 for as long as it hears a node that IPv4 does not reach.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use ipnet::Ipv4Net;

use super::medium::{ALL_NODES, BEACONS, FALLBACK, Medium};
use crate::base::{InterfaceId, RateLimit, Time, Timer};
use crate::daemon::interfaces::Interface;
use crate::wire::Beacon;

/// The time between beacons on a link. The nodes that hear each other over IPv4 take turns, so a
/// crowd sends no more than one node does.
const BEACON_INTERVAL: Duration = Duration::from_secs(2);
/// A node's own beacons are never further apart than this, so that three fit into [`HOLD`].
const MAX_BEACON_INTERVAL: Duration = Duration::from_secs(20);
/// The first beacons are not spaced out, because a neighbour's IPv6 may start a moment later.
const FIRST_BEACONS: u8 = 3;
/// The wait after a refusal, which is usual while duplicate address detection runs.
const BEACON_RETRY: Duration = Duration::from_millis(250);
const ANSWERS: RateLimit = RateLimit::new(BEACON_INTERVAL, 2);
/// How long a node that needs the fallback is remembered.
const HOLD: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Attachment {
    pub index: u32,
    ipv4: Option<(Medium, Ipv4Net)>,
    ipv6: Option<Medium>,
    /// Runs while some node on the link can be reached only over IPv6.
    fallback: Timer,
    /// Runs while another node has this one's IPv4 address, which is then of no use.
    duplicate: Timer,
    /// Runs while a node of another subnet is heard.
    other_subnet: Timer,
    beacon: Timer,
    beacons_sent: u8,
    answers: RateLimit,
}

impl Attachment {
    pub fn new(index: u32) -> Self {
        Self {
            index,
            ipv4: None,
            ipv6: None,
            fallback: Timer::default(),
            duplicate: Timer::default(),
            other_subnet: Timer::default(),
            beacon: Timer::default(),
            beacons_sent: 0,
            answers: ANSWERS,
        }
    }

    /// Takes the interface's present addresses, and tells whether they have changed.
    pub fn update(&mut self, now: Time, interface: &Interface, port: u16) -> bool {
        let (ipv4, ipv6) = (Medium::ipv4(interface, port), Medium::ipv6(interface, port));
        if (&ipv4, &ipv6) == (&self.ipv4, &self.ipv6) {
            return false;
        }
        self.beacon = match (&ipv4, &ipv6) {
            (Some(_), Some(_)) => Timer::at(now),
            _ => Timer::default(),
        };
        (self.ipv4, self.ipv6) = (ipv4, ipv6);
        (self.beacons_sent, self.duplicate) = (0, Timer::default());
        true
    }

    /// The media to use at present.
    pub fn media(&self) -> impl Iterator<Item = &Medium> {
        let ipv4 = self.ipv4.as_ref().filter(|_| !is_running(self.duplicate));
        let needs_ipv6 = ipv4.is_none() || is_running(self.fallback);
        let ipv4 = ipv4.map(|(medium, _)| medium);
        ipv4.into_iter()
            .chain(self.ipv6.as_ref().filter(|_| needs_ipv6))
    }

    pub fn has_ipv6(&self) -> bool {
        self.ipv6.is_some()
    }

    /// Where a broadcast on one of [`Self::media`] goes.
    pub fn broadcast(&self, id: InterfaceId) -> Option<SocketAddr> {
        let medium = self.media().find(|medium| medium.id() == id)?;
        let ipv4 = self.ipv4.as_ref().filter(|_| !is_running(self.duplicate));
        let address: IpAddr = match (medium.local, ipv4) {
            (SocketAddr::V6(_), None) => ALL_NODES.into(),
            // Only nodes that use IPv6 join this group, so it draws no other into the fallback.
            (SocketAddr::V6(_), Some(_)) => FALLBACK.into(),
            (SocketAddr::V4(_), Some((_, net)))
                if net.prefix_len() < 31 && self.has_ipv6() && !is_running(self.other_subnet) =>
            {
                net.broadcast().into()
            }
            // Without IPv6 at one end, this is the only way to another subnet on the link.
            (SocketAddr::V4(_), _) => Ipv4Addr::BROADCAST.into(),
        };
        Some(medium.endpoint(address))
    }

    /// Notes a neighbour's broadcast, and tells whether [`Self::media`] has changed.
    pub fn handle_broadcast(&mut self, now: Time, from: IpAddr, to: IpAddr) -> bool {
        if !self.is_in_subnet(from) {
            self.other_subnet = Timer::at(now + HOLD);
        }
        to == ALL_NODES && restart(&mut self.fallback, now)
    }

    /// Whether a unicast from `address` may be a neighbour's, as against one from beyond a router.
    pub fn may_be_on_link(&self, address: IpAddr) -> bool {
        self.is_in_subnet(address) || is_running(self.other_subnet)
    }

    fn is_in_subnet(&self, address: IpAddr) -> bool {
        match address {
            IpAddr::V4(v4) => self.ipv4.as_ref().is_some_and(|(_, net)| net.contains(&v4)),
            IpAddr::V6(v6) => v6.is_unicast_link_local(),
        }
    }

    /// Tells whether [`Self::media`] has changed. `is_own` is whether the host has the beacon's
    /// address on any interface, in which case the system discards what comes from it.
    pub fn handle_beacon(&mut self, now: Time, beacon: Beacon, is_own: bool) -> bool {
        let (Some((medium, net)), Some(_)) = (&self.ipv4, &self.ipv6) else {
            return false;
        };
        if net.contains(&beacon.address) && net.broadcast() == beacon.broadcast && !is_own {
            return false;
        }
        if beacon.solicits && self.answers.allow(now) {
            self.beacon = Timer::at(now);
        }
        if beacon.address == net.addr() {
            let is_new = restart(&mut self.duplicate, now);
            if is_new {
                log::debug!("another node on {} is {}", medium.name, net.addr());
            }
            return is_new;
        }
        let is_new = restart(&mut self.fallback, now);
        if is_new {
            log::debug!("{} on {} is not in {net}", beacon.address, medium.name);
        }
        is_new
    }

    pub fn deadline(&self) -> Time {
        let timers = [self.fallback, self.duplicate, self.other_subnet];
        (timers.map(Timer::deadline).into_iter()).fold(self.beacon.deadline(), Time::min)
    }

    /// Tells whether [`Self::media`] has changed.
    pub fn handle_timeout(&mut self, now: Time) -> bool {
        self.other_subnet.fire(now);
        self.fallback.fire(now) | self.duplicate.fire(now)
    }

    /// Calls `send` if a beacon is due, and takes from it whether the beacon left. `neighbors`
    /// counts the links of a medium.
    pub fn send_beacon(
        &mut self,
        now: Time,
        vni: u32,
        neighbors: impl Fn(InterfaceId) -> usize,
        send: impl FnOnce(SocketAddr, Beacon) -> bool,
    ) {
        let (true, Some((ipv4, net)), Some(ipv6)) = (self.beacon.fire(now), &self.ipv4, &self.ipv6)
        else {
            return;
        };
        let beacon = Beacon {
            vni,
            address: net.addr(),
            broadcast: net.broadcast(),
            solicits: !is_running(self.fallback) && !is_running(self.duplicate),
        };
        let sent = send(ipv6.endpoint(BEACONS.into()), beacon);
        self.beacons_sent = self.beacons_sent.saturating_add(sent.into());
        let turns = u32::try_from(neighbors(ipv4.id()) + 1).unwrap_or(u32::MAX);
        let wait = match (sent, self.beacons_sent) {
            (false, 0) => BEACON_RETRY,
            (_, ..FIRST_BEACONS) => BEACON_INTERVAL / 2,
            _ => (BEACON_INTERVAL * turns).min(MAX_BEACON_INTERVAL),
        };
        self.beacon = Timer::at(now + wait);
    }
}

fn is_running(timer: Timer) -> bool {
    timer.deadline() != Time::NEVER
}

/// Tells whether the timer was stopped.
fn restart(timer: &mut Timer, now: Time) -> bool {
    !is_running(std::mem::replace(timer, Timer::at(now + HOLD)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn attach(addresses: &str) -> Attachment {
        let interface = Interface {
            addresses: addresses.split(' ').map(|a| a.parse().unwrap()).collect(),
            ..Interface::default()
        };
        let mut attachment = Attachment::new(0);
        attachment.update(Time::ZERO, &interface, 1);
        attachment
    }

    fn broadcasts(attachment: &Attachment) -> String {
        let each = |medium: &Medium| attachment.broadcast(medium.id()).unwrap().ip().to_string();
        Vec::from_iter(attachment.media().map(each)).join(" ")
    }

    #[test]
    fn an_interface_by_itself_uses_one_family() {
        for (addresses, expected) in [
            ("169.254.0.9/16 fe80::1/64 192.0.2.1/24", "192.0.2.255"),
            ("192.0.2.1/32 fe80::1/64", "255.255.255.255"),
            ("192.0.2.1/24", "255.255.255.255"),
            ("2001:db8::1/64 fe80::1/64", "ff02::1"),
            ("192.0.0.2/32 fe80::1/64", "ff02::1"),
        ] {
            assert_eq!(broadcasts(&attach(addresses)), expected, "{addresses}");
        }
    }

    #[test]
    fn one_beacon_moves_both_ends_to_ipv6_if_need_be_and_only_for_a_while() {
        for (other, expected) in [
            ("192.0.2.2/24", "192.0.2.255"),
            ("192.0.2.2/25", "192.0.2.255 ff12::f56b:6169"),
            ("169.254.3.4/16", "192.0.2.255 ff12::f56b:6169"),
            ("192.0.2.1/24", "ff02::1"),
        ] {
            let mut ours = attach("192.0.2.1/24 fe80::1/64");
            let mut theirs = attach(&format!("{other} fe80::2/64"));
            theirs.send_beacon(Time::ZERO, 0, |_| 0, |_, _| true);
            let pass = |from: &mut Attachment, to: &mut Attachment| {
                let deliver = |_, beacon| {
                    to.handle_beacon(Time::ZERO, beacon, other == "192.0.2.1/24");
                    true
                };
                from.send_beacon(Time::ZERO, 0, |_| 0, deliver);
            };
            pass(&mut ours, &mut theirs);
            pass(&mut theirs, &mut ours);
            assert_eq!(broadcasts(&ours), expected, "{other}");
            assert_eq!(theirs.media().count(), ours.media().count(), "{other}");
            ours.handle_timeout(Time::ZERO + HOLD);
            assert_eq!(broadcasts(&ours), "192.0.2.255");
        }
    }
}
