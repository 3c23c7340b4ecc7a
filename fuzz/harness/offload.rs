//! Linux's TUN offloads.

use super::offload::{Frame, Offloads, coalesce};
use crate::router::Train;

/// A frame from the kernel is cut into packets, which are joined again as a neighbour's would be.
pub fn offload(bytes: &[u8]) {
    let mut packets = vec![bytes.to_vec(); 2];
    if let Frame::Segments(segments) = Frame::new(&mut bytes.to_vec()) {
        packets.extend((0..segments.count().min(80)).map(|index| {
            let mut packet = Vec::new();
            segments.write(index, &mut packet);
            assert_eq!(packet.len(), segments.packet_len(index));
            packet
        }));
    }
    let (tcp, udp) = (true, true);
    let packets = packets.iter().map(Vec::as_slice);
    assert_eq!(coalesce(packets, &mut Offloads { tcp, udp }, |_| Ok(())), 0);
}
