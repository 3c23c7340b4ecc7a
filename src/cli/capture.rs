//! `ukai capture`.

use std::fs::{self, File};
use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::client::Daemon;
use super::{Failure, output};
use crate::daemon::control::protocol::Request;
use crate::daemon::state_file::create_private;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// The pcap file to write until interrupted, or - for standard output, as in
    /// `ukai capture -w - | tcpdump -nr -`
    #[arg(short, long, value_name = "FILE")]
    write: PathBuf,
    #[command(flatten)]
    daemon: Daemon,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let to_stdout = args.write == Path::new("-");
    if to_stdout && io::stdout().is_terminal() {
        return Err(Failure::usage(
            "a capture is binary and this is a terminal; name a file, or add `| tcpdump -nr -`",
        ));
    }
    // The daemon is asked first, so that a refusal leaves an earlier capture as it was.
    let stream = args.daemon.stream(Request::Capture)?;
    if to_stdout {
        return copy(stream, io::stdout().lock(), "standard output");
    }
    let name = args.write.display().to_string();
    let file = open_private(&args.write).map_err(|error| {
        Failure::failed(format!("cannot create {name}: {error}; name another file"))
    })?;
    copy(stream, file, &name)
}

/// The file will hold what the network's key hides from everyone else.
fn open_private(path: &Path) -> io::Result<File> {
    // Asking about one of Windows's named pipes would use up its connection.
    if cfg!(windows) && path.to_string_lossy().starts_with(r"\\.\") {
        return File::options().write(true).open(path);
    }
    let Ok(old) = path.symlink_metadata() else {
        return create_private(path);
    };
    if old.is_file() {
        // Others may own the old file, have it open, or have linked it to one of their choice.
        fs::remove_file(path)?;
        return create_private(path);
    }
    open_stream(path)
}

/// A pipe or a device, unless another user may have planted it.
#[cfg(unix)]
fn open_stream(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

    let mut options = File::options();
    options.write(true);
    // These are the system's own links, as from a shell's `>(command)`.
    if ["/dev/stdout", "/dev/fd", "/proc/self/fd"]
        .iter()
        .any(|dir| path.starts_with(dir))
    {
        return options.open(path);
    }
    let invoker = std::env::var("SUDO_UID")
        .ok()
        .and_then(|uid| uid.parse().ok());
    // SAFETY: `geteuid` takes nothing and cannot fail.
    let trusted = [Some(0), Some(unsafe { libc::geteuid() }), invoker];
    let check = |file: fs::Metadata| match trusted.contains(&Some(file.uid())) {
        _ if file.is_symlink() => Err(io::Error::other("it is a link")),
        true if !file.is_file() => Ok(()),
        _ => Err(io::Error::other("it belongs to another user")),
    };
    check(path.symlink_metadata()?)?;
    let file = options.custom_flags(libc::O_NOFOLLOW).open(path)?;
    check(file.metadata()?).map(|()| file)
}

#[cfg(windows)]
fn open_stream(path: &Path) -> io::Result<File> {
    match path.is_symlink() {
        true => Err(io::Error::other("it is a link")),
        false => File::options().write(true).open(path),
    }
}

/// Flushes as it goes: a live reader sees each packet at once, and Ctrl-C loses none.
fn copy(mut stream: impl BufRead, mut out: impl Write, name: &str) -> Result<(), Failure> {
    loop {
        let bytes = match stream.fill_buf() {
            Ok([]) => return Ok(()),
            Ok(bytes) => bytes,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            Err(error) => {
                return Err(Failure::failed(format!(
                    "the capture broke off: {error}; see the daemon's log"
                )));
            }
        };
        if let Err(error) = out.write_all(bytes).and_then(|()| out.flush()) {
            return output::ignore_broken_pipe(&error, name);
        }
        let count = bytes.len();
        stream.consume(count);
    }
}
