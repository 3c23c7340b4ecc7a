//! Which of its prefixes a gateway can serve at present.
//!
//! A prefix is withdrawn while the host's way to it is worse than it has been. A prefix that never
//! had a route stays announced, because the host may serve it by means that routes do not show.

use ipnet::IpNet;

use super::{Snapshot, Table, is_default, overlaps};

/// The host's way to a prefix, the worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Reach {
    None,
    /// By a default route, or to a part only.
    Indirect,
    /// By a route that is meant for it.
    Direct,
}

impl Reach {
    fn of(prefix: &IpNet, host: &Snapshot) -> Self {
        let routes = (host.live.iter()).filter(|route| route.table != Table::Mesh);
        let each = routes.map(|route| route.prefix).map(|route| {
            match (is_default(prefix), is_default(&route)) {
                _ if !overlaps(prefix, &route) => Self::None,
                (true, true) => Self::Direct,
                (true, false) => Self::None,
                (false, false) if route.contains(prefix) => Self::Direct,
                (false, _) => Self::Indirect,
            }
        });
        each.max().unwrap_or(Self::None)
    }
}

#[derive(Debug)]
struct Entry {
    prefix: IpNet,
    reach: Reach,
    /// What it takes to be announced.
    best: Reach,
}

#[derive(Debug)]
pub(in crate::daemon) struct Announcements(Vec<Entry>);

impl Announcements {
    pub fn new(configured: &[IpNet]) -> Self {
        let entry = |&prefix| Entry {
            prefix,
            reach: Reach::None,
            best: Reach::None,
        };
        Self(configured.iter().map(entry).collect())
    }

    /// Tells whether [`Self::active`] has changed. `accepted` is what other nodes announce, if this
    /// one takes default routes: without an uplink it then uses theirs, and stops offering its own.
    pub fn update(&mut self, host: &Snapshot, accepted: &[IpNet]) -> bool {
        let mut changed = false;
        for entry in &mut self.0 {
            let (prefix, was_active) = (entry.prefix, entry.reach == entry.best);
            entry.reach = Reach::of(&prefix, host);
            entry.best = match is_default(&prefix) && accepted.contains(&prefix) {
                true => Reach::Direct,
                false => entry.best.max(entry.reach),
            };
            match (was_active, entry.reach == entry.best) {
                (true, false) => log::warn!("this host has no route to {prefix}; withdrawing it"),
                (false, true) => log::info!("announcing {prefix} again"),
                _ => continue,
            }
            changed = true;
        }
        changed
    }

    pub fn active(&self) -> Vec<IpNet> {
        self.select(true)
    }

    pub fn withdrawn(&self) -> Vec<IpNet> {
        self.select(false)
    }

    fn select(&self, active: bool) -> Vec<IpNet> {
        let chosen = (self.0.iter()).filter(|entry| (entry.reach == entry.best) == active);
        chosen.map(|entry| entry.prefix).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::nets;
    use super::*;

    #[test]
    fn a_prefix_is_withdrawn_only_while_it_lacks_a_route_that_it_once_had() {
        let mut announcements = Announcements::new(&nets("0.0.0.0/0 192.168.1.0/24 10.0.0.0/8"));
        for (routes, withdrawn) in [
            ("", ""),
            ("0.0.0.0/0 192.168.1.0/24 10.88.0.0/16", ""),
            ("0.0.0.0/0", "192.168.1.0/24"),
            ("192.168.1.0/24 ::/0", "0.0.0.0/0 10.0.0.0/8"),
            ("0.0.0.0/1 128.0.0.0/1 192.168.0.0/16", ""),
        ] {
            announcements.update(&Snapshot::with_routes(routes), &[]);
            assert_eq!(announcements.withdrawn(), nets(withdrawn), "{routes}");
        }
    }

    #[test]
    fn a_node_without_an_uplink_yields_for_good_to_a_gateway_that_it_accepts() {
        let default = nets("0.0.0.0/0");
        let mut announcements = Announcements::new(&default);
        assert!(announcements.update(&Snapshot::default(), &default));
        assert!(!announcements.update(&Snapshot::default(), &[]));
        assert_eq!(announcements.active(), []);
    }
}
