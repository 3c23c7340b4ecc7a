//! What Linux and macOS share: the TUN's descriptor, the control socket, and hearing of changes from
//! a kernel socket.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind, Read};
use std::net::IpAddr;
use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use libc::c_int;
use mio::net::{UnixListener, UnixStream};
use mio::unix::SourceFd;
use mio::{Interest, Registry, Waker};
use tun::AbstractDevice;

use crate::daemon::token;
use crate::router::MTU;

/// A TUN device that is up, and that the poll watches.
pub(super) struct Device {
    pub file: File,
    pub name: String,
    pub index: u32,
}

impl Device {
    pub fn open(mut configuration: tun::Configuration, registry: &Registry) -> io::Result<Self> {
        let device = tun::create(configuration.mtu(MTU as u16).up())?;
        device.set_nonblock()?;
        let (name, index) = (device.tun_name()?, device.tun_index()?.cast_unsigned());
        // SAFETY: the descriptor is open, and the device has just given it up.
        let file = unsafe { File::from_raw_fd(device.into_raw_fd()) };
        let mut source = SourceFd(&file.as_raw_fd());
        registry.register(&mut source, token::TUN, Interest::READABLE)?;
        Ok(Self { file, name, index })
    }
}

pub(in crate::daemon) struct Listener {
    socket: UnixListener,
    path: PathBuf,
}

impl Listener {
    /// Fails with `AddrInUse` if a daemon answers there. A dead daemon's socket is replaced.
    pub fn bind(path: &Path, registry: &Registry) -> io::Result<Self> {
        if let Some(directory) = path.parent() {
            DirBuilder::new()
                .recursive(true)
                .mode(0o755)
                .create(directory)?;
        }
        if path
            .symlink_metadata()
            .is_ok_and(|file| !file.file_type().is_socket())
        {
            return Err(io::Error::other("a file that is no socket is in the way"));
        }
        remove_dead_socket(path)?;
        // Anyone may look, as with `ip route`. Who may do more is asked of each connection. The
        // mode is given at creation, because the path may lead elsewhere a moment later.
        // SAFETY: `umask` takes an integer and cannot fail.
        let umask = |mask| unsafe { libc::umask(mask) };
        let usual = umask(0);
        let socket = UnixListener::bind(path);
        umask(usual);
        let mut listener = Self {
            socket: socket?,
            path: path.to_owned(),
        };
        registry.register(&mut listener.socket, token::CONTROL, Interest::READABLE)?;
        Ok(listener)
    }

