//! Puts headers on payloads and queues them, and hands the queued datagrams to the driver.

use std::net::SocketAddr;

use arrayvec::ArrayVec;

use super::Router;
use super::sealing::{queued, write_queued};
use crate::base::{DropReason, InterfaceId, LinkId, Time};
use crate::datapath::Lane;
use crate::datapath::MAX_PACKET;
use crate::wire::{Fragment, Header, Protocol, SAFE_DATAGRAM};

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
}

/// How the packets of one batch leave this node.
#[derive(Debug)]
pub(super) struct Dispatch {
    /// `None` to broadcast on every interface.
    link: Option<LinkId>,
    header: Header,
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

/// What the datagrams with one header on one lane have in common.
#[derive(Debug)]
struct Template {
    lane: Lane,
    control: bool,
    header: ArrayVec<u8, { Header::MAX_LEN }>,
    /// The bytes that a datagram has besides its payload.
    overhead: usize,
    /// The largest datagram that the lane takes, once one has been large enough to ask.
    limit: Option<usize>,
}

/// A payload that is written only once its place is known.
#[derive(Clone, Copy)]
pub(super) struct Payload<W> {
    pub len: usize,
    /// Whether it is of a flow that adapts its rate.
    pub elastic: bool,
    /// Appends exactly `len` bytes.
    pub write: W,
}

/// Buffers that framing reuses.
#[derive(Debug, Default)]
pub(super) struct Scratch {
    header: Vec<u8>,
    packet: Vec<u8>,
    lanes: Vec<Lane>,
    fragment_id: u16,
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
        let template = (dispatch.template).get_or_insert_with(|| self.template(id.into(), header));
        self.fill(now, template, header, payload)
    }

    /// Sends on one interface or on all.
    pub(super) fn broadcast(
        &mut self,
        now: Time,
        interface: Option<InterfaceId>,
        header: &mut Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let mut lanes = std::mem::take(&mut self.scratch.lanes);
        let all = self.interfaces.all_lanes(&self.commons.links);
        lanes.extend(all.filter(|lane| interface.is_none_or(|id| id == lane.interface)));
        let results = lanes
            .drain(..)
            .map(|lane| self.frame(now, lane, header, payload));
        let result = results.fold(Ok(()), Result::and);
        self.scratch.lanes = lanes;
        result
    }

    /// Queues one packet on one lane, in pieces if it must be.
    pub(super) fn frame(
        &mut self,
        now: Time,
        lane: Lane,
        header: &mut Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let mut template = self.template(lane, header);
        self.fill(now, &mut template, header, payload)
    }

    fn template(&mut self, lane: Lane, header: &mut Header) -> Template {
        header.peer = lane.interface == InterfaceId::PEERS;
        let bytes = &mut self.scratch.header;
        bytes.clear();
        header.write(bytes);
        Template {
            lane,
            control: header.control,
            header: (bytes[..].try_into()).expect("all options together fit one header"),
            overhead: bytes.len() + self.config.seal_overhead(),
            limit: None,
        }
    }

    /// `template` is that of `header`.
    fn fill(
        &mut self,
        now: Time,
        template: &mut Template,
        header: &Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let (lane, len) = (template.lane, template.overhead + payload.len);
        if !template.control && len > SAFE_DATAGRAM {
            let look_up = || self.interfaces.max_datagram(lane, &self.commons.links);
            let limit = *template.limit.get_or_insert_with(look_up);
            if len > limit {
                return self.frame_pieces(now, (lane, limit), header.clone(), payload);
            }
        }
        self.enqueue(now, template, payload)
    }

    /// The pieces are of equal size, so that they still form batches.
    fn frame_pieces(
        &mut self,
        now: Time,
        (lane, limit): (Lane, usize),
        mut header: Header,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        if payload.len > MAX_PACKET {
            return Err(DropReason::TooLarge);
        }
        let mut packet = std::mem::take(&mut self.scratch.packet);
        packet.clear();
        (payload.write)(&mut packet);

        self.scratch.fragment_id = self.scratch.fragment_id.wrapping_add(1);
        let id = self.scratch.fragment_id;
        header.protocol = Protocol::Fragment;
        header.fragment = Some(Fragment {
            id,
            index: 0,
            count: 0,
        });
        let room = limit - self.template(lane, &mut header).overhead;
        let count = payload.len.div_ceil(room) as u8;
        let mut pieces = (0..).zip(packet.chunks(payload.len.div_ceil(count.into())));
        let result = pieces.try_for_each(|(index, piece)| {
            header.fragment = Some(Fragment { id, index, count });
            let template = self.template(lane, &mut header);
            self.enqueue(now, &template, &copy_of(piece, payload.elastic))
        });
        self.scratch.packet = packet;
        result
    }

    fn enqueue(
        &mut self,
        now: Time,
        template: &Template,
        payload: &Payload<impl Fn(&mut Vec<u8>)>,
    ) -> Result<(), DropReason> {
        let (lane, keyed) = (template.lane, self.seal.is_some());
        let write = |out: &mut Vec<u8>| {
            write_queued(keyed, out, |out| {
                out.extend_from_slice(&template.header);
                (payload.write)(out);
            });
        };
        if template.control {
            return self.egress.push_control(now, lane, write);
        }
        let len = template.overhead + payload.len;
        self.egress
            .push_data(now, (lane, payload.elastic), len, write)
    }

    /// The next datagrams to send.
    pub fn poll_transmit(&mut self, now: Time) -> Option<Transmit<'_>> {
        self.flush_outbox(now);
        self.egress.shed(now, |lane, packets| {
            self.drops.count(DropReason::QueueStale, packets);
            if let Some(id) = lane.link() {
                self.commons.links.handle_backlog(now, &id, packets);
            }
        });
        let (lane, control) = self.egress.advance()?;
        let (batch, keyed) = (&mut self.egress.lent, self.seal.is_some());
        // Stamped only now, so that what the ring dropped is not taken for the link's loss.
        if let Some(id) = lane.link().filter(|_| !control) {
            let links = &mut self.commons.links;
            let stamps = links.stamp(now, &id, batch.count, batch.segment_size, batch.elastic);
            for (datagram, stamp) in batch.bytes.chunks_mut(batch.segment_size).zip(stamps) {
                Header::restamp(queued(keyed, datagram), stamp);
            }
        }
        for datagram in batch.bytes.chunks_mut(batch.segment_size) {
            self.capture.record(lane, true, queued(keyed, datagram));
        }
        self.seal_batch(lane, control);

        let (batch, counters) = (&self.egress.lent, &mut self.counters);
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
        })
    }
}

pub(super) fn copy_of(bytes: &[u8], elastic: bool) -> Payload<impl Fn(&mut Vec<u8>)> {
    Payload {
        len: bytes.len(),
        elastic,
        write: move |out: &mut Vec<u8>| out.extend_from_slice(bytes),
    }
}
