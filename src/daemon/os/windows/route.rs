//! Routes and forwarding.

use ipnet::IpNet;
use route_manager::Route;

use super::address;

pub(in crate::daemon) const FORWARDING_CURE: &str = "run `Set-NetIPInterface -Forwarding Enabled -InterfaceAlias NAME` for ukai's device and for the interface to those networks";

/// The device's own metric puts its routes behind those of other interfaces.
pub(in crate::daemon) fn route(prefix: IpNet, device: u32) -> Route {
    Route::new(prefix.addr(), prefix.prefix_len())
        .with_if_index(device)
        .with_metric(0)
}

/// Every route serves all sockets.
pub(in crate::daemon) fn is_scoped(_: &Route) -> bool {
    false
}

/// Whether the host passes on packets that come out of the TUN, if it can be told.
pub(in crate::daemon) fn forwards(ipv4: bool, tun: u32) -> Option<bool> {
    Some(address::settings(tun, ipv4).ok()?.ForwardingEnabled)
}