    /// A client, and whether it is the daemon's own user or root.
    pub fn accept(&mut self, registry: &Registry) -> io::Result<(UnixStream, bool)> {
        let (mut stream, _) = self.socket.accept()?;
        registry.register(
            &mut stream,
            token::CONTROL,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let is_owner = super::peer_user(&stream).is_ok_and(|peer| peer == user() || peer == 0);
        Ok((stream, is_owner))
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        // Without root this may fail. The monitor then removes it, or the next start does.
        let _ = fs::remove_file(&self.path);
    }
}

/// Does nothing unless `path` is a socket that nobody listens on.
pub(super) fn remove_dead_socket(path: &Path) -> io::Result<()> {
    let is_socket = path
        .symlink_metadata()
        .is_ok_and(|file| file.file_type().is_socket());
    let is_refused = |error: io::Error| error.kind() == ErrorKind::ConnectionRefused;
    match is_socket && UnixStream::connect(path).is_err_and(is_refused) {
        true => fs::remove_file(path),
        false => Ok(()),
    }
}

/// The effective user.
pub(super) fn user() -> libc::uid_t {
    // SAFETY: `geteuid` takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// Keeps keys out of core dumps, and on Linux from debuggers of the same user.
pub(crate) fn forbid_core_dumps() {
    let none = libc::rlimit {
        rlim_cur: 0,
        rlim_max: 0,
    };
    // SAFETY: the call reads one `rlimit`. Lowering a limit cannot fail.
    unsafe { libc::setrlimit(libc::RLIMIT_CORE, &raw const none) };
    // The limit does not bind a dump that is piped to a program. This cannot fail either.
    #[cfg(target_os = "linux")]
    let _ = super::linux::privileges::prctl(libc::PR_SET_DUMPABLE, 0);
}

/// Hears the kernel announce changes to links, addresses and routes.
pub(in crate::daemon) struct Watcher(socket2::Socket);

impl Watcher {
    pub fn new(registry: &Registry, _: &Arc<Waker>) -> io::Result<Self> {
        let socket = super::routing_socket()?;
        socket.set_nonblocking(true)?;
        registry.register(
            &mut SourceFd(&socket.as_raw_fd()),
            token::NETWORK,
            Interest::READABLE,
        )?;
        Ok(Self(socket))
    }

    pub fn take_change(&mut self) -> bool {
        let (mut changed, mut start) = (false, [0; 64]);
        loop {
            match self.0.read(&mut start) {
                Ok(length @ 1..) => changed |= super::is_change(&start[..length]),
                // Announcements were lost for want of room, and more may wait behind this error.
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => changed = true,
                _ => return changed,
            }
        }
    }
}

/// Runs `catch_signals`, and undoes what it does to SIGHUP if that was ignored, as under `nohup`.
pub(in crate::daemon) fn keeping_hangup_ignored<T>(catch_signals: impl FnOnce() -> T) -> T {
    // SAFETY: ignoring a signal installs no handler.
    let ignore = || unsafe { libc::signal(libc::SIGHUP, libc::SIG_IGN) };
    let was_ignored = ignore() == libc::SIG_IGN;
    let outcome = catch_signals();
    if was_ignored {
        ignore();
    }
    outcome
}

/// The host's DNS servers, and those behind the stubs of systemd-resolved and NetworkManager.
pub(in crate::daemon) fn name_servers() -> Vec<IpAddr> {
    let files = [
        "/etc/resolv.conf",
        "/run/systemd/resolve/resolv.conf",
        "/run/NetworkManager/no-stub-resolv.conf",
    ];
    let text = files
        .map(|path| fs::read(path).unwrap_or_default())
        .join(&b'\n');
    let server = |line: &str| {
        let rest = line.trim_start().strip_prefix("nameserver")?.trim_start();
        rest.split([' ', '\t', '%', '#', ';']).next()?.parse().ok()
    };
    String::from_utf8_lossy(&text)
        .lines()
        .filter_map(server)
        .collect()
}

/// Turns a C call's status into a result.
pub(super) fn check(status: c_int) -> io::Result<()> {
    match status {
        0.. => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

pub(super) fn set_option(
    socket: &impl AsRawFd,
    level: c_int,
    option: c_int,
    value: c_int,
) -> io::Result<()> {
    let (bytes, size) = (
        (&raw const value).cast(),
        size_of_val(&value) as libc::socklen_t,
    );
    // SAFETY: the pointer is to `size` readable bytes.
    check(unsafe { libc::setsockopt(socket.as_raw_fd(), level, option, bytes, size) })
}

/// The system's directory for state, then the user's.
pub(super) fn state_directories(system: &str) -> Vec<PathBuf> {
    let user = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from);
    let user = user.or_else(|| Some(std::env::home_dir()?.join(".local/state")));
    [system.into()]
        .into_iter()
        .chain(user)
        .map(|directory: PathBuf| directory.join("ukai"))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_dead_socket_is_replaced() {
        let (directory, poll) = (tempfile::tempdir().unwrap(), mio::Poll::new().unwrap());
        let path = directory.path().join("socket");
        let bind = || Listener::bind(&path, poll.registry());
        drop(UnixListener::bind(&path).unwrap());
        let mut listener = bind().unwrap();
        assert_eq!(
            bind().err().map(|error| error.kind()),
            Some(ErrorKind::AddrInUse)
        );
        assert!(listener.accept(poll.registry()).unwrap().1);
        drop(listener);
        assert!(!path.exists());
        fs::write(&path, "precious").unwrap();
        assert!(bind().is_err());
        assert_eq!(fs::read(&path).unwrap(), b"precious");
    }
}
