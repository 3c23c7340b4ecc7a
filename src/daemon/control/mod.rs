//! The control socket.

mod answer;
mod capture;
mod connection;
#[cfg(fuzzing)]
#[path = "../../../fuzz/harness/control.rs"]
pub(crate) mod fuzzing;
pub(crate) mod http;
pub(crate) mod location;
pub(crate) mod protocol;
pub(super) mod server;
