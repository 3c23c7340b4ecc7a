//! Files in the state directory, which others may be able to write to.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};

use super::os;

/// The places for state, best first. `named` is what `--state-dir` gave.
pub(super) fn directories(named: Option<&Path>) -> Vec<PathBuf> {
    let named = named.map(PathBuf::from);
    let named = named.or_else(|| Some(std::env::var_os("STATE_DIRECTORY")?.into()));
    named.map_or_else(os::state_directories, |directory| vec![directory])
}

/// Adds at most `limit` bytes of a regular file to `bytes`.
pub(super) fn read(path: &Path, limit: usize, bytes: &mut Vec<u8>) -> io::Result<()> {
    let mut options = File::options();
    // Opening a named pipe would wait for a writer.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::custom_flags(&mut options, libc::O_NONBLOCK);
    let file = options.read(true).open(path)?;
    if !file.metadata()?.is_file() {
        return Err(io::Error::new(
            ErrorKind::InvalidData,
            "it is no regular file",
        ));
    }
    file.take(limit as u64).read_to_end(bytes).map(drop)
}

/// Makes a file that only its owner can read. A crash leaves the old file or the new one, never a
/// part. It still works once the daemon has given up root.
pub(super) fn replace(path: &Path, bytes: &[u8]) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    if let Some(outcome) = os::monitor::replace_file(path, bytes) {
        return outcome;
    }
    fs::create_dir_all(path.parent().unwrap_or(path))?;
    let draft = path.with_extension("new");
    // Whatever has that name goes, and if anything takes its place the creation fails. So no link
    // is followed.
    let _ = fs::remove_file(&draft);
    let mut file = create_private(&draft)?;
    file.write_all(bytes)?;
    file.sync_all()?;
    fs::rename(draft, path)?;
    // The new name outlasts a power cut once the directory is written. Windows cannot open one.
    let _ = File::open(path.parent().unwrap_or(path)).and_then(|directory| directory.sync_all());
    Ok(())
}

/// Fails if anything has that name, even a dangling link.
pub(crate) fn create_private(path: &Path) -> io::Result<File> {
    let mut options = File::options();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create_new(true).open(path)
}
