//! Policy rules. While a default route through the mesh is in use, `ip rule` shows:
//!
//! ```text
//! 32763: from ADDRESS lookup main                  for each of the host's other addresses
//! 32764: from all lookup main suppress_prefixlength 0
//! 32765: not from all fwmark 0x17c1 lookup 6081
//! ```
//!
//! The first lets the host answer by its own uplink, and so passes a strict reverse path check. The
//! second keeps every route but the default one. The third takes all else except the underlay.
//!
//! The rules follow from the route tables alone, so that daemons on one host agree on them, and a
//! new one can clear up after one that was killed.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use neli::consts::nl::NlmF;
use neli::consts::rtnl::{RtAddrFamily, Rta, Rtm, Rtn};
use neli::rtnl::Rtmsg;

use super::netlink::octets;
use super::route::{Message, attribute, number, prefix};
use crate::daemon::routes::{HostRoute, Policy, Table};

/// On the underlay's sockets. It has none of the bits that Kubernetes and Tailscale test.
pub(super) const MARK: u32 = 6081;
pub(super) const TABLE: u32 = 6081;
/// Tells ukai's rules from all others. iproute2 lists no routing daemon with this number.
const PROTOCOL: u8 = 117;
const MAIN: u32 = libc::RT_TABLE_MAIN as u32;
/// The last priority ahead of the main table's rule, so that any other VPN's rules come first.
const LAST: u32 = 32_765;
/// Of each of the two kinds that name an address. The kernel walks the rules for every look-up.
const MAX_RULES: usize = 256;

// From linux/fib_rules.h.
const FRA_PRIORITY: u16 = 6;
const FRA_FWMARK: u16 = 10;
const FRA_SUPPRESS_PREFIXLEN: u16 = 14;
const FRA_PROTOCOL: u16 = 21;
const FIB_RULE_INVERT: u32 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Rule {
    priority: u32,
    /// With a length of 0 it gives only the family.
    to: IpNet,
    from: Option<IpAddr>,
    table: u32,
    /// Routes of this length or less are passed over.
    suppress: Option<u32>,
}

impl Rule {
    fn main(priority: u32, to: IpNet) -> Self {
        Self {
            priority,
            to,
            from: None,
            table: MAIN,
            suppress: None,
        }
    }

    /// With whether it is ukai's.
    fn parse(rule: &Rtmsg) -> Option<(Self, bool)> {
        let from = prefix(rule, Rta::Src, *rule.rtm_src_len())?;
        let parsed = Self {
            priority: number(rule, FRA_PRIORITY.into()).unwrap_or(0),
            to: prefix(rule, Rta::Dst, *rule.rtm_dst_len())?,
            from: (from.prefix_len() > 0).then(|| from.addr()),
            table: number(rule, Rta::Table).unwrap_or(0),
            suppress: number(rule, FRA_SUPPRESS_PREFIXLEN.into()).filter(|&n| n != u32::MAX),
        };
        let protocol = attribute(rule, FRA_PROTOCOL.into());
        Some((parsed, protocol == Some(&[PROTOCOL])))
    }

    fn message(&self) -> Message {
        let mut message = Message::to(self.to)
            .with(FRA_PRIORITY.into(), self.priority)
            .with(Rta::Table, self.table);
        // FR_ACT_TO_TBL has the same number.
        message.kind = Rtn::Unicast;
        message
            .attributes
            .push((FRA_PROTOCOL.into(), vec![PROTOCOL]));
        if let Some(from) = self.from {
            message.source_len = IpNet::from(from).prefix_len();
            message.attributes.push((Rta::Src, octets(from).1));
        }
        if let Some(length) = self.suppress {
            message = message.with(FRA_SUPPRESS_PREFIXLEN.into(), length);
        }
        if self.table == TABLE {
            message.flags = FIB_RULE_INVERT;
            message = message.with(FRA_FWMARK.into(), MARK);
        }
        message
    }
}

fn list() -> io::Result<Vec<(Rule, bool)>> {
    Message::new(RtAddrFamily::Unspecified).send(Rtm::Getrule, NlmF::DUMP, Rule::parse)
}

