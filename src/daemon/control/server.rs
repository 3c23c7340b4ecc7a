//! The daemon's end of the control socket, and the metrics port.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use mio::net::TcpListener;
use mio::{Interest, Registry};

pub(in crate::daemon) use super::connection::Ticket;
use super::connection::{Connection, Kind};
use super::protocol::{self, Host, Request};
use super::{answer, capture, http};
use crate::base::{RateLimit, Time};
use crate::daemon::os::Listener;
use crate::daemon::{Error, clock, token};
use crate::router::{Captured, Router};

/// When one more comes the oldest goes, so idle clients cannot lock others out. An owner's goes
/// only for another owner's.
const MAX_CONNECTIONS: usize = 32;
const MAX_CAPTURES: usize = 4;
/// Clients taken from each of other users and the metrics port. An answer costs the loop up to
/// some milliseconds in a large mesh.
const CLIENTS: RateLimit = RateLimit::new(Duration::from_millis(20), 100);

pub(in crate::daemon) struct Server {
    registry: Registry,
    listener: Listener,
    metrics: Option<TcpListener>,
    /// Oldest first.
    connections: Vec<Connection>,
    /// Whether a listener or a client may have something new.
    ready: bool,
    capturing: bool,
    other_users: RateLimit,
    scrapers: RateLimit,
    commands: Commands,
}

/// Requests that change the network, which the daemon carries out and answers later.
#[derive(Default)]
struct Commands {
    waiting: VecDeque<(Ticket, Request, String)>,
    issued: u64,
}

impl Server {
    /// Takes the first of `paths` that can be made.
    pub fn new(
        paths: Vec<PathBuf>,
        metrics: Option<SocketAddr>,
        registry: Registry,
    ) -> Result<Self, Error> {
        let metrics = metrics.map(|address| listen_for_scrapers(address, &registry));
        Ok(Self {
            metrics: metrics.transpose()?,
            listener: listen(paths, &registry)?,
            registry,
            connections: Vec::new(),
            ready: true,
            capturing: false,
            other_users: CLIENTS,
            scrapers: CLIENTS,
            commands: Commands::default(),
        })
    }

    pub fn set_ready(&mut self) {
        self.ready = true;
    }

    pub fn is_ready(&self) -> bool {
        self.ready
    }

    pub fn is_capturing(&self) -> bool {
        self.capturing
    }

    pub fn capture(&mut self, captured: &Captured, ends: Option<(IpAddr, IpAddr)>) {
        if let Some(record) = capture::record(clock::since_epoch(), captured, ends) {
            for connection in &mut self.connections {
                connection.push_record(&record);
            }
        }
    }

    /// A command with its argument, to be answered with [`Self::reply`].
    pub fn poll_command(&mut self) -> Option<(Ticket, Request, String)> {
        self.commands.waiting.pop_front()
    }

    pub fn is_waiting(&self, ticket: Ticket) -> bool {
        self.connections.iter().any(|c| c.ticket() == Some(ticket))
    }

    pub fn reply(&mut self, ticket: Ticket, bytes: Vec<u8>, is_last: bool) {
        if let Some(client) = self
            .connections
            .iter_mut()
            .find(|c| c.ticket() == Some(ticket))
        {
            client.push_answer(bytes, is_last);
            self.ready = true;
        }
    }

    /// Takes at most one new client from each listener, so that packets move between answers.
    pub fn serve(&mut self, now: Time, router: &mut Router, host: impl Fn() -> Host) {
        let ready = std::mem::take(&mut self.ready);
        if ready {
            self.accept(now);
        }
        let mut captures = self.connections.iter().filter(|c| c.is_capturing()).count();
        self.connections.retain_mut(|connection| {
            let is_open = !ready
                || handle_input(
                    now,
                    connection,
                    (&mut captures, &mut self.commands),
                    router,
                    &host,
                )
                .is_ok();
            is_open && connection.flush(now)
        });
        if self.capturing != self.connections.iter().any(Connection::is_capturing) {
            self.capturing = !self.capturing;
            router.set_capture(self.capturing);
        }
    }

    fn accept(&mut self, now: Time) {
        let local = self
            .listener
            .accept(&self.registry)
            .map(|(stream, is_owner)| {
                let kind = if is_owner {
                    Kind::Owner
                } else {
                    Kind::OtherUser
                };
                Connection::new(now, kind, Box::new(stream))
            });
        let scraper = self.metrics.as_ref().map(|listener| {
            let (mut stream, _) = listener.accept()?;
            self.registry.register(
                &mut stream,
                token::CONTROL,
                Interest::READABLE | Interest::WRITABLE,
            )?;
            Ok(Connection::new(now, Kind::Http, Box::new(stream)))
        });
        for connection in scraper.into_iter().chain([local]).flatten() {
            self.ready = true;
            self.admit(now, connection);
        }
    }

    fn admit(&mut self, now: Time, mut connection: Connection) {
        let is_allowed = match connection.kind {
            Kind::Owner => true,
            Kind::OtherUser => self.other_users.allow(now),
            Kind::Http => self.scrapers.allow(now),
        };
        if is_allowed && self.make_room(connection.kind) {
            return self.connections.push(connection);
        }
        // A scraper is just hung up on, as a reply ahead of its request would be reset anyway.
        if connection.kind != Kind::Http {
            connection.answer(protocol::refusal(
                "the daemon has too many clients; try again in a moment, or with sudo",
            ));
            connection.flush(now);
        }
    }

