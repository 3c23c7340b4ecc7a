//! Text files as people save them.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use super::Failure;
pub(super) use crate::base::decode_text as decode;

/// Reads at most `limit` bytes of UTF-8 or UTF-16, and gives them with no byte order mark and with
/// `\n` for each line ending. `what` names the file in errors, as in "key file".
pub(super) fn read(path: &Path, what: &str, limit: usize) -> Result<String, Failure> {
    let name = format!("{what} {}", path.display());
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| {
            let cure = match error.kind() {
                ErrorKind::PermissionDenied => "run as a user who may read it",
                _ => "check the path",
            };
            Failure::failed(format!("cannot read {name}: {error}; {cure}"))
        })?;
    if bytes.len() > limit {
        return Err(Failure::failed(format!(
            "{name} is over the limit of {limit} bytes; check that it is the right file"
        )));
    }
    decode(&bytes).ok_or_else(|| Failure::failed(format!("{name} is not text; save it as UTF-8")))
}
