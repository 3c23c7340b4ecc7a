//! Finds the running daemon and asks it things.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::Duration;

use serde::de::DeserializeOwned;

use super::Failure;
use crate::daemon::control::location;
use crate::daemon::control::protocol::{ERROR, OK, Request};

/// A daemon answers within one turn of its loop; the rest is for a machine that is swapping.
const TIMEOUT: Duration = Duration::from_secs(5);
/// The longest answer, in bytes: far above the routes of the largest mesh that a router holds.
const MAX_ANSWER: u64 = 256 << 20;
/// The longest line ahead of an answer, in bytes.
const MAX_STATUS_LINE: u64 = 1024;

#[cfg(unix)]
type Stream = std::os::unix::net::UnixStream;
#[cfg(windows)]
type Stream = std::fs::File;

#[derive(Debug, clap::Args)]
pub(super) struct Daemon {
    /// The daemon's control socket [default: that of the one daemon in this network namespace]
    #[arg(long, value_name = "PATH")]
    pub socket: Option<PathBuf>,
}

impl Daemon {
    /// For a request whose answer is one JSON value.
    pub fn ask<T>(&self, request: Request) -> Result<T, Failure>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let socket = self.socket.clone();
        with_timeout(move || {
            let body = send(socket.as_deref(), &request.to_string())?.take(MAX_ANSWER);
            serde_json::from_reader(body).map_err(unreadable)
        })
    }

    /// For a request whose answer has no end.
    pub fn stream(&self, request: Request) -> Result<BufReader<Stream>, Failure> {
        self.command(request, "")
    }

    /// For a request with an argument, whose answers are read with [`read_line`].
    pub fn command(&self, request: Request, argument: &str) -> Result<BufReader<Stream>, Failure> {
        let (socket, line) = (self.socket.clone(), format!("{request} {argument}"));
        with_timeout(move || send(socket.as_deref(), line.trim_end()))
    }
}

/// Reads an answer that is one line of JSON.
pub(super) fn read_line<T: DeserializeOwned>(stream: &mut BufReader<Stream>) -> Result<T, Failure> {
    serde_json::from_slice(&next_line(stream)?).map_err(unreadable)
}

fn next_line(stream: &mut BufReader<Stream>) -> Result<Vec<u8>, Failure> {
    let mut line = Vec::new();
    match stream.take(MAX_STATUS_LINE).read_until(b'\n', &mut line) {
        Ok(1..) => Ok(line),
        _ => Err(hung_up()),
    }
}

fn unreadable(error: serde_json::Error) -> Failure {
    if error.is_io() || error.is_eof() {
        return hung_up();
    }
    Failure::failed(format!(
        "cannot read the daemon's answer: {error}; restart it if ukai was upgraded"
    ))
}

/// A thread bounds what socket timeouts cannot: a connect to a full backlog, an answer that
/// trickles, and any read of a Windows pipe. If it is stuck, it ends with the process.
fn with_timeout<T: Send + 'static>(
    exchange: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Failure> {
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new()
        .spawn(move || drop(sender.send(exchange())))
        .map_err(|error| Failure::failed(format!("cannot start a thread: {error}; try again")))?;
    receiver.recv_timeout(TIMEOUT).unwrap_or_else(|_| {
        Err(Failure::failed(format!(
            "the daemon did not answer within {} s; resume it if it is suspended, or restart it",
            TIMEOUT.as_secs()
        )))
    })
}

/// Gives the stream at the start of the answer's body.
fn send(socket: Option<&Path>, request: &str) -> Result<BufReader<Stream>, Failure> {
    let mut stream = match socket {
        Some(path) => connect(path).map_err(|error| unreachable(path, &error))?,
        None => discover(location::existing())?,
    };
    // A daemon that refuses at once may have closed already; its reason is still there to read.
    let _ = stream.write_all(format!("{request}\n").as_bytes());
    let mut stream = BufReader::new(stream);
    read_status(&mut stream).map(|()| stream)
}

