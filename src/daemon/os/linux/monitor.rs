//! The privileged half of a daemon that root started, as in OpenSSH's privilege separation.
//!
//! The daemon handles the network as a user of its own. The monitor, a child that stays root and
//! reads no packet, does three things for it: it writes state, tells systemd-resolved of the
//! device, and clears up after the daemon, however that ends.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::os::unix::process::parent_id;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use std::{ffi::OsString, thread};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::{check, unix};
use crate::daemon::control::location;
use crate::daemon::dns::Registration;
use crate::daemon::routes::Routes;
use crate::daemon::{DEFAULT_TUN, Settings, state_file};

/// The longest request in bytes, which holds the largest state file as a JSON array.
const MAX_REQUEST: u64 = 4 << 20;

/// Like the user id that it makes up for, this belongs to the whole process. The resolver has a
/// channel of its own, since it may take seconds and the loop waits for files.
static CHANNELS: OnceLock<Channels> = OnceLock::new();

struct Channels {
    files: Mutex<UnixStream>,
    resolver: Mutex<UnixStream>,
}

#[derive(Serialize, Deserialize)]
enum Request {
    ReplaceFile(OsString, Vec<u8>),
    RegisterDns(IpAddr),
    Quit,
}

/// The system's error number if there is one, and the message.
type Reply = Result<(), (Option<i32>, String)>;

/// All that the monitor will touch, fixed before the daemon has read a packet.
struct Scope {
    state: Vec<PathBuf>,
    sockets: Vec<PathBuf>,
    device: String,
}

impl Scope {
    fn allows_file(&self, path: &Path) -> bool {
        let name = path.file_name().and_then(|name| name.to_str());
        let is_state = |name: &str| {
            name == "membership.json" || (name.starts_with("address-") && name.ends_with(".json"))
        };
        name.is_some_and(|name| {
            is_state(name) && self.state.iter().any(|dir| dir.join(name) == path)
        })
    }

    fn carry_out(&self, request: Request) -> io::Result<()> {
        match request {
            Request::ReplaceFile(path, bytes) if self.allows_file(path.as_ref()) => {
                state_file::replace(path.as_ref(), &bytes)
            }
            Request::RegisterDns(server) if server.is_loopback() => {
                let device = self.device.clone();
                Registration { device, server }.apply()
            }
            Request::Quit => self
                .sockets
                .iter()
                .try_for_each(|path| unix::remove_dead_socket(path)),
            _ => Err(ErrorKind::PermissionDenied.into()),
        }
    }

    /// Tells whether the daemon asked to quit, as against vanishing.
    fn serve(&self, channel: &UnixStream) -> bool {
        while let Ok(request) = receive(channel) {
            let quits = matches!(request, Request::Quit);
            let describe = |error: io::Error| (error.raw_os_error(), error.to_string());
            let reply: Reply = self.carry_out(request).map_err(describe);
            if send(channel, &reply).is_err() || quits {
                return quits;
            }
        }
        false
    }
}

/// The monitor's process, which ends when this is dropped.
pub(in crate::daemon) struct Monitor(libc::pid_t);

impl Monitor {
    /// Gives `None` unless the user is root. The process must have no other thread yet.
    pub fn start(settings: &Settings) -> io::Result<Option<Self>> {
        if unix::user() != 0 {
            return Ok(None);
        }
        let device = settings.tun.as_deref().unwrap_or(DEFAULT_TUN);
        let scope = Scope {
            state: state_file::directories(settings.state_dir.as_deref()),
            sockets: (settings.socket.clone())
                .map_or_else(|| location::defaults(device), |p| vec![p]),
            device: device.to_owned(),
        };
        let (files, resolver) = (UnixStream::pair()?, UnixStream::pair()?);
        let daemon = std::process::id();
        // SAFETY: with one thread, the child finds no lock held and no state half changed.
        let child = unsafe { libc::fork() };
        check(child)?;
        if child == 0 {
            drop((files.0, resolver.0));
            run(scope, daemon, &files.1, resolver.1);
        }
        CHANNELS.get_or_init(|| Channels {
            files: files.0.into(),
            resolver: resolver.0.into(),
        });
        Ok(Some(Self(child)))
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if let Some(Err(error)) = CHANNELS.get().map(|to| ask(&to.files, &Request::Quit)) {
            log::debug!("the monitor could not clear up: {error}");
        }
        // SAFETY: the status may be null.
        unsafe { libc::waitpid(self.0, std::ptr::null_mut(), 0) };
    }
}

