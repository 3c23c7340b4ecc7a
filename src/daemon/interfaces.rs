//! The host's interfaces, and which of them carry the mesh.

use std::io;

use if_addrs::IfAddr;
use ipnet::IpNet;

use super::control::protocol::Overlap;
use super::{Error, os};

/// How the names of container bridges, hypervisors' networks and other VPNs begin, where they look
/// like Ethernet otherwise. `veth` is not here: inside a container it is the way out.
const VIRTUAL: &[&str] = &[
    "docker",
    "podman",
    "cni",
    "virbr",
    "lxcbr",
    "lxdbr",
    "incusbr",
    "mpqemubr",
    "cali",
    "cilium",
    "flannel",
    "weave",
    "vboxnet",
    "vmnet",
    "zt",
    "feth",
    "awdl",
    "llw",
    "anpi",
    "bridge10",
    "vEthernet (Default",
    "vEthernet (WSL",
    "VirtualBox",
    "VMware",
    "ZeroTier",
];

#[derive(Clone, Debug, Default)]
pub(super) struct Interface {
    pub name: String,
    pub index: u32,
    pub mtu: usize,
    pub up: bool,
    /// Whether the system takes it for a shared medium: no loopback, tunnel or port of a bridge.
    pub shared: bool,
    /// Whether it is known to be a VPN's.
    pub tunnel: bool,
    /// Whether it has retry counters.
    pub radio: bool,
    /// Its addresses, each with its prefix length.
    pub addresses: Vec<IpNet>,
}

impl Interface {
    /// `named` is what `--interface` gave.
    pub fn is_chosen(&self, named: &[String]) -> bool {
        if !named.is_empty() {
            return named.contains(&self.name);
        }
        // Docker's `br-` and twelve hexadecimal digits, unlike OpenWrt's `br-lan`.
        let docker = self
            .name
            .strip_prefix("br-")
            .is_some_and(|id| id.len() == 12 && id.bytes().all(|c| c.is_ascii_hexdigit()));
        self.shared && !docker && !VIRTUAL.iter().any(|start| self.name.starts_with(start))
    }
}

pub(super) fn list() -> io::Result<Vec<Interface>> {
    let mut interfaces = os::interfaces()?;
    for entry in if_addrs::get_if_addrs()? {
        let length = match &entry.addr {
            IfAddr::V4(address) => address.prefixlen,
            IfAddr::V6(address) => address.prefixlen,
        };
        if let Some(owner) = interfaces.iter_mut().find(|i| Some(i.index) == entry.index) {
            owner.addresses.extend(IpNet::new(entry.ip(), length));
        }
    }
    Ok(interfaces)
}

/// A name that is wrong at the start is most likely a slip. Later it may come and go.
pub(super) fn check_exist(named: &[String], interfaces: &[Interface]) -> Result<(), Error> {
    let present: Vec<_> = interfaces.iter().map(|i| i.name.as_str()).collect();
    match named.iter().find(|name| !present.contains(&name.as_str())) {
        None => Ok(()),
        Some(name) => Err(Error::new(
            format!("there is no interface {name:?}"),
            format!(
                "name one of {}, or leave --interface out",
                present.join(", ")
            ),
        )),
    }
}

pub(super) fn networks(interfaces: &[Interface]) -> impl Iterator<Item = (&Interface, IpNet)> {
    interfaces
        .iter()
        .flat_map(|i| i.addresses.iter().map(move |net| (i, net.trunc())))
}

/// The first local network that `collides` with `prefix`.
pub(super) fn overlap(
    interfaces: &[Interface],
    prefix: IpNet,
    collides: impl Fn(&IpNet) -> bool,
) -> Option<Overlap> {
    let (interface, local) = networks(interfaces).find(|(_, local)| collides(local))?;
    Some(Overlap {
        prefix,
        interface: interface.name.clone(),
        local,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn container_bridges_are_used_only_when_named() {
        let interface = |name: &str| Interface {
            name: name.into(),
            shared: true,
            ..Interface::default()
        };
        for name in ["wlan0", "veth0", "br0", "br-lan", "Wi-Fi"] {
            assert!(interface(name).is_chosen(&[]), "{name}");
            assert!(!interface(name).is_chosen(&["eth9".into()]), "{name}");
        }
        for name in ["docker0", "br-3f2a9c81d0e4", "virbr0", "vEthernet (WSL)"] {
            assert!(!interface(name).is_chosen(&[]), "{name}");
            assert!(interface(name).is_chosen(&[name.into()]), "{name}");
        }
    }

    #[test]
    fn the_system_lists_loopback_and_it_is_skipped() {
        let interfaces = list().unwrap();
        let (loopback, _) = networks(&interfaces)
            .find(|(_, net)| net.addr().is_loopback())
            .unwrap();
        assert!(!loopback.is_chosen(&[]));
    }
}
