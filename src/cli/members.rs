//! The commands that make and change a member network: `create`, `invite`, `join` and `expel`.

use std::io::Write;
use std::path::PathBuf;

use clap::value_parser;
use ipnet::Ipv4Net;

use super::client::{self, Daemon};
use super::up::values;
use super::{Failure, output};
use crate::base::escape_control;
use crate::daemon::control::protocol::Request;
use crate::daemon::members::{self, Invited, Join, MemberInfo, Store};
use crate::daemon::{self, PeerName};
use crate::members::{LONGEST_VALIDITY, Membership};
use crate::router::{DEFAULT_NETWORK, MAX_NAME};

/// The flags that `create` and `join` share.
#[derive(Debug, clap::Args)]
struct Machine {
    /// What other members call this one [default: the host's name]
    #[arg(long, value_name = "NAME", value_parser = values::name)]
    name: Option<String>,
    /// Where the membership is kept [default: the system's place, such as /var/lib/ukai]
    #[arg(long, value_name = "DIR")]
    state_dir: Option<PathBuf>,
}

#[derive(Debug, clap::Args)]
pub(super) struct CreateArgs {
    /// The network's name
    #[arg(long, value_name = "NAME", value_parser = values::name, default_value = DEFAULT_NETWORK)]
    network: String,
    /// The overlay from which members get their addresses
    #[arg(long, value_name = "PREFIX", value_parser = values::overlay, default_value_t = values::DEFAULT_PREFIX)]
    prefix: Ipv4Net,
    #[command(flatten)]
    machine: Machine,
}

#[derive(Debug, clap::Args)]
pub(super) struct InviteArgs {
    /// How long the code is good for
    #[arg(long, value_name = "SECONDS", default_value_t = LONGEST_VALIDITY.as_secs())]
    #[arg(value_parser = value_parser!(u64).range(1..=LONGEST_VALIDITY.as_secs()))]
    valid_for: u64,
    #[command(flatten)]
    daemon: Daemon,
}

#[derive(Debug, clap::Args)]
pub(super) struct JoinArgs {
    /// The words that `ukai invite` printed; letter case, spaces and hyphens do not matter
    #[arg(required = true)]
    code: Vec<String>,
    /// Call the founder here, where broadcasts do not reach it; may be repeated
    #[arg(long, value_name = "HOST[:PORT]")]
    peer: Vec<PeerName>,
    /// Look for the founder only on this interface; may be repeated
    #[arg(long, value_name = "NAME", conflicts_with = "peer")]
    interface: Vec<String>,
    /// The UDP port on which to look for the founder
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..))]
    #[arg(default_value_t = daemon::DEFAULT_PORT, conflicts_with = "peer")]
    port: u16,
    #[command(flatten)]
    machine: Machine,
}

#[derive(Debug, clap::Args)]
pub(super) struct ExpelArgs {
    /// The member's name or address, as `ukai members` shows them
    #[arg(value_name = "NAME|ADDRESS", value_parser = member)]
    member: String,
    #[command(flatten)]
    daemon: Daemon,
}

impl Machine {
    fn name(&self) -> String {
        self.name.clone().unwrap_or_else(daemon::host_name)
    }

    fn store(&self) -> Store {
        Store::new(self.state_dir.as_deref())
    }
}

pub(super) fn create(args: &CreateArgs) -> Result<(), Failure> {
    let (machine, mut store) = (&args.machine, args.machine.store());
    let membership = members::create(&mut store, &args.network, &machine.name(), args.prefix);
    print_lines(&[
        format!(
            "Founded {}.",
            describe(&membership.map_err(Failure::failed)?)
        ),
        format!(
            "Back up {}, and keep it secret: without it nobody can be invited or expelled.",
            store.path().display()
        ),
        format!(
            "Now run {}, and then `ukai invite` for each newcomer.",
            up_command(&store)
        ),
    ])
}

pub(super) fn invite(args: &InviteArgs) -> Result<(), Failure> {
    let mut answers = args
        .daemon
        .command(Request::Invite, &args.valid_for.to_string())?;
    let Invited { code } = client::read_line(&mut answers)?;
    print_lines(std::slice::from_ref(&code))?;
    // With standard error closed, the invitation still stands.
    let _ = writeln!(
        std::io::stderr(),
        "On the newcomer, run `ukai join {}`. The code is good for one try and {} s, while this command waits.",
        escape_control(&code),
        args.valid_for
    );
    client::read_status(&mut answers)?;
    let member: MemberInfo = client::read_line(&mut answers)?;
    print_lines(&[format!(
        "{} has joined as {}, with key {}.",
        member.name, member.address, member.fingerprint
    )])
}

pub(super) fn join(args: JoinArgs) -> Result<(), Failure> {
    let mut store = args.machine.store();
    let join = Join {
        code: args.code.join(" ").parse().map_err(Failure::usage)?,
        name: args.machine.name(),
        peers: args.peer,
        interfaces: args.interface,
        port: args.port,
    };
    let membership = members::join(&mut store, &join).map_err(Failure::failed)?;
    let mut next = format!("Now run {}", up_command(&store));
    if let Some(peer) = join.peers.first() {
        next += &format!(", adding --peer {peer} unless a member is in range");
    }
    print_lines(&[format!("Joined {}.", describe(&membership)), next + "."])
}

pub(super) fn expel(args: &ExpelArgs) -> Result<(), Failure> {
    let member: MemberInfo =
        client::read_line(&mut args.daemon.command(Request::Expel, &args.member)?)?;
    print_lines(&[format!(
        "Expelled {} at {}. Members that are out of reach follow when they come back.",
        member.name, member.address
    )])
}

fn member(text: &str) -> Result<String, String> {
    match text.trim() {
        name if (1..=MAX_NAME).contains(&name.len()) && !name.contains(char::is_control) => {
            Ok(name.to_owned())
        }
        _ => Err("give a name or an address that `ukai members` shows".into()),
    }
}

/// The command that starts the daemon. Under sudo it would not look in this user's own directory.
fn up_command(store: &Store) -> String {
    match store
        .path()
        .parent()
        .filter(|_| !store.is_in_default_place())
    {
        Some(directory) => format!("`sudo ukai up --state-dir {}`", directory.display()),
        None => "`sudo ukai up`".to_owned(),
    }
}

fn describe(membership: &Membership) -> String {
    let me = MemberInfo::from(membership.me());
    let network = &membership.roster().network;
    format!(
        "network {network} as {} at {}, with key {}",
        me.name, me.address, me.fingerprint
    )
}

/// Names come from other machines, and may hold any character.
fn print_lines(lines: &[String]) -> Result<(), Failure> {
    output::print(
        &lines
            .iter()
            .map(|line| escape_control(line) + "\n")
            .collect::<String>(),
    )
}
