//! The loop: wait, feed the router, empty it.

mod backlog;
mod busy_poll;
mod scan;

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use ipnet::IpNet;
use mio::{Events, Poll, Waker};

use super::address::AddressFile;
use super::clock::{Clock, LONGEST_WAIT};
use super::control::location;
use super::control::protocol::Host;
use super::control::server::Server;
use super::dns::Dns;
use super::members::{self, Store};
use super::os::{self, SnapshotWatcher, Tun, Watcher};
use super::radio::Radios;
use super::routes::Routes;
use super::underlay::{Peers, Underlay};
use super::{Error, Settings, device, entropy, interfaces, token};
use crate::base::{DropReason, RateLimit, Time};
use crate::router::{Event, Router};
use backlog::Backlog;
use busy_poll::BusyPoll;
use scan::Scanner;

/// Rounds of reading and sending between polls. Each moves at most about 64 kB each way.
const ROUNDS_PER_TURN: usize = 8;
/// What is read from the TUN before the rings are emptied: one full batch for the socket.
const PACKETS_PER_ROUND: usize = 64;
const BYTES_PER_ROUND: usize = 32 << 10;
/// A device that vanishes more often than this is being removed on purpose.
const RECREATIONS: RateLimit = RateLimit::new(Duration::from_secs(10), 5);

/// Routes until a signal ends it.
pub(crate) fn run(settings: Settings) -> Result<(), Error> {
    // This is declared first, so that it outlasts the daemon.
    #[cfg(target_os = "linux")]
    let _monitor = os::monitor::Monitor::start(&settings)
        .map_err(|error| Error::system("start the privileged monitor", error))?;
    #[cfg(windows)]
    os::request_fine_timers();
    let mut daemon = Daemon::start(settings)?;
    let mut events = Events::with_capacity(64);
    while !daemon.stop.load(Ordering::Relaxed) {
        daemon = match daemon.turn(&mut events)? {
            None => continue,
            Some(Fault::DeviceLost) => daemon.recreate_device()?,
            Some(Fault::AddressLost) => daemon.move_address()?,
        };
    }
    let now = daemon.clock.now();
    daemon.router.handle_shutdown(now);
    daemon.underlay.send(now, &mut daemon.router);
    log::info!("stopped");
    Ok(())
}

/// What a turn cannot mend by itself.
enum Fault {
    DeviceLost,
    AddressLost,
}

struct Daemon {
    settings: Settings,
    router: Router,
    poll: Poll,
    waker: Arc<Waker>,
    stop: Arc<AtomicBool>,
    clock: Clock,
    busy_poll: BusyPoll,
    tun: Tun,
    tun_readable: bool,
    backlog: Backlog,
    recreations: RateLimit,
    underlay: Underlay,
    peers: Peers,
    radios: Radios,
    server: Server,
    members: members::Service,
    dns: Dns,
    address_file: AddressFile,
    watcher: Watcher,
    snapshots: SnapshotWatcher,
    scanner: Scanner,
}

impl Daemon {
    fn start(mut settings: Settings) -> Result<Self, Error> {
        let system = |error| Error::system("set up the event loop", error);
        let poll = Poll::new().map_err(system)?;
        let registry = poll.registry();
        let waker = Arc::new(Waker::new(registry, token::WAKER).map_err(system)?);
        let present =
            interfaces::list().map_err(|error| Error::system("list interfaces", error))?;
        interfaces::check_exist(&settings.interfaces, &present)?;
        let underlay = Underlay::new(&settings, registry.try_clone().map_err(system)?)?;
        let tun = device::open(&settings, registry, &waker)?;
        let paths = match &settings.socket {
            Some(path) => vec![path.clone()],
            None => location::defaults(tun.name()),
        };
        let server = Server::new(
            paths,
            settings.metrics_listen,
            registry.try_clone().map_err(system)?,
        )?;

        let config = &mut settings.router;
        let directory = settings.state_dir.as_deref();
        // The default socket's path holds a number that changes with each new namespace.
        let socket = settings
            .socket
            .as_deref()
            .and_then(|path| std::path::absolute(path).ok());
        let instance = socket.map_or_else(
            || settings.tun.clone().unwrap_or_default(),
            |path| path.display().to_string(),
        );
        let address_file = AddressFile::new(directory, &instance, &config.network, config.address);
        let members = members::Service::new(Store::new(directory))?;
        if config.automatic_address {
            let taken: Vec<_> = interfaces::networks(&present).map(|(_, net)| net).collect();
            config.address = address_file.recall(&taken)?;
        }
        device::assign_addresses(&tun, &settings)?;

        let dns = Dns::listen(&settings, registry);

        // Privileges belong to a thread, so they go before any other starts.
        os::drop_privileges(settings.port)
            .map_err(|error| Error::system("drop privileges", error))?;
        let stop = stop_on_signal(&waker)?;
        let clock = Clock::new();
        let mut daemon = Self {
            router: Router::new(settings.router.clone(), entropy()?, clock.now()),
            peers: Peers::new(&settings.peers, &waker).map_err(system)?,
            watcher: Watcher::new(registry, &waker).map_err(system)?,
            dns: dns.register(&tun, &waker).map_err(system)?,
            scanner: Scanner::new(tun.index(), &settings).map_err(system)?,
            snapshots: SnapshotWatcher::new(registry),
            members,
            radios: Radios::new(),
            busy_poll: BusyPoll::default(),
            tun_readable: true,
            backlog: Backlog::default(),
            recreations: RECREATIONS,
            settings,
            poll,
            waker,
            stop,
            clock,
            tun,
            underlay,
            server,
            address_file,
        };
        daemon.begin();
        Ok(daemon)
    }

