//! What the fuzz targets call. Each file here is compiled into the library under `cfg(fuzzing)`,
//! as a child of the module whose private parsers it needs.

mod members;
mod wire;

pub use members::{member_formats, member_router};
pub use wire::{header, messages, packet, sealed};

pub use crate::cli::fuzzing::{config_file, key_file};
pub use crate::cli::map::fuzzing::map_request;
pub use crate::daemon::control::fuzzing::requests;
pub use crate::daemon::dns::fuzzing::dns_query;
#[cfg(target_os = "linux")]
pub use crate::daemon::offload;
pub use crate::sim::fuzzing::{keyed_router, open_router};
pub use crate::sim::map::fuzzing::map_file;
