//! The real binary's command line, against a stand-in for the daemon. Nothing here needs root.

#![cfg(test)]
#![cfg(unix)]

mod client;
mod keys;
mod map;
mod stand_in;
mod status;
mod topology;
mod usage;
mod views;

use std::io::Write;
use std::process::{Command, Output, Stdio};

/// Markup, a line break, a trailing backslash, terminal escapes and a change of text direction.
const HOSTILE: &str = "<b>&\"x\n\u{1b}[2J\u{9b}\u{202e}\\";
/// How [`HOSTILE`] should look to a reader.
const HOSTILE_SHOWN: &str = r#"<b>&"x\n\u{1b}[2J\u{9b}\u{202e}\"#;

fn ukai(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_ukai"));
    command.args(args).stdin(Stdio::null());
    command
}

#[track_caller]
fn stdout(output: Output) -> String {
    assert!(
        output.status.success() && output.stderr.is_empty(),
        "{output:?}"
    );
    String::from_utf8(output.stdout).unwrap()
}

/// The one line that a command with exit code 1 has printed.
#[track_caller]
fn failure(output: Output) -> String {
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    let line = String::from_utf8(output.stderr).unwrap();
    assert!(
        output.stdout.is_empty() && line.lines().count() == 1,
        "{line}"
    );
    line
}

/// What an outside program makes of `input`.
fn filter(program: &str, args: &[&str], input: &str) -> String {
    let mut command = Command::new(program);
    command
        .args(args)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut child = command.spawn().expect(program);
    child
        .stdin
        .take()
        .unwrap()
        .write_all(input.as_bytes())
        .unwrap();
    stdout(child.wait_with_output().unwrap())
}
