//! Addresses and IP settings of an interface.

use std::io;
use std::net::IpAddr;

use ipnet::IpNet;
use windows_sys::Win32::Foundation::ERROR_OBJECT_ALREADY_EXISTS;
use windows_sys::Win32::NetworkManagement::IpHelper::{
    CreateUnicastIpAddressEntry, GetIpInterfaceEntry, InitializeUnicastIpAddressEntry,
    MIB_IPINTERFACE_ROW, MIB_UNICASTIPADDRESS_ROW, SetIpInterfaceEntry,
};
use windows_sys::Win32::Networking::WinSock::{
    AF_INET, AF_INET6, IpDadStatePreferred, RouterDiscoveryDisabled,
};

use super::check;
use crate::router::MTU;

/// Behind every real interface. Wintun claims such a speed that it would otherwise come first, and
/// take the LAN's multicast and broadcast.
const METRIC: u32 = 5000;

/// An interface's settings for one IP family.
pub(super) fn settings(device: u32, ipv4: bool) -> io::Result<MIB_IPINTERFACE_ROW> {
    let mut row = MIB_IPINTERFACE_ROW {
        Family: if ipv4 { AF_INET } else { AF_INET6 },
        InterfaceIndex: device,
        ..Default::default()
    };
    // SAFETY: the pointer is to a writable row.
    check(unsafe { GetIpInterfaceEntry(&raw mut row) })?;
    Ok(row)
}

/// Makes an interface fit for the overlay in one IP family.
pub(super) fn prepare(device: u32, ipv4: bool) -> io::Result<()> {
    let mut row = MIB_IPINTERFACE_ROW {
        NlMtu: MTU as u32,
        UseAutomaticMetric: false,
        Metric: METRIC,
        DadTransmits: 0,
        RouterDiscoveryBehavior: RouterDiscoveryDisabled,
        // IPv4 reports a value here that it refuses to take back.
        SitePrefixLength: 0,
        ..settings(device, ipv4)?
    };
    // SAFETY: the pointer is to a whole row.
    check(unsafe { SetIpInterfaceEntry(&raw mut row) })
}

/// Adds an address that can be used at once. The route to its subnet comes with it.
pub(super) fn add(device: u32, address: IpNet) -> io::Result<()> {
    let mut row = MIB_UNICASTIPADDRESS_ROW::default();
    // SAFETY: the pointer is to a writable row.
    unsafe { InitializeUnicastIpAddressEntry(&raw mut row) };
    row.InterfaceIndex = device;
    row.OnLinkPrefixLength = address.prefix_len();
    row.DadState = IpDadStatePreferred;
    match address.addr() {
        IpAddr::V4(address) => {
            row.Address.Ipv4.sin_family = AF_INET;
            row.Address.Ipv4.sin_addr.S_un.S_addr = u32::from_ne_bytes(address.octets());
        }
        IpAddr::V6(address) => {
            row.Address.Ipv6.sin6_family = AF_INET6;
            row.Address.Ipv6.sin6_addr.u.Byte = address.octets();
        }
    }
    // SAFETY: the pointer is to a whole row.
    match unsafe { CreateUnicastIpAddressEntry(&raw const row) } {
        ERROR_OBJECT_ALREADY_EXISTS => Ok(()),
        status => check(status),
    }
}