    /// Sets a new router going.
    fn begin(&mut self) {
        let (now, config) = (self.clock.now(), &self.settings.router);
        let access = match (&config.membership, &config.key) {
            (Some(_), _) => "member",
            (None, Some(_)) => "keyed",
            (None, None) => "open",
        };
        let (device, address6) = (self.tun.name(), config.address6());
        log::info!(
            "{device} is up as {} and {address6} in {access} network {:?}",
            config.address,
            config.network
        );
        if config.key.is_none() && config.accept_callers {
            log::info!(
                "anyone who can reach UDP port {} may join, on any interface; --accept-callers off admits only neighbours and named peers",
                self.settings.port
            );
        }
        if !config.announce.is_empty() {
            let overlay = config.address.trunc();
            log::info!(
                "as a gateway, this host needs NAT unless the networks behind it have a route to {overlay} through it"
            );
        }
        self.underlay.configure(now, &mut self.router);
        self.router
            .set_announced(now, &self.scanner.announcements.active());
        self.router.set_capture(self.server.is_capturing());
        self.peers.refresh(now);
        self.scan(now);
    }

    fn turn(&mut self, events: &mut Events) -> Result<Option<Fault>, Error> {
        match self.wait(events) {
            Err(error) if error.kind() != ErrorKind::Interrupted => {
                return Err(Error::system("wait for packets", error));
            }
            _ => {}
        }
        let (now, absence) = self.clock.turn();
        let has_news = events.iter().any(|event| event.token() == token::NETWORK);
        let is_restored = has_news && self.snapshots.take_restored();
        if absence.is_some() || is_restored {
            match absence {
                Some(absence) => {
                    log::info!("woke or changed time by {absence:.1?}; starting a new session")
                }
                None => log::info!("this virtual machine was restored; starting a new session"),
            }
            self.underlay.discard_backlog();
            self.router.handle_wake(now, entropy()?);
            self.peers.refresh(now);
            self.scanner.request(now);
        }
        for event in &*events {
            match event.token() {
                token::TUN => self.tun_readable = true,
                token::CONTROL => self.server.set_ready(),
                token::DNS => self.dns.set_ready(),
                token::NETWORK => self.poll_watcher(now),
                token::WAKER => {
                    // On Windows the device and the watcher are threads, and have only the waker.
                    self.tun_readable = true;
                    self.poll_watcher(now);
                    self.radios.report(now, &mut self.router);
                }
                _ => self.underlay.handle_event(now, event, &mut self.router),
            }
        }
        // Packets go first: what waits in the sockets may be what keeps a link from timing out.
        if !self.forward(now) {
            return Ok(Some(Fault::DeviceLost));
        }
        Ok(self.housekeep(self.clock.now()))
    }

    /// Returns once there is something to do.
    fn wait(&mut self, events: &mut Events) -> io::Result<()> {
        let has_client = self.server.is_ready() || self.dns.is_ready();
        if self.tun_readable || self.underlay.is_readable() || has_client {
            return self.poll.poll(events, Some(Duration::ZERO));
        }
        let deadline = self
            .router
            .poll_timeout()
            .min(self.underlay.deadline())
            .min(self.scanner.deadline());
        while self.clock.now() < self.busy_poll.until().min(deadline) {
            std::thread::yield_now();
            self.poll.poll(events, Some(Duration::ZERO))?;
            if !events.is_empty() {
                return Ok(());
            }
        }
        let patience = (deadline - self.clock.now()).min(LONGEST_WAIT);
        self.poll.poll(events, Some(patience))
    }

    /// Moves packets both ways, and tells whether the device is still there.
    fn forward(&mut self, mut now: Time) -> bool {
        for _ in 0..ROUNDS_PER_TURN {
            let received = self.underlay.receive(now, &mut self.router);
            let Some(read) = self.read_device(now) else {
                return false;
            };
            self.flush(now);
            now = self.clock.now();
            self.busy_poll.count(now, received + read);
            if !self.tun_readable && !self.underlay.is_readable() {
                break;
            }
        }
        true
    }