/// Before Linux 4.17 a rule has no protocol, and ukai could not tell its own.
pub(super) fn are_supported() -> bool {
    let has_protocol = |rule: &Rtmsg| attribute(rule, FRA_PROTOCOL.into()).map(drop);
    let rules = Message::new(RtAddrFamily::Inet).send(Rtm::Getrule, NlmF::DUMP, has_protocol);
    rules.is_ok_and(|rules| !rules.is_empty())
}

pub(super) fn set(policy: &Policy<'_>) -> io::Result<()> {
    let (own, foreign): (Vec<_>, Vec<_>) = list()?.into_iter().partition(|(_, own)| *own);
    let own: BTreeSet<_> = own.into_iter().map(|(rule, _)| rule).collect();
    let mut wanted = BTreeSet::new();
    for any in [
        IpAddr::from(Ipv4Addr::UNSPECIFIED),
        Ipv6Addr::UNSPECIFIED.into(),
    ] {
        let all = IpNet::new_assert(any, 0);
        let foreign = foreign.iter().map(|(rule, _)| rule);
        let foreign = foreign.filter(|rule| all.contains(&rule.to) && rule.priority > 0);
        let first = foreign.map(|rule| rule.priority).min().unwrap_or(LAST);
        wanted.extend(for_default_routes(policy, all));
        wanted.extend(for_hidden_routes(policy, all, first - 1));
    }
    // Another daemon keeps the rules for its own routes.
    let is_siblings = |rule: &Rule| {
        let is_for = |route: &HostRoute| route.prefix == rule.to && route.table == Table::Main;
        rule.to.prefix_len() > 0 && policy.others.iter().any(is_for)
    };
    // In order of priority, the rule that selects the mesh comes last and goes first.
    for rule in wanted.difference(&own) {
        log::debug!("add {rule:?}");
        match rule.message().command(Rtm::Newrule, NlmF::CREATE) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            outcome => outcome?,
        }
    }
    for rule in (own.iter().rev()).filter(|rule| !wanted.contains(rule) && !is_siblings(rule)) {
        log::debug!("delete {rule:?}");
        rule.message().command(Rtm::Delrule, NlmF::empty())?;
    }
    Ok(())
}

/// The rules above, for the family of `all`.
fn for_default_routes(policy: &Policy<'_>, all: IpNet) -> Vec<Rule> {
    let others = || (policy.others.iter()).filter(|route| all.contains(&route.prefix));
    let sibling = others().find(|route| route.table == Table::Mesh);
    if sibling.is_none() && !policy.defaults.iter().any(|net| all.contains(net)) {
        return Vec::new();
    }
    let addresses = others()
        .filter(|route| route.table == Table::Local && route.delivers)
        .filter(|route| route.prefix.prefix_len() == all.max_prefix_len())
        .filter(|route| sibling.is_none_or(|sibling| sibling.device != route.device))
        .map(|route| route.prefix.addr())
        .filter(|address| match address {
            IpAddr::V4(v4) => !v4.is_loopback(),
            IpAddr::V6(v6) => !v6.is_loopback() && !v6.is_unicast_link_local(),
        });
    let own_uplink = addresses.take(MAX_RULES).map(|address| Rule {
        from: Some(address),
        ..Rule::main(LAST - 2, all)
    });
    let narrower = Rule {
        suppress: Some(0),
        ..Rule::main(LAST - 1, all)
    };
    let mesh = Rule {
        table: TABLE,
        ..Rule::main(LAST, all)
    };
    own_uplink.chain([narrower, mesh]).collect()
}

/// Rules ahead of another VPN's, that let the mesh's own prefixes through and nothing wider.
fn for_hidden_routes(policy: &Policy<'_>, all: IpNet, priority: u32) -> impl Iterator<Item = Rule> {
    let hidden = (policy.hidden.iter()).filter(move |net| all.contains(*net));
    hidden.take(MAX_RULES).map(move |net| Rule {
        suppress: Some(net.prefix_len().saturating_sub(1).into()),
        ..Rule::main(priority, *net)
    })
}
