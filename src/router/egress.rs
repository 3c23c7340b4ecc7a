//! From a chosen next hop to the datapath, and from the datapath to the driver.

use std::net::SocketAddr;

use super::Router;
use crate::base::{DropReason, InterfaceId, LinkId, Time};
use crate::datapath::{Lane, Payload, Template};
use crate::wire::Header;

/// The full-size packets that one [`Transmit`] holds in any kind of network. A longer frame from the
/// host would leave as a full batch and a scrap, and cost every hop a second system call.
#[cfg(any(target_os = "linux", test))]
pub(crate) const FULL_BATCH: u32 = 46;

/// Datagrams to send, back to back, all to one place.
#[derive(Debug)]
#[non_exhaustive]
pub struct Transmit<'a> {
    /// Where they leave.
    pub interface: InterfaceId,
    /// The neighbour's underlay address, or `None` to broadcast.
    pub to: Option<SocketAddr>,
    /// Whether they are control traffic, which must not wait behind data.
    pub control: bool,
    /// The UDP payloads: at most 64 of them and 65,000 bytes, as UDP segmentation offload takes them.
    pub bytes: &'a [u8],
    /// The length of each but the last, which may be shorter.
    pub segment_size: usize,
    /// The DSCP for their IP header. A driver may ignore it.
    pub dscp: u8,
    /// Only a driver that reports the ECN field of what it receives may set it.
    pub(crate) ecn: crate::wire::Ecn,
}

/// How packets with one header leave this node.
#[derive(Debug)]
pub(super) struct Dispatch {
    /// `None` to broadcast on every interface.
    pub link: Option<LinkId>,
    /// Only its tag may change from one packet to the next.
    pub header: Header,
    detoured: bool,
    /// For `link`, from the first packet on.
    template: Option<Template>,
}

impl Dispatch {
    pub fn new(link: Option<LinkId>, header: Header, detoured: bool) -> Self {
        Self {
            link,
            header,
            detoured,
            template: None,
        }
    }
}

impl Router {
    pub(super) fn dispatch(
        &mut self,
        now: Time,
        dispatch: &mut Dispatch,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        self.counters.detoured += u64::from(dispatch.detoured && !dispatch.header.control);
        let header = &mut dispatch.header;
        let Some(id) = dispatch.link else {
            return self.broadcast(now, None, header, payload);
        };
        let new = || self.datapath.template(id.into(), header);
        let template = dispatch.template.get_or_insert_with(new);
        let tallies = (&mut self.shared.links, &mut self.drops);
        (self.datapath).enqueue(now, template, header.tag, payload, tallies)
    }

    /// Sends on one interface or on all.
    pub(super) fn broadcast(
        &mut self,
        now: Time,
        interface: Option<InterfaceId>,
        header: &mut Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let mut lanes = std::mem::take(&mut self.lanes);
        let all = self.interfaces.all_lanes(&self.shared.links);
        lanes.extend(all.filter(|lane| interface.is_none_or(|id| id == lane.interface)));
        let results = lanes
            .drain(..)
            .map(|lane| self.frame(now, lane, header, payload));
        let result = results.fold(Ok(()), Result::and);
        self.lanes = lanes;
        result
    }

    /// Queues one packet on one lane.
    pub(super) fn frame(
        &mut self,
        now: Time,
        lane: Lane,
        header: &mut Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let template = self.datapath.template(lane, header);
        let tallies = (&mut self.shared.links, &mut self.drops);
        (self.datapath).enqueue(now, &template, header.tag, payload, tallies)
    }

    /// The next datagrams to send.
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit<'_>> {
        self.release_salvaged(now);
        self.flush_members(now);
        if self.has_enrolment() {
            return self.transmit_enrolment();
        }
        self.flush_outbox(now);
        let max_datagram = |lane, links: &_| self.interfaces.max_datagram(lane, links);
        if !(self.datapath).next_batch(now, &mut self.shared.links, &mut self.drops, max_datagram) {
            return None;
        }
        let batch = &mut self.datapath.batch;
        let (lane, control) = (batch.lane, batch.control);
        for datagram in batch.datagrams() {
            self.capture.record(lane, true, datagram);
        }
        self.seal_batch(lane, control);

        let (batch, counters) = (&self.datapath.batch, &mut self.counters);
        let (datagrams, bytes) = if control {
            (&mut counters.control_sent, &mut counters.control_bytes_sent)
        } else {
            (&mut counters.data_sent, &mut counters.data_bytes_sent)
        };
        *datagrams += batch.count as u64;
        *bytes += batch.bytes.len() as u64;
        Some(Transmit {
            interface: lane.interface,
            to: lane.to,
            control,
            bytes: &batch.bytes,
            segment_size: batch.segment_size,
            dscp: batch.class.dscp(),
            ecn: batch.class.ecn(),
        })
    }
}
