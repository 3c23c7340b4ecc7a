//! The multicast groups that the kernel lists for a device.

use std::fs;
use std::net::{IpAddr, Ipv6Addr};

pub(in crate::daemon) fn joined_groups(device: u32) -> Vec<IpAddr> {
    let read = |name| fs::read(format!("/proc/self/net/{name}")).unwrap_or_default();
    let (ipv4, ipv6) = (read("igmp"), read("igmp6"));
    parse(
        &String::from_utf8_lossy(&ipv4),
        &String::from_utf8_lossy(&ipv6),
        device,
    )
}

/// In `igmp`, a line that starts with a device's index heads its groups, which are indented. In
/// `igmp6`, each line has the index, the name and a group.
fn parse(igmp: &str, igmp6: &str, device: u32) -> Vec<IpAddr> {
    let is_ours = |line: &str| line.split_whitespace().next() == Some(&device.to_string());
    let section = igmp
        .lines()
        .skip_while(|line| line.starts_with('\t') || !is_ours(line));
    let ipv4 = section.skip(1).map_while(|line| {
        let group = line.strip_prefix('\t')?.split_whitespace().next()?;
        Some(IpAddr::from(
            u32::from_str_radix(group, 16).ok()?.to_ne_bytes(),
        ))
    });
    let ipv6 = igmp6
        .lines()
        .filter(|line| is_ours(line))
        .filter_map(|line| {
            let group = u128::from_str_radix(line.split_whitespace().nth(2)?, 16).ok()?;
            Some(IpAddr::from(Ipv6Addr::from_bits(group)))
        });
    ipv4.chain(ipv6).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_groups_of_the_device_are_listed() {
        let group = |last| {
            format!(
                "\t\t\t\t{:08X}     1 0:00000000\t\t0\n",
                u32::from_ne_bytes([239, 1, 2, last])
            )
        };
        let igmp = format!(
            "Idx\tDevice    : Count Querier\n1\tlo : 1 V3\n{}12\tukai0 : 1 V3\n{}13\teth0 : 1 V3\n{}",
            group(1),
            group(2),
            group(3),
        );
        let igmp6 = "1    lo    ff020000000000000000000000000001 1 0000000C 0\n\
                     12   ukai0 ff150000000000000000000000000007 1 00000004 0\n";
        assert_eq!(
            format!("{:?}", parse(&igmp, igmp6, 12)),
            "[239.1.2.2, ff15::7]"
        );
    }
}
