//! The offloaded paths against packets built one at a time by `etherparse`.

use std::io::{ErrorKind, IoSlice};

use etherparse::checksum::Sum16BitWords;
use etherparse::{IpHeaders, IpNumber, Ipv4Header, PacketBuilder, TcpHeader, TcpOptionElement};
use proptest::collection::vec;
use proptest::prelude::*;

use super::headers::{self, Layout};
use super::*;
use crate::router::Train;

const ALL: Offloads = Offloads {
    tcp: true,
    udp: true,
};

#[derive(Clone, Debug)]
struct Flow {
    ipv4: bool,
    tcp: bool,
    id: u16,
    sequence: u32,
    /// PSH, FIN and CWR.
    flags: [bool; 3],
    size: usize,
    payload: Vec<u8>,
}

prop_compose! {
    fn flow()(
        (ipv4, tcp, flags) in any::<(bool, bool, [bool; 3])>(),
        id in prop_oneof![any::<u16>(), 65_530_u16..],
        sequence in prop_oneof![any::<u32>(), u32::MAX - 3000..],
        size in prop_oneof![1..40_usize, 1200..1221_usize],
        payload in vec(any::<u8>(), 1..5000),
    ) -> Flow {
        Flow { ipv4, tcp, id, sequence, flags, size, payload }
    }
}

impl Flow {
    fn packet(&self, index: usize, payload: &[u8], last: bool) -> Vec<u8> {
        let ip = if self.ipv4 {
            let mut header =
                Ipv4Header::new(0, 64, IpNumber::TCP, [10, 0, 0, 1], [10, 0, 0, 2]).unwrap();
            header.identification = self.id.wrapping_add(index as u16);
            PacketBuilder::ip(IpHeaders::Ipv4(header, Default::default()))
        } else {
            PacketBuilder::ipv6([0xfd; 16], [0xfc; 16], 64)
        };
        let mut packet = Vec::new();
        if self.tcp {
            let mut tcp = TcpHeader::new(
                1,
                2,
                self.sequence.wrapping_add((index * self.size) as u32),
                99,
            );
            tcp.set_options(&[TcpOptionElement::Timestamp(3, 4)])
                .unwrap();
            let [psh, fin, cwr] = self.flags;
            (tcp.ack, tcp.psh, tcp.fin, tcp.cwr) =
                (true, psh && last, fin && last, cwr && index == 0);
            ip.tcp_header(tcp).write(&mut packet, payload).unwrap();
        } else {
            ip.udp(1, 2).write(&mut packet, payload).unwrap();
        }
        packet
    }

    fn packets(&self) -> Vec<Vec<u8>> {
        let count = self.payload.len().div_ceil(self.size);
        let pieces = self.payload.chunks(self.size).enumerate();
        pieces
            .map(|(index, piece)| self.packet(index, piece, index + 1 == count))
            .collect()
    }

    /// As the kernel hands it over.
    fn frame(&self, cut: bool) -> Vec<u8> {
        let mut packet = self.packet(0, &self.payload, true);
        let layout = Layout::of_plain(&packet).unwrap();
        let partial = layout.pseudo_sum(&packet, packet.len());
        headers::put(&mut packet, layout.checksum_at(), partial);
        let mut header = layout.virtio(self.size);
        if !cut {
            header.kind = virtio::WHOLE;
        }
        [&header.to_bytes()[..], &packet].concat()
    }
}

fn cut(mut frame: Vec<u8>) -> Vec<Vec<u8>> {
    match Frame::new(&mut frame) {
        Frame::Packet(packet) => vec![packet.into()],
        Frame::Malformed => Vec::new(),
        Frame::Segments(train) => Vec::from_iter((0..train.count()).map(|index| {
            let mut out = vec![0xee; 3];
            train.write(index, &mut out);
            assert_eq!(out.len(), 3 + train.packet_len(index));
            out.split_off(3)
        })),
    }
}

fn flatten(parts: &[IoSlice<'_>]) -> Vec<u8> {
    parts.iter().flat_map(|part| part.iter().copied()).collect()
}

fn join(packets: &[Vec<u8>], mut offloads: Offloads) -> Vec<Vec<u8>> {
    let mut frames = Vec::new();
    coalesce(packets.iter().map(Vec::as_slice), &mut offloads, |parts| {
        frames.push(flatten(parts));
        Ok(())
    });
    frames
}

fn bulk(size: usize, packets: usize) -> Vec<Vec<u8>> {
    let (flags, payload) = ([true, false, false], vec![7; size * packets]);
    Flow {
        ipv4: true,
        tcp: true,
        id: 0,
        sequence: 0,
        flags,
        size,
        payload,
    }
    .packets()
}

proptest! {
    #[test]
    fn the_checksum_equals_a_plain_one(bytes in vec(prop_oneof![any::<u8>(), Just(0xff)], 0..2000)) {
        let plain = Sum16BitWords::new().add_slice(&bytes).ones_complement().to_be();
        prop_assert_eq!(!checksum::sum(&bytes), plain);
    }

    #[test]
    fn a_cut_frame_equals_packets_sent_one_by_one(flow in flow()) {
        prop_assert_eq!(cut(flow.frame(true)), flow.packets());
        prop_assert_eq!(cut(flow.frame(false)), [flow.packet(0, &flow.payload, true)]);
    }

    #[test]
    fn joining_changes_no_byte_despite_loss_reordering_and_damage(
        flows in vec(flow(), 1..4),
        mishaps in vec((0..4, any::<usize>(), 0..90_usize, 0..8), 0..6),
    ) {
        let mut packets: Vec<_> = flows.iter().flat_map(Flow::packets).collect();
        for (mishap, which, place, bit) in mishaps {
            let (which, count) = (which % packets.len(), packets.len());
            let place_in_packet = place % packets[which].len();
            match mishap {
                0 if count > 1 => drop(packets.remove(which)),
                1 => packets.swap(which, place % count),
                2 => packets[which].truncate(place + 1),
                _ => packets[which][place_in_packet] ^= 1_u8 << bit,
            }
        }
        let again: Vec<_> = join(&packets, ALL).into_iter().flat_map(cut).collect();
        prop_assert_eq!(again, packets);
    }

    #[test]
    fn no_virtio_header_causes_a_panic(flow in flow(), place in 0..virtio::LENGTH, byte: u8, length in 0..200_usize) {
        let mut frame = flow.frame(true);
        frame[place] = byte;
        frame.truncate(length);
        prop_assert!(cut(frame).len() <= length);
    }
}

#[test]
fn a_bulk_transfer_takes_as_few_frames_as_fit() {
    assert_eq!(join(&bulk(1200, 54), ALL).len(), 1);
    assert_eq!(join(&bulk(1200, 55), ALL).len(), 2);
    assert_eq!(join(&bulk(10, 128), ALL).len(), 2);
    assert_eq!(join(&bulk(10, 9), Offloads { tcp: false, ..ALL }).len(), 9);
}

#[test]
fn a_refused_offload_turns_itself_off_and_loses_nothing() {
    let (packets, mut offloads, mut written) = (bulk(100, 5), ALL, Vec::new());
    let refused = coalesce(packets.iter().map(Vec::as_slice), &mut offloads, |parts| {
        if parts[0][1] != virtio::WHOLE {
            return Err(ErrorKind::InvalidInput.into());
        }
        written.extend(cut(flatten(parts)));
        Ok(())
    });
    assert_eq!((refused, written), (0, packets));
    assert_eq!(
        offloads,
        Offloads {
            tcp: false,
            udp: true
        }
    );
}
