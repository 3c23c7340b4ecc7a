//! Many real routers in virtual time, and the experiments that run on them.
//!
//! A [`Graph`] says who hears whom, a medium carries frames along it, and a [`Mesh`] drives one
//! router per node just as the daemon does. Nothing here decides where a packet goes.

mod event_queue;
pub(crate) mod experiment;
mod field;
mod flow;
#[cfg(fuzzing)]
#[path = "../../fuzz/harness/router.rs"]
pub(crate) mod fuzzing;
mod graph;
mod host;
pub(crate) mod map;
mod medium;
mod mesh;
pub(crate) mod plot;
mod scene;
#[cfg(test)]
mod tests;

use std::time::Duration;

use field::{Field, Point};
use flow::Flow;
use graph::{Graph, Link};
use mesh::Mesh;

const fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

const fn millis(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}
