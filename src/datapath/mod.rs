//! A packet's life from "next hop chosen" to "acknowledged".

mod delivery;
mod egress;
mod reassembly;
mod ring;

pub(crate) use delivery::Delivery;
pub use delivery::Packets;
pub(crate) use egress::{Egress, Lane};
pub(crate) use reassembly::{MAX_PACKET, Reassembly};