    /// Gives the bytes read, or `None` if the device is gone.
    fn read_device(&mut self, now: Time) -> Option<usize> {
        let (mut packets, mut bytes) = (0, 0);
        while self.tun_readable && packets < PACKETS_PER_ROUND && bytes < BYTES_PER_ROUND {
            match self.tun.read() {
                Ok(frame) if self.underlay.catch_loop(now, frame.bytes()) => {
                    self.router.handle_drop(DropReason::TunnelLoop, 1)
                }
                Ok(frame) if self.backlog.sheds(frame.bytes()) => {
                    self.router.handle_drop(DropReason::Braked, 1)
                }
                Ok(frame) => {
                    bytes += frame.bytes().len();
                    frame.hand_to(&mut self.router, now);
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    self.tun_readable = false;
                    self.backlog.clear();
                }
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => {
                    log::warn!("{} is gone: {error}", self.tun.name());
                    return None;
                }
            }
            packets += 1;
        }
        Some(bytes)
    }

    fn flush(&mut self, now: Time) {
        if self.underlay.send(now, &mut self.router) {
            self.radios.handle_data_sent(now);
        }
        let refused = self.tun.write(self.router.poll_packets());
        if refused > 0 {
            self.router.handle_drop(DropReason::DeliveryFailed, refused);
        }
        while let Some(captured) = self.router.poll_capture() {
            self.server
                .capture(&captured, self.underlay.ends(captured.interface));
        }
    }

    /// Does all that is not forwarding.
    fn housekeep(&mut self, now: Time) -> Option<Fault> {
        if self.router.poll_timeout() <= now {
            self.router.handle_timeout(now);
            self.check_verified_peers(now);
        }
        self.underlay.handle_timeout(now, &mut self.router);
        if self.peers.poll(now) || self.underlay.take_wants_scan() {
            self.scanner.request(now);
        }
        self.scan_if_due(now);
        self.flush(now);
        while let Some(event) = self.router.poll_event() {
            match event {
                Event::PrefixesChanged => self.scanner.request(now),
                Event::AddressLost => return Some(Fault::AddressLost),
                Event::MembershipQueried => self.scan_groups(now),
            }
        }
        self.dns.serve(now, &self.router, &self.tun);
        let host = || Host {
            dns: self.dns.report(),
            tun: self.tun.name().to_owned(),
            port: self.settings.port,
            interfaces: self.underlay.report(),
            offloads: self
                .tun
                .offloads()
                .chain(self.underlay.offloads())
                .map(String::from)
                .collect(),
            peers: self.peers.report(),
            forwarding_off: scan::forwarding_is_off(&self.settings, self.tun.index()),
            overlaps: self.scanner.overlaps(),
            held_back: self.scanner.held_back.clone(),
            withdrawn: self.scanner.announcements.withdrawn(),
            cells: self.radios.cells(),
            memory_bytes: os::resident_bytes(),
        };
        self.server.serve(now, &mut self.router, host);
        self.members.serve(now, &mut self.router, &mut self.server);
        None
    }

    fn recreate_device(mut self) -> Result<Self, Error> {
        if !self.recreations.allow(self.clock.now()) {
            let cause = format!("{} keeps being deleted", self.tun.name());
            return Err(Error::new(
                cause,
                "stop what deletes it, and start ukai again",
            ));
        }
        self = self.replace_device()?;
        log::info!("made {} again", self.tun.name());
        self.scan(self.clock.now());
        Ok(self)
    }

    fn move_address(mut self) -> Result<Self, Error> {
        let now = self.clock.now();
        let nodes = self.router.topology(now).nodes;
        let mut taken: Vec<IpNet> = nodes
            .iter()
            .map(|node| IpAddr::V4(node.address.into()).into())
            .collect();
        taken.extend(self.scanner.local_networks());
        let config = &mut self.settings.router;
        log::warn!(
            "another node has the address {}; moving",
            config.address.addr()
        );
        config.address = self.address_file.replace(&taken)?;
        self.router = Router::new(config.clone(), entropy()?, now);
        self = self.replace_device()?;
        self.begin();
        Ok(self)
    }

    fn replace_device(mut self) -> Result<Self, Error> {
        self.tun = (self.tun).recreate(self.settings.offload, self.poll.registry(), &self.waker)?;
        device::assign_addresses(&self.tun, &self.settings)?;
        self.tun_readable = true;
        self.scanner.routes =
            Routes::new(self.tun.index()).map_err(|error| Error::system("read routes", error))?;
        Ok(self)
    }
}

fn stop_on_signal(waker: &Arc<Waker>) -> Result<Arc<AtomicBool>, Error> {
    let stop = Arc::new(AtomicBool::new(false));
    let (flag, waker) = (stop.clone(), waker.clone());
    let handler = move || {
        flag.store(true, Ordering::Relaxed);
        // Failing that, the loop sees the flag on its next turn.
        let _ = waker.wake();
    };
    os::keeping_hangup_ignored(|| ctrlc::set_handler(handler))
        .map_err(|error| Error::system("catch signals", error))?;
    Ok(stop)
}
