//! The TUN device with its addresses.

use std::sync::Arc;

use ipnet::IpNet;
use mio::{Registry, Waker};

use super::interfaces::Interface;
use super::os::Tun;
use super::{Error, Settings};

/// Makes the device. It lives as long as its descriptor, and its addresses and routes with it, so
/// no way of ending leaves anything behind.
pub(super) fn open(
    settings: &Settings,
    registry: &Registry,
    waker: &Arc<Waker>,
) -> Result<Tun, Error> {
    Tun::open(settings.tun.as_deref(), settings.offload, registry, waker)
}

pub(super) fn assign_addresses(tun: &Tun, settings: &Settings) -> Result<(), Error> {
    let automatic6 = settings.router.address6().into();
    for address in addresses(settings) {
        let Err(error) = tun.add_address(address) else {
            continue;
        };
        let cause = format!("cannot give {} the address {address}: {error}", tun.name());
        if address != automatic6 {
            return Err(Error::new(cause, "choose another --address"));
        }
        log::warn!("{cause}; turn IPv6 on if programs need it in the overlay");
    }
    Ok(())
}

/// Puts back what the device lost, as it loses its IPv6 addresses when someone sets it down and up.
pub(super) fn restore_addresses(tun: &Tun, settings: &Settings, state: &Interface) {
    let lost = |address: &IpNet| state.up && !state.addresses.contains(address);
    for address in addresses(settings).filter(lost) {
        if let Err(error) = tun.add_address(address) {
            log::debug!("cannot restore the address {address}: {error}");
        }
    }
}

pub(super) fn addresses(settings: &Settings) -> impl Iterator<Item = IpNet> {
    let config = &settings.router;
    let own = [config.address.into(), config.address6().into()];
    own.into_iter().chain(config.aliases.iter().copied())
}
