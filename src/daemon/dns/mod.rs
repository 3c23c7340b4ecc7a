//! Names: a DNS server for this host alone, which answers from what the router already knows.
//!
//! Nothing here can stop the daemon. What goes wrong shows as a [`DnsState`].

#[cfg(fuzzing)]
#[path = "../../../fuzz/harness/dns.rs"]
pub(crate) mod fuzzing;
pub(crate) mod hostnames;
mod resolver;
mod server;
mod zone;

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use mio::{Registry, Waker};
use serde::{Deserialize, Serialize};

use super::Settings;
use super::os::{self, Tun};
use crate::base::Time;
use crate::router::Router;
pub(crate) use resolver::Registration;
use resolver::Resolver;
use server::Server;
use zone::Zone;

/// ICANN keeps `.internal` for private use, so no public name can collide with these.
pub(crate) const DOMAIN: &str = "ukai.internal";
/// Windows and `resolv.conf` can name no other.
const PORT: u16 = 53;
/// How long a zone is used before it is built anew, so that a flood of queries costs little.
const ZONE_LIFETIME: Duration = Duration::from_millis(500);

/// Whether programs on this host can look names up, and if not, why.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum DnsState {
    /// The server answers, and the system's resolver asks it.
    Ready,
    /// By `--dns off`.
    #[default]
    Off,
    /// Another program has port 53 on every address.
    PortTaken,
    /// The daemon lacks the privilege to listen on port 53.
    PortDenied,
    /// Listening failed otherwise, which it does while the loopback interface is down.
    NoLoopback,
    /// The server answers, but the system has no resolver that can be told of it.
    NoResolver,
    /// The server answers, and the system's resolver has not been told.
    Unregistered,
    /// The system's resolver has been told, but programs are not set to use that resolver.
    Bypassed,
}

/// These fields are part of `status --json`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct DnsReport {
    /// The address whose port 53 answers.
    pub dns: Option<IpAddr>,
    pub dns_state: DnsState,
}

pub(super) struct Dns {
    /// Or why there is none.
    server: Result<Server, DnsState>,
    resolver: Option<Resolver>,
    overlays: [IpNet; 2],
    /// With the time at which it lapses.
    zone: Option<(Zone, Time)>,
}

impl Dns {
    /// Port 53 takes a privilege, so this comes before privileges are dropped.
    pub fn listen(settings: &Settings, registry: &Registry) -> Self {
        let config = &settings.router;
        Self {
            server: match settings.dns {
                true => bind(registry).map_err(explain),
                false => Err(DnsState::Off),
            },
            resolver: None,
            overlays: [config.address.into(), config.address6().into()],
            zone: None,
        }
    }

    /// Starts a thread, so this comes after privileges are dropped.
    pub fn register(mut self, tun: &Tun, waker: &Arc<Waker>) -> io::Result<Self> {
        if let Ok(server) = &self.server {
            self.resolver = Some(Resolver::new(server.address, tun, waker)?);
        }
        Ok(self)
    }

    pub fn set_ready(&mut self) {
        if let Ok(server) = &mut self.server {
            server.ready = true;
        }
    }

    pub fn is_ready(&self) -> bool {
        self.server.as_ref().is_ok_and(|server| server.ready)
    }

    /// Answers some of the waiting queries, and keeps the system's resolver told.
    pub fn serve(&mut self, now: Time, router: &Router, tun: &Tun) {
        let (Ok(server), Some(resolver)) = (&mut self.server, &mut self.resolver) else {
            return;
        };
        resolver.follow(now, tun);
        self.zone.take_if(|(_, lapses)| *lapses <= now);
        server.serve(now, |query| {
            let (zone, _) = self.zone.get_or_insert_with(|| {
                let nodes = hostnames::assign(&router.topology(now).nodes);
                (Zone::new(&nodes, self.overlays), now + ZONE_LIFETIME)
            });
            zone.respond(query)
        });
    }

    pub fn report(&self) -> DnsReport {
        DnsReport {
            dns: self.server.as_ref().ok().map(|server| server.address),
            dns_state: match (&self.server, &self.resolver) {
                (Err(state), _) => *state,
                (Ok(_), Some(resolver)) => resolver.registration.state(),
                (Ok(_), None) => DnsState::Unregistered,
            },
        }
    }
}

/// Takes the first address that is free, since each daemon on a host needs its own.
fn bind(registry: &Registry) -> io::Result<Server> {
    let mut failure = ErrorKind::AddrNotAvailable.into();
    for address in os::resolver::server_addresses() {
        match Server::bind((address, PORT).into(), registry) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => failure = error,
            outcome => return outcome,
        }
    }
    Err(failure)
}

fn explain(error: io::Error) -> DnsState {
    log::info!("cannot serve names on port {PORT}: {error}; `ukai status` says what to do");
    match error.kind() {
        ErrorKind::AddrInUse => DnsState::PortTaken,
        // Windows denies a port that another program holds exclusively.
        ErrorKind::PermissionDenied if cfg!(windows) => DnsState::PortTaken,
        ErrorKind::PermissionDenied => DnsState::PortDenied,
        _ => DnsState::NoLoopback,
    }
}
