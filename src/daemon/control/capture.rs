//! Captured datagrams as a pcap stream.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pcap_file::{DataLink, Endianness};

use crate::daemon::DEFAULT_PORT;
use crate::router::Captured;

fn header() -> PcapHeader {
    PcapHeader {
        datalink: DataLink::RAW,
        snaplen: 1 << 18,
        endianness: Endianness::native(),
        ..PcapHeader::default()
    }
}

/// The bytes that begin a stream.
pub(super) fn preamble() -> Vec<u8> {
    let writer = PcapWriter::with_header(Vec::new(), header());
    writer.map(PcapWriter::into_inner).unwrap_or_default()
}

/// One record, with the IP and UDP headers made up again. `ends` are this node's address on the
/// medium and the broadcast address there.
///
/// This node's port is always written as Geneve's, because decoders go by the port.
pub(super) fn record(
    at: Duration,
    captured: &Captured,
    ends: Option<(IpAddr, IpAddr)>,
) -> Option<Vec<u8>> {
    let broadcast = ends.map(|(_, broadcast)| SocketAddr::new(broadcast, DEFAULT_PORT));
    let remote = captured.remote.or(broadcast)?;
    let unknown = match remote {
        SocketAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        SocketAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let local = SocketAddr::new(ends.map_or(unknown, |(local, _)| local), DEFAULT_PORT);
    let (from, to) = if captured.outgoing {
        (local, remote)
    } else {
        (remote, local)
    };
    let ip = match (from.ip(), to.ip()) {
        (IpAddr::V4(from), IpAddr::V4(to)) => PacketBuilder::ipv4(from.octets(), to.octets(), 64),
        (IpAddr::V6(from), IpAddr::V6(to)) => PacketBuilder::ipv6(from.octets(), to.octets(), 64),
        _ => return None,
    };
    let mut packet = Vec::new();
    ip.udp(from.port(), to.port())
        .write(&mut packet, &captured.datagram)
        .ok()?;

    let mut writer = PcapWriter::with_header(Vec::new(), header()).ok()?;
    let length = writer
        .write_packet(&PcapPacket::new(at, packet.len() as u32, packet).ok()?)
        .ok()?;
    let mut stream = writer.into_inner();
    Some(stream.split_off(stream.len() - length))
}

#[cfg(test)]
mod tests {
    use etherparse::{SlicedPacket, TransportSlice};
    use pcap_file::pcap::PcapReader;

    use super::*;
    use crate::base::InterfaceId;

    #[test]
    fn a_stream_reads_back_as_udp_on_the_geneve_port() {
        let ends = Some(([192, 0, 2, 1].into(), [192, 0, 2, 255].into()));
        let mut stream = preamble();
        for (remote, ends) in [(None, ends), ("[2001:db8::1]:9".parse().ok(), None)] {
            let captured = Captured {
                interface: InterfaceId(0),
                remote,
                outgoing: remote.is_none(),
                datagram: b"geneve".into(),
            };
            stream.extend(record(Duration::from_secs(7), &captured, ends).unwrap());
        }
        let mut reader = PcapReader::new(stream.as_slice()).unwrap();
        for source_port in [6081, 9] {
            let packet = reader.next_packet().unwrap().unwrap();
            let Some(TransportSlice::Udp(udp)) =
                SlicedPacket::from_ip(packet.data()).unwrap().transport
            else {
                panic!("not UDP");
            };
            assert_eq!(
                (udp.source_port(), udp.destination_port()),
                (source_port, 6081)
            );
            assert_eq!(udp.payload(), b"geneve");
        }
        assert!(reader.next_packet().is_none());
    }
}
