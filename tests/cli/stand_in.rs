//! A control socket that gives a set reply.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixListener;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::{stdout, ukai};

pub struct StandIn(TempDir);

impl StandIn {
    /// Hangs up on any request but the one expected.
    pub fn replying(request: &str, reply: impl Into<Vec<u8>>) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let listener = UnixListener::bind(directory.path().join("socket")).unwrap();
        let (expected, reply) = (format!("{request}\n"), reply.into());
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten() {
                let mut line = String::new();
                if BufReader::new(&stream).read_line(&mut line).is_ok() && line == expected {
                    let _ = stream.write_all(&reply);
                }
            }
        });
        Self(directory)
    }

    pub fn answering(request: &str, body: &Value) -> Self {
        Self::replying(request, format!("ok\n{body}"))
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = ukai(args);
        command.arg("--socket").arg(self.0.path().join("socket"));
        command
    }

    #[track_caller]
    pub fn text(&self, args: &[&str]) -> String {
        stdout(self.command(args).output().unwrap())
    }

    #[track_caller]
    pub fn json(&self, view: &str) -> Value {
        serde_json::from_str(&self.text(&[view, "--json"])).unwrap()
    }
}
