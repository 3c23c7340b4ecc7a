//! `ukai capture`.

use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};

use super::client::Daemon;
use super::{Failure, output};
use crate::daemon::control::protocol::Request;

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
    let file = create_private(&args.write).map_err(|error| {
        Failure::failed(format!("cannot create {name}: {error}; name another file"))
    })?;
    copy(stream, file, &name)
}

/// The file will hold what the network's key hides from everyone else.
fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)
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
