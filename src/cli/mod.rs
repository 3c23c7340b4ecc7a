//! The command line: one file per command.

mod capture;
mod client;
mod escape;
mod failure;
#[cfg(fuzzing)]
#[path = "../../fuzz/harness/cli.rs"]
pub(crate) mod fuzzing;
mod key_file;
mod keygen;
mod manual;
pub(crate) mod map;
mod members;
mod metrics;
mod output;
mod register_dns;
#[cfg(feature = "sim")]
mod sim;
mod table;
mod text;
mod topology;
mod up;
mod views;
#[cfg(windows)]
mod windows_security;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::error::ContextKind;
use clap::{Parser, Subcommand};

use crate::router::report;
use failure::Failure;

const EPILOGUE: &str = "\
To start, run `(umask 077; ukai keygen > mesh.key)`, copy the file to each machine, and there run \
`sudo ukai up --key-file mesh.key`. `ukai status` then tells how it is going. For a network that \
machines join by invitation, start with `sudo ukai create`.

Exit codes: 0 done, 1 failed, 2 wrong usage.";

#[derive(Debug, Parser)]
#[command(name = "ukai", version, about, max_term_width = 100, after_help = EPILOGUE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Print a new network key
    ///
    /// Save it where only you can read it, as with `(umask 077; ukai keygen > mesh.key)`, and copy
    /// the file to every member of the network.
    Keygen,
    /// Found a member network, with this machine as its founder
    Create(members::CreateArgs),
    /// On the founder: print a code that lets one machine join, and wait for its use
    Invite(members::InviteArgs),
    /// Become a member of a network, with a code from its founder
    Join(members::JoinArgs),
    /// List the members of this node's member network
    Members(views::Args),
    /// On the founder: put a member out of the network
    Expel(members::ExpelArgs),
    /// Join a mesh, and route until stopped
    Up(Box<up::Args>),
    /// Show how this node is doing, and what may be wrong
    Status(views::Args),
    /// List the links to the nodes that this one hears
    #[command(alias = "neighbours")]
    Neighbors(views::Args),
    /// List the ways to other nodes, and to the networks behind them
    Routes(views::Args),
    /// Show congested links, the ways round them and the detour tables
    Detours(views::Args),
    /// List multicast groups, with their senders, their members and this node's role
    Groups(views::Args),
    /// Print the nodes' names and addresses in the form of /etc/hosts
    Hosts(views::Args),
    /// Tell the system's resolver of the mesh's names, for a daemon that runs without root
    RegisterDns(register_dns::Args),
    /// Show the mesh live in a web browser
    Map(map::Args),
    /// Print the mesh as a graph or a picture
    Topology(topology::Args),
    /// Record this node's traffic, decrypted, for tcpdump or Wireshark
    Capture(capture::Args),
    /// Print counters and link qualities in the Prometheus text format
    Metrics(client::Daemon),
    /// Run an experiment on a simulated mesh
    #[cfg(feature = "sim")]
    Sim(sim::Args),
    /// Print the script that completes ukai's commands in a shell
    Completions {
        /// The shell
        #[arg(ignore_case = true)]
        shell: clap_complete::Shell,
    },
    /// Write the man pages into a directory
    #[command(hide = true)]
    Manual { directory: PathBuf },
}

/// The message for a bad value holds its cure, and needs no pointer to `--help` after it.
fn parse() -> Cli {
    Cli::try_parse().unwrap_or_else(|error| match error.kind() {
        clap::error::ErrorKind::ValueValidation => error.apply::<OneLine>().exit(),
        _ => error.exit(),
    })
}

struct OneLine;

impl clap::error::ErrorFormatter for OneLine {
    fn format_error(error: &clap::error::Error<Self>) -> clap::builder::StyledStr {
        let part = |kind| error.get(kind).map(ToString::to_string).unwrap_or_default();
        let (value, flag) = (
            part(ContextKind::InvalidValue),
            part(ContextKind::InvalidArg),
        );
        let cure = std::error::Error::source(error).map_or_else(String::new, ToString::to_string);
        let failure = Failure::usage(format!("invalid value '{value}' for '{flag}': {cure}"));
        format!("error: {failure}\n").into()
    }
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let outcome = match parse().command {
        Command::Keygen => keygen::run(),
        Command::Create(args) => members::create(&args),
        Command::Invite(args) => members::invite(&args),
        Command::Join(args) => members::join(args),
        Command::Members(args) => views::list::<report::RosterEntry>(&args),
        Command::Expel(args) => members::expel(&args),
        Command::Up(args) => up::run(*args),
        Command::Status(args) => views::status::run(&args),
        Command::Neighbors(args) => views::list::<report::Neighbor>(&args),
        Command::Detours(args) => views::detours::run(&args),
        Command::Routes(args) => views::routes::run(&args),
        Command::Groups(args) => views::groups::run(&args),
        Command::Hosts(args) => views::hosts::run(&args),
        Command::RegisterDns(args) => register_dns::run(args),
        Command::Map(args) => map::run(args),
        Command::Topology(args) => topology::run(&args),
        Command::Capture(args) => capture::run(&args),
        Command::Metrics(daemon) => metrics::run(&daemon),
        #[cfg(feature = "sim")]
        Command::Sim(args) => sim::run(args),
        Command::Completions { shell } => manual::completions(shell),
        Command::Manual { directory } => manual::pages(&directory),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            // With standard error closed, the exit code is all that is left to tell.
            let _ = writeln!(std::io::stderr(), "error: {failure}");
            failure.exit_code()
        }
    }
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_command_tree_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
