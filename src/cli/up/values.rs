//! The values of flags. Each error says what to write instead.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use ipnet::{IpNet, Ipv4Net};
use strum::VariantNames;

use crate::router::{Config, DetourMode, MAX_NAME};

pub(in crate::cli) const DEFAULT_PREFIX: Ipv4Net =
    Ipv4Net::new_assert(Ipv4Addr::new(10, 157, 0, 0), 16);
/// Linux's limit, which is the tightest.
const MAX_DEVICE_NAME: usize = 15;

type Parsed<T> = Result<T, String>;

/// The LMR factor, or `None` for off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Lmr(pub Option<f64>);

pub(super) fn address(text: &str) -> Parsed<IpNet> {
    let net: IpNet = text
        .parse()
        .map_err(|_| "write an address and its prefix length, as in 10.157.0.1/16")?;
    let address = net.addr();
    if address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || net.prefix_len() < 8
    {
        return Err("that is not a host on a network; use one such as 10.157.0.1/16".into());
    }
    Ok(net)
}

pub(in crate::cli) fn overlay(text: &str) -> Parsed<Ipv4Net> {
    let net: Ipv4Net = text
        .parse()
        .map_err(|_| "write an IPv4 prefix, as in 10.157.0.0/16")?;
    Config::new(first_host(net).addr(), net.prefix_len()).map_err(|error| error.to_string())?;
    Ok(net.trunc())
}

pub(super) fn first_host(net: Ipv4Net) -> Ipv4Net {
    Ipv4Net::new_assert(net.hosts().next().unwrap_or(net.addr()), net.prefix_len())
}

/// An address alone is a prefix of one host.
pub(super) fn announced(text: &str) -> Parsed<IpNet> {
    let net = text
        .parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    let net =
        net.map_err(|_| "write a prefix, as in 192.168.1.0/24, or 0.0.0.0/0 for everywhere")?;
    if net.addr().is_loopback() || net.addr().is_multicast() {
        return Err(
            "loopback and multicast cannot be announced; name a network behind this host".into(),
        );
    }
    Ok(net.trunc())
}

pub(in crate::cli) fn name(text: &str) -> Parsed<String> {
    match text.trim() {
        name if (1..=MAX_NAME).contains(&name.len()) => Ok(name.to_owned()),
        _ => Err(format!("use 1 to {MAX_NAME} bytes")),
    }
}

/// No system lets a name start or end with a space, so one that does was pasted with it.
pub(super) fn interface(text: &str) -> Parsed<String> {
    match text.trim() {
        "" => Err("name an interface, as in wlan0".into()),
        name => Ok(name.to_owned()),
    }
}

pub(super) fn device(text: &str) -> Parsed<String> {
    let text = text.trim();
    let plain = text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    match plain && text.len() <= MAX_DEVICE_NAME {
        true => Ok(text.to_owned()),
        false => Err(format!(
            "use 1 to {MAX_DEVICE_NAME} letters, digits, dashes, dots and underscores, as in ukai1"
        )),
    }
}

pub(super) fn detour(text: &str) -> Parsed<DetourMode> {
    text.parse()
        .map_err(|_| format!("use one of {}", DetourMode::VARIANTS.join(", ")))
}

pub(super) fn lmr(text: &str) -> Parsed<Lmr> {
    match text.parse::<f64>() {
        Ok(factor) if factor > 1.0 && factor.is_finite() => Ok(Lmr(Some(factor))),
        _ if switch(text) == Ok(false) => Ok(Lmr(None)),
        _ => Err("use a number above 1, such as 1.2, or off".into()),
    }
}

pub(super) fn switch(text: &str) -> Parsed<bool> {
    match text.to_ascii_lowercase().as_str() {
        "on" | "true" | "yes" => Ok(true),
        "off" | "false" | "no" => Ok(false),
        _ => Err("use on or off".into()),
    }
}

pub(super) fn listen(text: &str) -> Parsed<SocketAddr> {
    let port = text
        .strip_prefix("localhost")
        .unwrap_or(text)
        .trim_start_matches(':');
    let on_loopback = port
        .parse()
        .map(|port: u16| (Ipv4Addr::LOCALHOST, port).into());
    let address = text
        .parse::<SocketAddr>()
        .or(on_loopback)
        .ok()
        .filter(|address| address.port() != 0);
    address.ok_or_else(|| {
        "write a port, as in 9681, or an address and a port, as in 0.0.0.0:9681".into()
    })
}
