//! A userspace mesh router. [`Router`] is the whole protocol with no I/O in it.

mod base;
#[doc(hidden)]
pub mod cli;
mod context;
mod daemon;
mod detour;
mod lbsr;
mod link;
mod olsr;
mod outbox;
mod router;
mod seal;
mod sim;
mod wire;

pub use base::{InterfaceId, Time};
pub use router::{Config, ConfigError, Packets, Router, Transmit};
pub use seal::Key;
