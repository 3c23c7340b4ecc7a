//! What carries frames between nodes.

mod phy;
mod plain;
mod radio;

use std::rc::Rc;

pub(super) use plain::Plain;
pub(super) use radio::Radio;

use super::Graph;
use crate::base::{InterfaceId, Time};

/// One UDP datagram on its way.
#[derive(Clone, Debug)]
pub(super) struct Frame {
    pub from: usize,
    pub interface: InterfaceId,
    /// `None` for a broadcast.
    pub to: Option<usize>,
    pub kind: Kind,
    pub bytes: Rc<[u8]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Control,
    Data,
    /// A jammer's frame, which takes room but reaches no router.
    Noise,
}

/// Why the medium did not deliver a frame.
#[derive(Clone, Copy, Debug, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case", prefix = "medium_")]
pub(super) enum Loss {
    /// The link's own loss.
    Random,
    /// There is no link there, or none back to answer ARP.
    NoLink,
    QueueFull,
    TooLarge,
    /// The radio gave up.
    RetryLimit,
}

/// What a medium tells the mesh.
pub(super) enum Notice {
    Heard(usize, Frame),
    /// A unicast frame is gone.
    Lost(Kind, Loss),
    /// A radio is done with a unicast frame, after so many more tries than one.
    Retried {
        from: usize,
        to: usize,
        retries: u32,
    },
    Unblocked(usize),
}

pub(super) trait Medium {
    fn send(&mut self, now: Time, graph: &Graph, frame: Frame, notices: &mut Vec<Notice>);
    /// Whether a node's socket would refuse data, until a [`Notice::Unblocked`].
    fn is_blocked(&self, _node: usize) -> bool {
        false
    }
    /// When [`step`](Self::step) is next due.
    fn next(&self) -> Time;
    fn step(&mut self, now: Time, graph: &Graph, notices: &mut Vec<Notice>);
}
