//! `ukai metrics`.

use super::client::Daemon;
use super::{Failure, output};
use crate::daemon::control::protocol::Request;

pub(super) fn run(daemon: &Daemon) -> Result<(), Failure> {
    output::print(&daemon.ask::<String>(Request::Metrics)?)
}
