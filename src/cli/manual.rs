//! Man pages and shell completions, made from the command tree so that they cannot go stale.

use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Failure, output};

pub(super) fn completions(shell: Shell) -> Result<(), Failure> {
    // The generator panics if a write fails, so it never gets standard output itself.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "ukai", &mut script);
    output::print(&String::from_utf8_lossy(&script))
}

pub(super) fn pages(directory: &Path) -> Result<(), Failure> {
    std::fs::create_dir_all(directory)
        .and_then(|()| clap_mangen::generate_to(Cli::command(), directory))
        .map_err(|error| {
            Failure::failed(format!(
                "cannot write to {}: {error}; name another directory",
                directory.display()
            ))
        })
}
