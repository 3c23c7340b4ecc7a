//! The beacon, which tells a link over IPv6 how its sender is addressed in IPv4.

use std::net::Ipv4Addr;

use etherparse::{IpNumber, Ipv4Header};

use super::geneve::Base;
use super::{Malformed, Protocol};

/// In the identification field.
const SOLICITS: u16 = 1;

/// Geneve round a bare IPv4 header, so that stock decoders show both addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    pub vni: u32,
    pub address: Ipv4Addr,
    /// The last address of the sender's subnet.
    pub broadcast: Ipv4Addr,
    /// Whether a node that IPv4 does not reach should answer with its own beacon.
    pub solicits: bool,
}

impl Beacon {
    pub fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let (base, _) = Base::parse(&mut bytes)?;
        let (ip, _) = Ipv4Header::from_slice(bytes).map_err(|_| Malformed)?;
        let beacon = Self {
            vni: base.vni,
            address: ip.source.into(),
            broadcast: ip.destination.into(),
            solicits: ip.identification & SOLICITS != 0,
        };
        let is_beacon = base.control && ip.protocol == IpNumber::IPV6_NO_NEXT_HEADER;
        is_beacon.then_some(beacon).ok_or(Malformed)
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let base = Base {
            control: true,
            protocol: Protocol::Ipv4 as u16,
            vni: self.vni,
        };
        let mut ip = Ipv4Header {
            total_len: Ipv4Header::MIN_LEN_U16,
            identification: if self.solicits { SOLICITS } else { 0 },
            time_to_live: 1,
            protocol: IpNumber::IPV6_NO_NEXT_HEADER,
            source: self.address.octets(),
            destination: self.broadcast.octets(),
            ..Ipv4Header::default()
        };
        ip.header_checksum = ip.calc_header_checksum();
        let mut bytes = Vec::new();
        base.write(&mut bytes);
        bytes.extend(ip.to_bytes());
        bytes
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_beacon_reads_back_and_no_part_of_one_does(
            vni in 0..1_u32 << 24, address: u32, broadcast: u32, solicits: bool, cut in 0..28_usize,
        ) {
            let (address, broadcast) = (address.into(), broadcast.into());
            let beacon = Beacon { vni, address, broadcast, solicits };
            prop_assert_eq!(Beacon::parse(&beacon.to_bytes()), Ok(beacon));
            prop_assert_eq!(Beacon::parse(&beacon.to_bytes()[..cut]), Err(Malformed));
        }
    }
}
