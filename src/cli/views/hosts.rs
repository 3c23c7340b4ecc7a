//! `ukai hosts`: the mesh's names in the form of `/etc/hosts`.

use super::Args;
use crate::cli::Failure;
use crate::cli::table::Table;
use crate::daemon::control::protocol::Request;
use crate::daemon::dns::hostnames;
use crate::router::report::Topology;

pub(in crate::cli) fn run(args: &Args) -> Result<(), Failure> {
    let topology: Topology = args.daemon.ask(Request::Topology)?;
    args.show(&hostnames::assign(&topology.nodes), |hosts| {
        let mut table = Table::default();
        for host in hosts {
            table.row([&host.address.to_string(), &host.hostname]);
        }
        for host in hosts {
            table.row([&host.address6.to_string(), &host.hostname]);
        }
        table.to_string()
    })
}
