//! The host's own addresses.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

use crate::daemon::interfaces::Interface;

/// Each with the index of its interface.
#[derive(Default)]
pub(super) struct Own(Vec<(IpNet, u32)>);

impl Own {
    pub fn new(interfaces: &[Interface]) -> Self {
        let each = interfaces
            .iter()
            .flat_map(|i| i.addresses.iter().map(|net| (*net, i.index)));
        Self(each.collect())
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|(net, _)| net.addr() == address)
    }

    /// The interface by which a datagram came, for when the system does not say, as with IPv4 on
    /// macOS.
    pub fn arrival(&self, from: IpAddr, to: IpAddr) -> Option<u32> {
        let fits = |net: &IpNet| match to == Ipv4Addr::BROADCAST {
            true => net.contains(&from),
            false => to == net.addr() || to == net.broadcast(),
        };
        let (_, index) = self.0.iter().find(|(net, _)| fits(net))?;
        Some(*index)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_addresses_tell_where_a_datagram_came_in() {
        let net = |text: &str| text.parse().unwrap();
        let own = Own(vec![(net("192.0.2.1/24"), 1), (net("10.1.0.1/16"), 2)]);
        for (from, to, index) in [
            ("10.1.0.7", "10.1.255.255", Some(2)),
            ("10.1.0.7", "255.255.255.255", Some(2)),
            ("10.1.0.7", "192.0.2.1", Some(1)),
            ("203.0.113.7", "255.255.255.255", None),
        ] {
            let arrival = own.arrival(from.parse().unwrap(), to.parse().unwrap());
            assert_eq!(arrival, index, "{from} to {to}");
        }
    }
}
