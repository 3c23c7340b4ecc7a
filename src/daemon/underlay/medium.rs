//! A medium: one interface in one IP family, where a broadcast reaches the neighbours.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};

use ipnet::{IpNet, Ipv4Net};

use crate::base::InterfaceId;
use crate::daemon::interfaces::Interface;

/// All nodes on the link, which is where nodes without IPv4 broadcast.
pub(super) const ALL_NODES: Ipv6Addr = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 1);
/// Where nodes broadcast that use IPv6 besides IPv4: "ukai" in ASCII, with the high bit that
/// RFC 3307 §4.3 asks for.
pub(super) const FALLBACK: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0xf56b, 0x6169);
/// Where beacons go.
pub(super) const BEACONS: Ipv6Addr = Ipv6Addr::new(0xff12, 0, 0, 0, 0, 0, 0xf56b, 0x616a);
/// On an IPv6-only network, every host that translates IPv4 has an address in here, and none is on
/// the link (RFC 7335).
const TRANSLATOR: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(192, 0, 0, 0), 29);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Medium {
    pub name: String,
    pub index: u32,
    pub local: SocketAddr,
    pub max_datagram: usize,
}

impl Medium {
    /// With the address that it uses, and that address's prefix length.
    pub fn ipv4(interface: &Interface, port: u16) -> Option<(Self, Ipv4Net)> {
        let usable = interface.addresses.iter().filter_map(|net| match net {
            IpNet::V4(net) if !TRANSLATOR.contains(&net.addr()) => Some(*net),
            _ => None,
        });
        // A self-assigned address often stays on beside a leased one.
        let net = usable.min_by_key(|net| net.addr().is_link_local())?;
        Some((Self::new(interface, (net.addr(), port).into(), 28), net))
    }

    pub fn ipv6(interface: &Interface, port: u16) -> Option<Self> {
        let usable = interface.addresses.iter().filter_map(|net| match net {
            IpNet::V6(net) => Some(net.addr()),
            IpNet::V4(_) => None,
        });
        let address = usable.min_by_key(|address| !address.is_unicast_link_local())?;
        let scope = u32::from(address.is_unicast_link_local()) * interface.index;
        let local = SocketAddrV6::new(address, port, 0, scope);
        Some(Self::new(interface, local.into(), 48))
    }

    fn new(interface: &Interface, local: SocketAddr, headers: usize) -> Self {
        Self {
            name: interface.name.clone(),
            index: interface.index,
            local,
            max_datagram: interface.mtu.min(u16::MAX.into()).saturating_sub(headers),
        }
    }

    pub fn id(&self) -> InterfaceId {
        medium_id(self.index, self.local.ip())
    }

    /// The mesh's port at `address`, on this link.
    pub fn endpoint(&self, address: IpAddr) -> SocketAddr {
        match address {
            IpAddr::V4(_) => (address, self.local.port()).into(),
            IpAddr::V6(v6) => SocketAddrV6::new(v6, self.local.port(), 0, self.index).into(),
        }
    }
}

/// The router's name for the medium of an interface and of the family of `address`.
pub(in crate::daemon) fn medium_id(index: u32, address: IpAddr) -> InterfaceId {
    InterfaceId(index << 1 | u32::from(address.is_ipv6()))
}
