//! What carries frames between nodes.

mod backoff;
mod phy;
mod plain;
mod propagation;
mod queue;
mod radio;
mod receiver;
mod wifi;

use std::rc::Rc;

pub(super) use plain::Plain;
pub(super) use propagation::Propagation;
pub(super) use queue::Driver;
pub(super) use radio::Radio;
pub(super) use wifi::Wifi;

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
    /// It waited too long in a radio's queue.
    Expired,
    TooLarge,
    /// The radio gave up.
    RetryLimit,
}

/// What a medium tells the mesh, as a MAC tells the layer above it.
pub(super) enum Indication {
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

/// The bytes of whole 802.11 frames that the nodes have sent. A jammer's are left out.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct OnAir {
    pub broadcast_bytes: u64,
    /// Of all frames, retries and acknowledgements included.
    pub bytes: u64,
}

impl OnAir {
    fn count(&mut self, frame: &Frame, bytes: usize) {
        if frame.kind != Kind::Noise {
            self.bytes += bytes as u64;
            self.broadcast_bytes += frame.to.map_or(bytes as u64, |_| 0);
        }
    }
}

pub(super) trait Medium {
    fn send(&mut self, now: Time, graph: &Graph, frame: Frame, indications: &mut Vec<Indication>);
    /// Whether a node's socket would refuse data, until a [`Indication::Unblocked`].
    fn is_blocked(&self, _node: usize) -> bool {
        false
    }
    /// Only a radio counts this.
    fn on_air(&self) -> OnAir {
        OnAir::default()
    }
    /// When [`step`](Self::step) is next due.
    fn next(&self) -> Time;
    fn step(&mut self, now: Time, graph: &Graph, indications: &mut Vec<Indication>);
}