/// Reads the line that goes before each answer.
pub(super) fn read_status(stream: &mut BufReader<Stream>) -> Result<(), Failure> {
    let status_line = next_line(stream)?;
    let status_line = String::from_utf8_lossy(&status_line);
    match status_line.strip_prefix(ERROR) {
        Some(reason) => Err(Failure::failed(reason.trim_end())),
        None if status_line == OK => Ok(()),
        None => Err(Failure::failed(
            "what answers on the socket is not ukai; check --socket",
        )),
    }
}

/// Connects to the only one of `paths` that has a daemon behind it.
fn discover(paths: Vec<PathBuf>) -> Result<Stream, Failure> {
    let mut live: Vec<_> = paths
        .into_iter()
        .map(|path| (connect(&path), path))
        .filter(|(stream, _)| !stream.as_ref().is_err_and(is_absent))
        .collect();
    if live.len() > 1 {
        let paths: Vec<_> = live
            .iter()
            .map(|(_, path)| path.to_string_lossy())
            .collect();
        return Err(Failure::failed(format!(
            "several daemons are running; choose one with --socket {}",
            paths.join(" or ")
        )));
    }
    let (stream, path) = live.pop().ok_or_else(|| {
        Failure::failed(
            "no daemon is running; start one with `ukai up`, or name its socket with --socket",
        )
    })?;
    stream.map_err(|error| unreachable(&path, &error))
}

#[cfg(unix)]
fn connect(path: &Path) -> io::Result<Stream> {
    Stream::connect(path)
}

#[cfg(windows)]
fn connect(path: &Path) -> io::Result<Stream> {
    const ERROR_PIPE_BUSY: i32 = 231;
    let mut options = Stream::options();
    // The server may learn who this is, but not act in its name.
    let identify = windows_sys::Win32::Storage::FileSystem::SECURITY_IDENTIFICATION;
    std::os::windows::fs::OpenOptionsExt::security_qos_flags(&mut options, identify);
    loop {
        match options.read(true).write(true).open(path) {
            Err(error) if error.raw_os_error() == Some(ERROR_PIPE_BUSY) => {
                std::thread::sleep(Duration::from_millis(20));
            }
            // Any user can make a pipe of any name while no daemon holds it.
            Ok(pipe) if !super::windows_security::Descriptor::of(&pipe)?.has_trusted_owner() => {
                return Err(io::Error::other(
                    "it belongs to neither you nor an administrator",
                ));
            }
            opened => return opened,
        }
    }
}

/// A daemon that was killed leaves its socket behind, with nobody listening.
fn is_absent(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::NotFound | ErrorKind::ConnectionRefused
    )
}

fn unreachable(path: &Path, error: &io::Error) -> Failure {
    let path = path.display();
    Failure::failed(if is_absent(error) {
        format!("no daemon is running at {path}; start one with `ukai up`, or check --socket")
    } else if error.kind() == ErrorKind::PermissionDenied {
        format!("this user may not open {path}; run as the daemon's user, or with sudo")
    } else {
        format!("cannot connect to {path}: {error}; check --socket")
    })
}

fn hung_up() -> Failure {
    Failure::failed("the daemon hung up before it had answered; try again, or see its log")
}

#[cfg(all(test, unix))]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    #[test]
    fn discovery_passes_over_dead_sockets_and_never_guesses_between_live_ones() {
        let directory = tempfile::tempdir().unwrap();
        let paths = ["dead", "a", "b"].map(|name| directory.path().join(name));
        let found = || discover(paths.to_vec()).map_err(|failure| failure.to_string());
        drop(UnixListener::bind(&paths[0]).unwrap());
        assert!(found().unwrap_err().starts_with("no daemon is running"));

        let _a = UnixListener::bind(&paths[1]).unwrap();
        let peer = found().unwrap().peer_addr().unwrap();
        assert_eq!(peer.as_pathname(), Some(&*paths[1]));

        let _b = UnixListener::bind(&paths[2]).unwrap();
        let choice = format!("{} or {}", paths[1].display(), paths[2].display());
        assert!(found().unwrap_err().ends_with(&choice));
    }
}