fn run(scope: Scope, daemon: u32, files: &UnixStream, resolver: UnixStream) -> ! {
    // SAFETY: the name ends in a zero, and ignoring a signal installs no handler.
    unsafe {
        libc::prctl(libc::PR_SET_NAME, c"mesh-monitor".as_ptr());
        // Ctrl-C reaches both processes, and this one must outlast the other.
        for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
            libc::signal(signal, libc::SIG_IGN);
        }
    }
    let scope: &Scope = Box::leak(Box::new(scope));
    // Without the thread the channel closes, and the daemon reports that.
    let _ = thread::Builder::new().spawn(move || scope.serve(&resolver));
    if !scope.serve(files) {
        let _ = files.shutdown(std::net::Shutdown::Both);
        // Once this process has a new parent, the device and its routes are gone.
        while parent_id() == daemon {
            thread::sleep(Duration::from_millis(5));
        }
        Routes::remove_stale_rules();
    }
    // SAFETY: it only ends the process, without the exit handlers that are the daemon's.
    unsafe { libc::_exit(0) }
}

/// `None` if there is no monitor to ask.
pub(in crate::daemon) fn replace_file(path: &Path, bytes: &[u8]) -> Option<io::Result<()>> {
    let request = || Request::ReplaceFile(path.into(), bytes.to_vec());
    CHANNELS.get().map(|to| ask(&to.files, &request()))
}

/// `None` if there is no monitor to ask.
pub(super) fn register_dns(server: IpAddr) -> Option<io::Result<()>> {
    CHANNELS
        .get()
        .map(|to| ask(&to.resolver, &Request::RegisterDns(server)))
}

fn ask(channel: &Mutex<UnixStream>, request: &Request) -> io::Result<()> {
    let channel = channel.lock();
    send(&channel, request)?;
    receive::<Reply>(&channel)?.map_err(|(number, message)| {
        number.map_or_else(|| io::Error::other(message), io::Error::from_raw_os_error)
    })
}

fn send(mut channel: &UnixStream, message: &impl Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(message)?;
    line.push(b'\n');
    channel.write_all(&line)
}

/// The two ends take turns, so nothing follows a line that the buffer could swallow.
fn receive<T: for<'a> Deserialize<'a>>(channel: &UnixStream) -> io::Result<T> {
    let mut line = Vec::new();
    BufReader::new(channel.take(MAX_REQUEST)).read_until(b'\n', &mut line)?;
    Ok(serde_json::from_slice(&line)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_monitor_writes_only_state_and_names_only_a_local_server() {
        let directory = tempfile::tempdir().unwrap();
        let scope = Scope {
            state: vec![directory.path().join("state")],
            sockets: Vec::new(),
            device: String::new(),
        };
        let write = |name: &str| {
            let path = directory.path().join(name);
            scope.carry_out(Request::ReplaceFile(path.into(), vec![7]))
        };
        write("state/address-1.json").unwrap();
        for name in [
            "address-1.json",
            "state/../address-1.json",
            "state/key",
            "state/a/membership.json",
        ] {
            assert_eq!(write(name).unwrap_err().kind(), ErrorKind::PermissionDenied);
        }
        let remote = scope.carry_out(Request::RegisterDns([192, 0, 2, 1].into()));
        assert_eq!(remote.unwrap_err().kind(), ErrorKind::PermissionDenied);
    }
}
