//! Which announced prefixes would take over the host's Internet traffic, and so need
//! `--accept-default-route`.
//!
//! All announcements are judged together, because one member can split a claim into any number of
//! prefixes and speak as any number of nodes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use super::is_default;
use crate::daemon::control::protocol::HoldReason;

/// Space that is not the Internet's: RFC 1918, RFC 6598 and RFC 4193.
const PRIVATE: [IpNet; 5] = [
    ipv4(10, 0, 8),
    ipv4(100, 64, 10),
    ipv4(172, 16, 12),
    ipv4(192, 168, 16),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xfc00, 0, 0, 0, 0, 0, 0, 0)), 7),
];

const fn ipv4(a: u8, b: u8, length: u8) -> IpNet {
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(a, b, 0, 0)), length)
}

fn is_public(prefix: &IpNet) -> bool {
    !PRIVATE.iter().any(|private| private.contains(prefix))
}

pub(super) struct Consent<'a> {
    /// For IPv4 and for IPv6, the length up to which public prefixes need consent.
    widest: [u8; 2],
    resolvers: &'a [IpAddr],
}

impl<'a> Consent<'a> {
    /// Without consent, public prefixes must add up to less than an IPv4 /7 and an IPv6 /19, which
    /// is more than any one organisation holds. Beyond that the widest go first, and all of one
    /// length together, so that no small site loses its route to a greedy member.
    pub fn new(announced: &[IpNet], resolvers: &'a [IpAddr]) -> Self {
        let widest = [(true, 7), (false, 19)].map(|(ipv4, limit)| {
            let counts =
                |net: &&IpNet| net.addr().is_ipv4() == ipv4 && is_public(net) && !is_default(net);
            let mut lengths: Vec<_> = announced
                .iter()
                .filter(counts)
                .map(IpNet::prefix_len)
                .collect();
            lengths.sort_unstable();
            let share = |length: u8| 0.5_f64.powi(length.into());
            let mut total = 0.0;
            let exceeds = |length: &u8| {
                total += share(*length);
                total >= share(limit)
            };
            lengths.into_iter().rev().find(exceeds).unwrap_or(0)
        });
        Self { widest, resolvers }
    }

    /// Why `prefix` needs consent, if it does.
    pub fn reason(&self, prefix: &IpNet) -> Option<HoldReason> {
        let is_taken =
            |resolver: &IpAddr| prefix.contains(resolver) && is_public(&(*resolver).into());
        if is_default(prefix) {
            Some(HoldReason::DefaultRoute)
        } else if is_public(prefix)
            && prefix.prefix_len() <= self.widest[usize::from(prefix.addr().is_ipv6())]
        {
            Some(HoldReason::PublicSpace)
        } else {
            (self.resolvers.iter().any(is_taken)).then_some(HoldReason::Resolver)
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::nets;
    use super::*;

    fn held(announced: &[IpNet]) -> Vec<IpNet> {
        let resolvers = ["198.51.100.53", "10.1.0.53"].map(|a| a.parse().unwrap());
        let consent = Consent::new(announced, &resolvers);
        let needs = |net: &&IpNet| consent.reason(net).is_some();
        announced.iter().filter(needs).copied().collect()
    }

    #[test]
    fn sites_pass_and_the_internet_in_any_disguise_does_not() {
        let sites = "10.0.0.0/8 172.16.0.0/12 fc00::/7 203.0.113.0/24 2001:db8::/32";
        assert_eq!(held(&nets(&format!("{sites} 44.0.0.0/8"))), []);
        for greedy in [
            "0.0.0.0/0 0.0.0.0/1 64.0.0.0/2 ::/0 2000::/3",
            "1.0.0.0/8 2.0.0.0/8",
            "2600::/12",
            "198.51.100.0/24 198.51.100.53/32",
        ] {
            assert_eq!(held(&nets(&format!("{sites} {greedy}"))), nets(greedy));
        }
    }

    proptest! {
        #[test]
        fn what_passes_is_less_than_two_public_blocks(
            prefixes in prop::collection::vec((any::<u32>(), 8..14_u8), 0..200),
        ) {
            let net = |(bits, length)| IpNet::new_assert(Ipv4Addr::from_bits(bits).into(), length);
            let announced: Vec<_> = prefixes.into_iter().map(|p| net(p).trunc()).collect();
            let held = held(&announced);
            let passed = announced.iter().filter(|net| is_public(net) && !held.contains(net));
            let addresses: u64 = passed.map(|net| 1 << (32 - net.prefix_len())).sum();
            prop_assert!(addresses < 2 << 24);
        }
    }
}
