//! Keeps the system's resolver sending the mesh's domain to this daemon.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::{DOMAIN, DnsState};
use crate::base::Time;
use crate::daemon::os::{Tun, resolver};
use crate::daemon::worker::Worker;

/// The resolver may start after the daemon, or be reset, and does not say so.
const CHECK_PERIOD: Duration = Duration::from_secs(10);

/// What the system's resolver is told: ask `server` for [`DOMAIN`], on behalf of a TUN device.
#[derive(Clone, Debug)]
pub(crate) struct Registration {
    pub device: String,
    pub server: IpAddr,
}

impl Registration {
    /// Needs root or an administrator, and may block for seconds.
    pub fn apply(&self) -> io::Result<()> {
        resolver::register(self)
    }

    /// Reads only a few small files or registry keys.
    pub fn state(&self) -> DnsState {
        resolver::state(self)
    }
}

/// A registration that is renewed when needed, and undone when this is dropped.
pub(super) struct Resolver {
    pub registration: Registration,
    /// The index of the TUN device. A device that is made again has a new one, and no settings.
    index: u32,
    next_check: Time,
    worker: Worker<(Registration, u32), ()>,
}

impl Resolver {
    pub fn new(server: IpAddr, tun: &Tun, waker: &Arc<Waker>) -> io::Result<Self> {
        let (mut registered_index, mut warned) = (None, false);
        let renew = move |(registration, index): (Registration, u32)| {
            if registered_index == Some(index) && registration.state() != DnsState::Unregistered {
                return;
            }
            let Err(error) = registration.apply() else {
                log::info!("the system's resolver now asks {server} for {DOMAIN}");
                return (registered_index, warned) = (Some(index), false);
            };
            // Many hosts have no such resolver or run ukai without root, and `status` tells them.
            let usual = matches!(
                error.kind(),
                ErrorKind::Unsupported | ErrorKind::PermissionDenied
            );
            if !usual && !std::mem::replace(&mut warned, true) {
                log::warn!("cannot tell the system's resolver of {DOMAIN}: {error}");
            }
        };
        Ok(Self {
            registration: Registration {
                device: tun.name().to_owned(),
                server,
            },
            index: tun.index(),
            next_check: Time::ZERO,
            worker: Worker::spawn("resolver", waker, renew)?,
        })
    }

    pub fn follow(&mut self, now: Time, tun: &Tun) {
        if now >= self.next_check || tun.index() != self.index {
            (self.next_check, self.index) = (now + CHECK_PERIOD, tun.index());
            self.registration.device = tun.name().to_owned();
            self.worker.ask((self.registration.clone(), self.index));
        }
    }
}

impl Drop for Resolver {
    fn drop(&mut self) {
        resolver::unregister(&self.registration);
    }
}
