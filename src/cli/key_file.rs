//! The key file: 64 hexadecimal digits. No message here quotes any part of one.

use std::path::Path;

use super::{Failure, text};
use crate::base::escape_control;
use crate::seal::Key;

const DIGITS: usize = 64;
/// Room for a key in UTF-16 and a page of comments.
const MAX_FILE: usize = 4096;
/// A name with this many hexadecimal digits in a row is taken for a pasted key, or a part of one.
const PASTED_DIGITS: usize = 20;

/// Reads a key, and logs a warning if other users could read or change it.
pub(super) fn read(path: &Path) -> Result<Key, Failure> {
    let name = path.display().to_string();
    if !path.exists() && looks_like_key(&name) {
        return Err(Failure::usage(
            "--key-file takes the name of a file, not the key itself; save the key in a file",
        ));
    }
    let bytes = parse(&text::read(path, "key file", MAX_FILE)?).map_err(|flaw| {
        Failure::failed(format!(
            "key file {name} {flaw}; copy it again from a member, or make a new key with `ukai keygen`"
        ))
    })?;
    if let Some(exposure) = exposure(path) {
        let name = escape_control(&name);
        let cure = match exposure {
            Exposure::Replace => "move it to a directory that only you can write to".to_owned(),
            _ if cfg!(windows) => {
                format!("run `icacls {name} /inheritance:r /grant:r Administrators:F`")
            }
            _ => format!("run `chmod 600 {name}`"),
        };
        log::warn!("other users can {exposure} key file {name}; {cure}");
    }
    Ok(Key::from_bytes(bytes))
}

fn looks_like_key(name: &str) -> bool {
    let packed: String = name.split_whitespace().collect();
    (packed.split(|c: char| !c.is_ascii_hexdigit())).any(|run| run.len() >= PASTED_DIGITS)
}

/// The contents of a key file.
pub(super) fn format(key: &[u8; 32]) -> String {
    key.map(|byte| format!("{byte:02x}")).concat() + "\n"
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Flaw {
    #[error("is empty")]
    Empty,
    #[error("is truncated: it has {0} of a key's {DIGITS} digits")]
    Truncated(usize),
    #[error("is too long: it has {0} digits, and a key has {DIGITS}")]
    TooLong(usize),
    #[error("is not a ukai key, which is {DIGITS} hexadecimal digits")]
    NotHex,
}

pub(super) fn parse(text: &str) -> Result<[u8; 32], Flaw> {
    let digits: Vec<u8> = text
        .lines()
        .filter(|line| !line.trim_start().starts_with('#'))
        .flat_map(str::chars)
        .filter(|c| !c.is_whitespace())
        .map(|c| c.to_digit(16).map(|digit| digit as u8))
        .collect::<Option<_>>()
        .ok_or(Flaw::NotHex)?;
    match digits.len() {
        0 => Err(Flaw::Empty),
        DIGITS => Ok(std::array::from_fn(|i| {
            digits[2 * i] << 4 | digits[2 * i + 1]
        })),
        count @ ..DIGITS => Err(Flaw::Truncated(count)),
        count => Err(Flaw::TooLong(count)),
    }
}

/// What other users can do to a key file. Whoever changes the key chooses the network.
#[derive(Clone, Copy, Debug, strum::Display)]
#[strum(serialize_all = "lowercase")]
enum Exposure {
    Change,
    Read,
    #[cfg_attr(windows, expect(dead_code))]
    Replace,
}

/// Root's group does not count: systemd hands over credentials as readable by it.
#[cfg(unix)]
fn exposure(path: &Path) -> Option<Exposure> {
    use std::fs::Metadata;
    use std::os::unix::fs::MetadataExt;

    const STICKY: u32 = 0o1000;
    let grants = |file: &Metadata, right: u32| {
        file.mode() & right != 0 || (file.mode() & right << 3 != 0 && file.gid() != 0)
    };
    let file = path.metadata().ok().filter(Metadata::is_file)?;
    let directory = path.canonicalize().ok()?.parent()?.metadata().ok()?;
    let exposures = [
        (Exposure::Change, grants(&file, 0o2)),
        (Exposure::Read, grants(&file, 0o4)),
        (Exposure::Replace, directory.mode() & (STICKY | 0o2) == 0o2),
    ];
    exposures
        .into_iter()
        .find_map(|(exposure, holds)| holds.then_some(exposure))
}

#[cfg(windows)]
fn exposure(path: &Path) -> Option<Exposure> {
    let file = super::windows_security::Descriptor::of(&std::fs::File::open(path).ok()?).ok()?;
    let change = file.everyone_can_write().then_some(Exposure::Change);
    change.or(file.everyone_can_read().then_some(Exposure::Read))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key() -> [u8; 32] {
        std::array::from_fn(|i| (i * 37) as u8)
    }

    #[test]
    fn case_spaces_line_breaks_and_comments_make_no_difference() {
        let clean = format(&key());
        let (head, tail) = clean.split_at(20);
        for text in [
            clean.to_uppercase(),
            format!("\n \t{head}\u{a0}\n{tail}\n\n"),
            format!("# the café\n{}", clean.trim()),
        ] {
            assert_eq!(parse(&text), Ok(key()));
        }
    }

    #[test]
    fn no_error_quotes_the_key() {
        let clean = format(&key());
        let file = tempfile::NamedTempFile::new().unwrap();
        let mut failures = Vec::new();
        for pasted in [clean.trim(), &format!("/etc/ukai/{clean}"), &clean[..40]] {
            failures.push(read(Path::new(pasted)).unwrap_err());
        }
        for text in [&clean[..40], &format!("key = {clean}"), &clean.repeat(99)] {
            std::fs::write(&file, text).unwrap();
            failures.push(read(file.path()).unwrap_err());
        }
        for failure in failures {
            assert!(!failure.to_string().contains(&clean[..8]), "{failure}");
        }
    }

    #[test]
    fn each_flaw_is_named() {
        let clean = format(&key());
        assert_eq!(parse(" \n"), Err(Flaw::Empty));
        assert_eq!(parse(&clean[..63]), Err(Flaw::Truncated(63)));
        assert_eq!(parse(&clean.repeat(2)), Err(Flaw::TooLong(128)));
        assert_eq!(parse(&clean.replace('0', "O")), Err(Flaw::NotHex));
    }
}
