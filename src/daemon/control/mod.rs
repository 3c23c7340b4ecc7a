//! The control socket.

mod capture;
mod connection;
mod http;
pub(crate) mod location;
pub(crate) mod protocol;
pub(super) mod server;
