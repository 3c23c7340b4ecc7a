//! Joining packets of one flow into a frame for the kernel, without copying their payloads.
//!
//! A packet joins a run only if cutting the run again would give exactly that packet.

use std::io::{self, ErrorKind, IoSlice};

use arrayvec::ArrayVec;

use super::headers::{self, ACK, Layout, PSH};
use super::{Offloads, checksum, virtio};

/// The most UDP segments that every kernel with the offload takes.
const MAX_RUN: usize = 64;
/// IPv6, and TCP with all the options that it can have.
const MAX_HEADERS: usize = 40 + 60;

type Headers = ArrayVec<u8, MAX_HEADERS>;

/// Calls `write` with each frame, and gives the number of packets that it refused. An offload whose
/// frames it calls invalid is turned off.
pub(in crate::daemon::os) fn coalesce<'a>(
    packets: impl Iterator<Item = &'a [u8]>,
    offloads: &mut Offloads,
    mut write: impl FnMut(&[IoSlice<'_>]) -> io::Result<()>,
) -> usize {
    let mut packets = packets.peekable();
    let mut refused = 0;
    while let Some(first) = packets.next() {
        let mut run = Run::new(first);
        let allowed = |layout: &Layout| {
            if layout.tcp {
                offloads.tcp
            } else {
                offloads.udp
            }
        };
        if let Some(layout) = Layout::of_plain(first).filter(allowed) {
            while packets
                .next_if(|packet| run.try_add(layout, packet))
                .is_some()
            {}
            if run.packets.len() > 1 {
                match run.write(layout, &mut write) {
                    Ok(()) => continue,
                    Err(error) if error.kind() != ErrorKind::InvalidInput => {}
                    Err(_) if layout.tcp => offloads.tcp = false,
                    Err(_) => offloads.udp = false,
                }
            }
        }
        let plain = virtio::Header::default().to_bytes();
        let fails = |packet: &&&[u8]| write(&[IoSlice::new(&plain), IoSlice::new(packet)]).is_err();
        refused += run.packets.iter().filter(fails).count();
    }
    refused
}

struct Run<'a> {
    packets: ArrayVec<&'a [u8], MAX_RUN>,
    /// The length of the joined packet.
    length: usize,
}

impl<'a> Run<'a> {
    fn new(first: &'a [u8]) -> Self {
        Self {
            packets: [first].into_iter().collect(),
            length: first.len(),
        }
    }

    fn try_add(&mut self, layout: Layout, packet: &'a [u8]) -> bool {
        let (count, first) = (self.packets.len(), self.packets[0]);
        let last = self.packets[count - 1];
        let is_open = last.len() == first.len() && layout.flags(last) == ACK && count < MAX_RUN;
        let payload = packet.len().saturating_sub(layout.payload);
        let joins = is_open
            && payload > 0
            && packet.len() <= first.len()
            && self.length + payload <= u16::MAX.into()
            && self.continues_with(layout, count, packet)
            && (count > 1 || self.continues_with(layout, 0, first));
        if joins {
            self.packets.push(packet);
            self.length += payload;
        }
        joins
    }

    /// Whether `packet` is what cutting would give at `index`. The kernel trusts a joined frame,
    /// so its checksum is checked here; one that fails goes alone, for the kernel to drop.
    fn continues_with(&self, layout: Layout, index: usize, packet: &[u8]) -> bool {
        let offset = index * (self.packets[0].len() - layout.payload);
        let claimed = headers::get(packet, layout.checksum_at());
        let mut expected = self.headers(layout, packet);
        layout.advance(&mut expected, index, offset, packet.len());
        headers::put(&mut expected, layout.checksum_at(), claimed);
        let sum = || {
            checksum::add([
                layout.pseudo_sum(packet, packet.len()),
                checksum::sum(&packet[layout.transport..]),
            ])
        };
        packet.starts_with(&expected) && (layout.tcp || claimed != 0) && sum() == 0xffff
    }

    /// The first packet's headers, pushing if `last` does.
    fn headers(&self, layout: Layout, last: &[u8]) -> Headers {
        let mut headers = Headers::try_from(&self.packets[0][..layout.payload]).unwrap_or_default();
        layout.set_flags(&mut headers, ACK | layout.flags(last) & PSH);
        headers
    }

    fn write(
        &self,
        layout: Layout,
        mut write: impl FnMut(&[IoSlice<'_>]) -> io::Result<()>,
    ) -> io::Result<()> {
        let virtio = layout
            .virtio(self.packets[0].len() - layout.payload)
            .to_bytes();
        let mut headers = self.headers(layout, self.packets[self.packets.len() - 1]);
        layout.advance(&mut headers, 0, 0, self.length);
        let pseudo_sum = layout.pseudo_sum(&headers, self.length);
        headers::put(&mut headers, layout.checksum_at(), pseudo_sum);
        let payloads = self.packets.iter().map(|packet| &packet[layout.payload..]);
        let parts = [&virtio[..], &headers].into_iter().chain(payloads);
        write(
            &parts
                .map(IoSlice::new)
                .collect::<ArrayVec<_, { MAX_RUN + 2 }>>(),
        )
    }
}
