//! The protocols, tested on whole meshes in virtual time: a file for each subject.
//!
//! `controls` and `shapes` hold what only tests do to a mesh. Each file starts with `use super::*`.

mod addressing;
mod airtime;
mod churn;
mod controls;
mod costs;
mod crowding;
mod damage;
mod datapath;
mod detour;
mod engine;
mod experiments;
mod expulsion;
mod forwarding;
mod keyed;
mod layouts;
mod lbsr;
mod links;
mod members;
mod multicast;
mod olsr;
mod radio;
mod records;
mod scenes;
mod shapes;
mod support_groups;

use super::host::{self, address, id};
use super::medium::{Frame, Kind};
use super::{Field, Flow, Graph, Link, Mesh, millis, secs};
use crate::base::{InterfaceId, Time};
