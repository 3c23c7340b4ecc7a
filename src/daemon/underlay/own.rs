//! The host's own addresses.

use std::net::IpAddr;

use ipnet::IpNet;

use crate::daemon::interfaces::Interface;

#[derive(Default)]
pub(super) struct Own(Vec<IpAddr>);

impl Own {
    pub fn new(interfaces: &[Interface]) -> Self {
        let all = interfaces.iter().flat_map(|i| &i.addresses);
        Self(all.map(IpNet::addr).collect())
    }

    pub fn contains(&self, address: IpAddr) -> bool {
        self.0.contains(&address)
    }
}
