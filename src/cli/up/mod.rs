//! `ukai up`.

pub(super) mod config_file;
mod flags;
#[cfg(any(windows, test))]
mod log_queue;
mod membership;
pub(super) mod values;

use std::collections::BTreeSet;

use ipnet::{IpNet, Ipv4Net};

use super::{Failure, key_file};
use crate::daemon::{self, Settings};
use crate::router::{Config, MAX_ALIASES, MAX_ANNOUNCED, MAX_NAME};
pub(super) use flags::Args;

/// Each name has a thread that looks it up, and each peer gets a copy of every broadcast.
const MAX_PEERS: usize = 64;

pub(super) fn run(mut args: Args) -> Result<(), Failure> {
    let filter = env_logger::Env::default().default_filter_or("warn,ukai=info");
    let mut logger = env_logger::Builder::from_env(filter);
    #[cfg(windows)]
    let _drain = log_queue::LogQueue::spawn(std::io::stderr()).map(|(queue, drain)| {
        logger.target(env_logger::Target::Pipe(Box::new(queue)));
        drain
    });
    logger.format_target(false).init();
    daemon::forbid_core_dumps();
    if let Some(path) = &args.config {
        let file = config_file::read(path)?;
        if args.open && file.key_file.is_some() {
            log::warn!(
                "--open overrides the key-file in {path:?}: anyone may join, and nothing is encrypted"
            );
        }
        args = args.or(file);
    }
    daemon::run(settings(args)?).map_err(Failure::failed)
}

fn settings(args: Args) -> Result<Settings, Failure> {
    at_most(MAX_PEERS, "--peer", args.peer.len())?;
    Ok(Settings {
        router: router_config(&args)?,
        interfaces: args.interface,
        peers: args.peer,
        port: args.port.unwrap_or(daemon::DEFAULT_PORT),
        tun: args.tun,
        socket: args.socket,
        state_dir: args.state_dir,
        metrics_listen: args.metrics_listen,
        dns: args.dns.unwrap_or(true),
        offload: args.offload.unwrap_or(true),
        accept_default_route: args.accept_default_route.unwrap_or(false),
    })
}

fn router_config(args: &Args) -> Result<Config, Failure> {
    let own = args.address.iter().find_map(|address| match address {
        IpNet::V4(address) => Some(*address),
        IpNet::V6(_) => None,
    });
    let overlay = args.prefix.unwrap_or(values::DEFAULT_PREFIX);
    let address = own.unwrap_or_else(|| values::first_host(overlay));
    let mut config = Config::new(address.addr(), address.prefix_len()).map_err(Failure::usage)?;
    config.automatic_address = own.is_none();
    let is_alias =
        |alias: &&IpNet| Some(alias.addr()) != own.as_ref().map(Ipv4Net::addr).map(Into::into);
    config.aliases = distinct(args.address.iter().filter(is_alias));
    config.announce = distinct(&args.announce);
    at_most(MAX_ALIASES + 1, "--address", config.aliases.len() + 1)?;
    at_most(MAX_ANNOUNCED, "--announce", config.announce.len())?;
    config.name = args.name.clone().unwrap_or_else(|| {
        let host = daemon::host_name();
        host[..host.floor_char_boundary(MAX_NAME)].to_owned()
    });
    config.network = args.network.clone().unwrap_or(config.network);
    config.accept_callers = args.accept_callers.unwrap_or(config.accept_callers);
    config.detour = args.detour.unwrap_or(config.detour);
    config.lmr = args.lmr.map_or(config.lmr, |lmr| lmr.0);
    config.willingness = args.willingness.unwrap_or(config.willingness);
    match (&args.key_file, args.open) {
        (Some(path), _) => Ok(config.with_key(key_file::read(path)?)),
        (None, true) => Ok(config),
        (None, false) => membership::apply(args, config),
    }
}

fn distinct<'a>(prefixes: impl IntoIterator<Item = &'a IpNet>) -> Vec<IpNet> {
    BTreeSet::from_iter(prefixes).into_iter().copied().collect()
}

fn at_most(limit: usize, flag: &str, given: usize) -> Result<(), Failure> {
    match given <= limit {
        true => Ok(()),
        false => Err(Failure::usage(format!(
            "{flag} is given {given} times; give it at most {limit}"
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn config(line: &str) -> Result<Config, Failure> {
        router_config(&Args::from_words(line.split_whitespace()).unwrap())
    }

    #[test]
    fn the_first_ipv4_address_is_the_identity() {
        let set = config("--open --address fd00::1/64 --address 10.9.0.1/24 --address 10.8.0.1/24")
            .unwrap();
        assert_eq!(
            (set.address.to_string().as_str(), set.automatic_address),
            ("10.9.0.1/24", false)
        );
        assert_eq!(format!("{:?}", set.aliases), "[10.8.0.1/24, fd00::1/64]");
        let automatic = config("--open --address fd00::1/64 --prefix 10.9.0.0/20").unwrap();
        assert!(automatic.automatic_address);
        assert_eq!(automatic.address.trunc().to_string(), "10.9.0.0/20");
    }

    #[test]
    fn an_open_network_is_never_the_default() {
        assert!(
            config("--state-dir /nonexistent")
                .unwrap_err()
                .to_string()
                .contains("--open")
        );
    }
}
