//! The control socket.

pub(crate) mod location;
pub(crate) mod protocol;
