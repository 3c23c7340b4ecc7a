//! Text files as people save them.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::path::Path;

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};

use super::Failure;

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

pub(super) fn decode(bytes: &[u8]) -> Option<String> {
    // Without a mark, UTF-16 shows by the zero half of its first character, which in every format
    // read here is ASCII.
    let unmarked = match bytes {
        [1..=0x7f, 0, ..] => UTF_16LE,
        [0, 1..=0x7f, ..] => UTF_16BE,
        _ => UTF_8,
    };
    let (text, _, is_malformed) = unmarked.decode(bytes);
    // A file that was saved twice over may have a second mark.
    let text = text.trim_start_matches('\u{feff}');
    (!is_malformed && !text.contains('\0')).then(|| text.replace("\r\n", "\n").replace('\r', "\n"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_alike() {
        let clean = "name = \"迂回\"\nport = 1\n";
        for mark in ["", "\u{feff}"] {
            for ending in ["\n", "\r\n", "\r"] {
                let text = format!("{mark}{}", clean.replace('\n', ending));
                let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
                let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
                for bytes in [little, big, text.into_bytes()] {
                    assert_eq!(decode(&bytes).as_deref(), Some(clean));
                }
            }
        }
    }

    #[test]
    fn binary_is_not_text() {
        for bytes in [&b"\xff\xfea"[..], b"ab\xc3", b"ab\0c", b"\xff\xfe\x00\xd8"] {
            assert_eq!(decode(bytes), None);
        }
    }
}
