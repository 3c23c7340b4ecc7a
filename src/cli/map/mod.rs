//! `ukai map`: a live picture of the mesh, served to the user's browser.
//!
//! The page is the files in `page/`, compiled in as they are. It asks twice a second for a
//! [`snapshot`], and only then is the daemon asked anything.

#[cfg(fuzzing)]
#[path = "../../../fuzz/harness/map_page.rs"]
pub(crate) mod fuzzing;
mod placement;
mod server;
mod site;
mod snapshot;

use std::io::Write;
use std::net::{Ipv4Addr, TcpListener};

use super::client::Daemon;
use super::{Failure, output};
use crate::daemon;
use site::Site;
use snapshot::Snapshots;

#[derive(Debug, clap::Args)]
pub(super) struct Args {
    /// Print the page's address, but open no browser
    #[arg(long)]
    no_open: bool,
    #[command(flatten)]
    daemon: Daemon,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    let snapshots = Snapshots::new(args.daemon)?;
    let cannot_listen = |error| {
        Failure::failed(format!(
            "cannot listen on 127.0.0.1: {error}; check that the loopback interface is up"
        ))
    };
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).map_err(cannot_listen)?;
    let site = Site::new(daemon::entropy().map_err(Failure::failed)?);
    let url = site.url(listener.local_addr().map_err(cannot_listen)?);
    output::print(&format!("{url}\n"))?;
    if !args.no_open
        && let Err(error) = open::that_detached(&url)
    {
        let advice = format!("cannot start a browser: {error}; open the address yourself");
        // The map is served whether or not this can be written.
        let _ = writeln!(std::io::stderr(), "{advice}");
    }
    server::serve(&listener, |request| {
        site.respond(request, || snapshots.latest())
    });
    Ok(())
}
