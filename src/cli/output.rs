//! Standard output, whose reader may leave at any moment.

use std::io::{self, Write};

use serde::Serialize;

use super::Failure;
use crate::base::needs_escape;

/// Unlike `print!`, this does not panic under `| head`.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    let mut out = io::stdout().lock();
    let written = out.write_all(text.as_bytes()).and_then(|()| out.flush());
    written.or_else(|error| ignore_broken_pipe(&error, "standard output"))
}

/// Indented JSON and a newline.
pub(super) fn print_json(value: &impl Serialize) -> Result<(), Failure> {
    let json = serde_json::to_string_pretty(value).map_err(Failure::failed)?;
    // serde_json escapes the C0 controls alone, and a terminal obeys more than those.
    let mut text = String::with_capacity(json.len() + 1);
    for c in json.chars().chain(['\n']) {
        if c != '\n' && needs_escape(c) {
            text += &format!("\\u{:04x}", u32::from(c));
        } else {
            text.push(c);
        }
    }
    print(&text)
}

/// A reader that closes its pipe has seen enough, which is no failure.
pub(super) fn ignore_broken_pipe(error: &io::Error, target: &str) -> Result<(), Failure> {
    if error.kind() == io::ErrorKind::BrokenPipe {
        return Ok(());
    }
    Err(Failure::failed(format!(
        "cannot write to {target}: {error}; send the output elsewhere"
    )))
}
