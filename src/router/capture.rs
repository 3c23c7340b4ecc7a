//! Copies of this node's datagrams, for `ukai capture`.

use std::collections::VecDeque;
use std::net::SocketAddr;

use crate::base::InterfaceId;
use crate::datapath::Lane;

/// Datagrams that may wait for the driver. Further ones are left out of the capture.
const CAP: usize = 4096;

/// A datagram as it would be in an open network.
#[derive(Debug)]
pub(crate) struct Captured {
    pub interface: InterfaceId,
    /// `None` for a broadcast that this node sent.
    pub remote: Option<SocketAddr>,
    pub outgoing: bool,
    pub datagram: Vec<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Capture(Option<VecDeque<Captured>>);

impl Capture {
    pub fn set(&mut self, on: bool) {
        self.0 = on.then(|| self.0.take().unwrap_or_default());
    }

    pub fn record(&mut self, lane: Lane, outgoing: bool, datagram: &[u8]) {
        if let Some(queue) = self.0.as_mut().filter(|queue| queue.len() < CAP) {
            queue.push_back(Captured {
                interface: lane.interface,
                remote: lane.to,
                outgoing,
                datagram: datagram.to_vec(),
            });
        }
    }

    pub fn pop(&mut self) -> Option<Captured> {
        self.0.as_mut()?.pop_front()
    }
}