    fn make_room(&mut self, for_kind: Kind) -> bool {
        if self.connections.len() < MAX_CONNECTIONS {
            return true;
        }
        let oldest = |owners| {
            let is_spare = |c: &Connection| {
                (c.kind == Kind::Owner) == owners && !c.is_capturing() && c.ticket().is_none()
            };
            self.connections.iter().position(is_spare)
        };
        let spare = oldest(false).or_else(|| oldest(true).filter(|_| for_kind == Kind::Owner));
        spare
            .map(|position| self.connections.remove(position))
            .is_some()
    }
}

/// Reads from a client, and answers once its request is whole.
fn handle_input(
    now: Time,
    connection: &mut Connection,
    (captures, commands): (&mut usize, &mut Commands),
    router: &Router,
    host: impl Fn() -> Host,
) -> io::Result<()> {
    if connection.kind == Kind::Http {
        let request = connection.read(http::MAX_REQUEST)?;
        if let Some(response) =
            request.and_then(|request| answer::scrape(request, router, host, now))
        {
            connection.answer(response);
        }
        return Ok(());
    }
    let is_whole = |line: &&[u8]| line.contains(&b'\n') || line.len() >= protocol::MAX_REQUEST;
    let Some(line) = connection.read(protocol::MAX_REQUEST)?.filter(is_whole) else {
        return Ok(());
    };
    let answer = |request| answer::control(request, router, &host, now);
    match Request::parse(line) {
        Ok((Request::Capture, _)) if connection.kind != Kind::Owner => {
            connection.answer(protocol::refusal(
                "only the daemon's own user or root may capture; run this with sudo",
            ));
        }
        Ok((Request::Capture, _)) if *captures >= MAX_CAPTURES => {
            connection.answer(protocol::refusal(&format!(
                "{MAX_CAPTURES} captures are running, which is the limit; stop one"
            )));
        }
        Ok((Request::Capture, _)) => {
            *captures += 1;
            connection.start_capture([answer(Request::Capture), capture::preamble()].concat());
        }
        Ok((Request::Invite | Request::Expel, _)) if connection.kind != Kind::Owner => {
            connection.answer(protocol::refusal(
                "only the daemon's own user or root may invite or expel; run this with sudo",
            ));
        }
        Ok((request @ (Request::Invite | Request::Expel), argument)) => {
            commands.issued += 1;
            connection.start_waiting(Ticket(commands.issued));
            (commands.waiting).push_back((Ticket(commands.issued), request, argument));
        }
        Ok((request, _)) => connection.answer(answer(request)),
        Err(refusal) => connection.answer(refusal),
    }
    Ok(())
}

fn listen(paths: Vec<PathBuf>, registry: &Registry) -> Result<Listener, Error> {
    let mut cause = "there is no place for the control socket".to_owned();
    for path in paths {
        match Listener::bind(&path, registry) {
            Ok(listener) => return Ok(listener),
            Err(error) if error.kind() == ErrorKind::AddrInUse => {
                let cause = format!("another daemon answers on {}", path.display());
                return Err(Error::new(cause, "stop it, or name another --socket"));
            }
            Err(error) => {
                cause = format!("cannot make the control socket {}: {error}", path.display())
            }
        }
    }
    Err(Error::new(
        cause,
        "name a short, unused path in a writable directory with --socket",
    ))
}

fn listen_for_scrapers(address: SocketAddr, registry: &Registry) -> Result<TcpListener, Error> {
    let listen = || {
        let mut listener = TcpListener::bind(address)?;
        registry.register(&mut listener, token::CONTROL, Interest::READABLE)?;
        Ok(listener)
    };
    listen().map_err(|error: io::Error| {
        Error::new(
            format!("cannot serve metrics on {address}: {error}"),
            "give --metrics-listen a free port on an address of this host",
        )
    })
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};
    use std::path::Path;
    use std::thread;
    use std::time::Duration;

    use mio::{Events, Poll};

    use super::*;
    use crate::router::Config;

    fn ask(path: &Path, request: &str) -> String {
        #[cfg(unix)]
        let stream = std::os::unix::net::UnixStream::connect(path);
        #[cfg(windows)]
        let stream = std::fs::File::options().read(true).write(true).open(path);
        let (mut stream, mut answer) = (stream.unwrap(), String::new());
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    }

    #[test]
    fn clients_are_answered_in_turn_and_a_second_daemon_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let path = match cfg!(windows) {
            true => PathBuf::from(format!(r"\\.\pipe\test-{}", std::process::id())),
            false => directory.path().join("socket"),
        };
        let mut poll = Poll::new().unwrap();
        let open = || {
            let registry = poll.registry().try_clone().unwrap();
            Server::new(vec![path.clone()], None, registry)
        };
        let mut server = open().unwrap();
        let refusal = open().err().unwrap().to_string();
        assert!(refusal.starts_with("another daemon"), "{refusal}");

        let config = Config::new([10, 157, 0, 1].into(), 16).unwrap();
        let mut router = Router::new(config, [0; 32], Time::ZERO);
        let mut events = Events::with_capacity(8);
        for (request, part) in [("status\n", "10.157.0.1"), ("dance\n", "does not know")] {
            let path = path.clone();
            let client = thread::spawn(move || ask(&path, request));
            for _ in (0..3000).take_while(|_| !client.is_finished()) {
                server.serve(Time::ZERO, &mut router, Host::default);
                let wait = Duration::from_millis(if server.is_ready() { 0 } else { 10 });
                poll.poll(&mut events, Some(wait)).unwrap();
                server.ready |= !events.is_empty();
            }
            assert!(client.is_finished(), "no answer to {request}");
            assert!(client.join().unwrap().contains(part));
        }
    }
}
