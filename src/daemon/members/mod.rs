//! What a member network needs of the system: a stored membership, the founder's commands, and a
//! socket to join by.

mod join;
mod service;
mod store;

use ipnet::Ipv4Net;

pub(crate) use join::{Join, join};
pub(super) use service::Service;
pub(crate) use service::{Invited, MemberInfo};
pub(crate) use store::Store;
#[cfg(fuzzing)]
pub(crate) use store::decode;

use super::{Error, entropy};
use crate::members::{Entropy, Membership};

/// Founds a network, with this machine as its only member.
pub(crate) fn create(
    store: &mut Store,
    network: &str,
    name: &str,
    overlay: Ipv4Net,
) -> Result<Membership, Error> {
    store.check_vacant()?;
    let membership = Membership::found(network, name, overlay, &mut Entropy::new(entropy()?));
    store.save(&membership)?;
    Ok(membership)
}
