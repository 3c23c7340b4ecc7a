//! `ukai up` with neither `--key-file` nor `--open`, which uses the stored membership.

use std::sync::Arc;

use ipnet::IpNet;

use super::Args;
use crate::cli::Failure;
use crate::daemon::members::Store;
use crate::router::Config;

/// The roster settles a member's names and address, so flags may repeat them but not differ.
pub(super) fn apply(args: &Args, mut config: Config) -> Result<Config, Failure> {
    let membership = Store::new(args.state_dir.as_deref()).load();
    let membership = membership.map_err(Failure::failed)?.ok_or_else(|| {
        Failure::usage(
            "say who may join; give --key-file FILE with a key from `ukai keygen`, or --open to let \
             anyone in, or first run `ukai create` or `ukai join`",
        )
    })?;
    if membership.expelled {
        log::warn!("this node has been expelled; it needs a new invitation to come back");
    }
    config.set_membership(Arc::new(membership));
    let differs = |flag: &Option<String>, own: &str| {
        flag.as_ref()
            .is_some_and(|given| given.to_lowercase() != own.to_lowercase())
    };
    let address = args.address.iter().find(|address| address.addr().is_ipv4());
    let (flag, own) = if differs(&args.network, &config.network) {
        ("--network", config.network)
    } else if differs(&args.name, &config.name) {
        ("--name", config.name)
    } else if args
        .prefix
        .is_some_and(|prefix| prefix != config.address.trunc())
    {
        ("--prefix", config.address.trunc().to_string())
    } else if address.is_some_and(|&address| address != IpNet::V4(config.address)) {
        ("--address", config.address.to_string())
    } else {
        return Ok(config);
    };
    Err(Failure::usage(format!(
        "in a member network the roster decides {flag}, which here is {own}; leave {flag} out"
    )))
}
