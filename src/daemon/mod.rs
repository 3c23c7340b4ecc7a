//! The event loop, and all that touches the operating system.

pub(crate) mod control;
mod metrics;
