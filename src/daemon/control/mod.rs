//! The control socket.

mod capture;
mod connection;
#[cfg(fuzzing)]
#[path = "../../../fuzz/harness/control.rs"]
pub(crate) mod fuzzing;
mod http;
pub(crate) mod location;
pub(crate) mod protocol;
pub(super) mod server;
