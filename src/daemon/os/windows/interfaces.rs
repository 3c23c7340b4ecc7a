//! The list of interfaces.

use std::{io, ptr, slice};

use windows_sys::Win32::NetworkManagement::IpHelper::{
    FreeMibTable, GetIfTable2, IF_TYPE_ETHERNET_CSMACD, IF_TYPE_IEEE80211, MIB_IF_ROW2,
};
use windows_sys::Win32::NetworkManagement::Ndis::IfOperStatusUp;

use super::check;
use crate::daemon::interfaces::Interface;

/// The flag of a driver's layer over an adapter, which is listed as if it were another.
const FILTER: u8 = 1 << 1;
/// How VPNs and hypervisors describe adapters that pass for Ethernet, under names like "Ethernet 2".
const PRETENDERS: [&str; 4] = ["TAP-", "VirtualBox", "VMware Virtual", "ZeroTier"];

/// Every interface, without its addresses.
pub(in crate::daemon) fn interfaces() -> io::Result<Vec<Interface>> {
    let mut table = ptr::null_mut();
    // SAFETY: the call writes one pointer.
    check(unsafe { GetIfTable2(&raw mut table) })?;
    // SAFETY: the table has as many rows as it says, and none is borrowed when it is freed.
    unsafe {
        let first = (&raw const (*table).Table).cast::<MIB_IF_ROW2>();
        let rows = slice::from_raw_parts(first, (*table).NumEntries as usize);
        let interfaces = rows.iter().filter_map(describe).collect();
        FreeMibTable(table.cast());
        Ok(interfaces)
    }
}

fn describe(row: &MIB_IF_ROW2) -> Option<Interface> {
    let description = text(&row.Description);
    let pretends = PRETENDERS.iter().any(|name| description.starts_with(name));
    (row.InterfaceAndOperStatusFlags._bitfield & FILTER == 0).then(|| Interface {
        name: text(&row.Alias),
        index: row.InterfaceIndex,
        mtu: row.Mtu as usize,
        up: row.OperStatus == IfOperStatusUp,
        shared: matches!(row.Type, IF_TYPE_ETHERNET_CSMACD | IF_TYPE_IEEE80211) && !pretends,
        ..Interface::default()
    })
}

fn text(units: &[u16]) -> String {
    String::from_utf16_lossy(units.split(|unit| *unit == 0).next().unwrap_or_default())
}
