//! Round trips, and real olsrd traffic against tshark's reading of it.

use std::fs::File;
use std::path::{Path as FilePath, PathBuf};
use std::process::Command;

use etherparse::{PacketBuilder, SlicedPacket, TransportSlice};
use pcap_file::pcap::PcapReader;
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::control::Packet;
use super::metric::Form;
use super::*;

fn node() -> impl Strategy<Value = NodeId> {
    any::<u32>().prop_map(NodeId)
}

prop_compose! {
    fn hop()(
        [origin, destination, from] in [node(), node(), node()],
        (limit, distance) in any::<(u8, u16)>(),
        stamp in option::of(any::<(bool, u16, u16)>()),
    ) -> Hop {
        let stamp = stamp.map(|(ask, sequence, sent)| Stamp { ask, sequence, sent });
        Hop { origin, destination, from, limit, distance, stamp }
    }
}

prop_compose! {
    fn header()(
        vni in 0..1u32 << 24,
        (control, peer) in any::<(bool, bool)>(),
        hop in option::of(hop()),
        route in option::of(vec(node(), 0..=25)),
        marks in vec([node(), node(), node()], 0..=MAX_MARKS),
        fragment in option::of(any::<(u16, u8, u8)>()),
    ) -> Header {
        Header {
            vni, control, peer, hop,
            route: route.map(Path::from_iter),
            marks: marks.into_iter().map(|[from, to, centre]| Mark { from, to, centre }).collect(),
            protocol: if fragment.is_some() { Protocol::Fragment } else { Protocol::Ipv4 },
            fragment: fragment.map(|(id, index, count)| Fragment { id, index, count }),
            ..Header::default()
        }
    }
}

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out);
    out
}

/// Whatever parses is written as something that parses to the same.
fn survives<B: Body + PartialEq + std::fmt::Debug>(bytes: &[u8]) {
    if let Ok(body) = B::parse(bytes) {
        let again = written(|out| body.write(out));
        assert!(again.len().is_multiple_of(4));
        assert_eq!(B::parse(&again), Ok(body));
    }
}

proptest! {
    #[test]
    fn a_header_reads_back(header in header()) {
        let bytes = written(|out| header.write(out));
        prop_assert_eq!(Header::parse(&bytes), Ok((header, bytes.len())));
        prop_assert!(Header::parse(&bytes[..bytes.len() - 1]).is_err());
    }

    #[test]
    fn any_body_that_parses_reads_back(words in vec(prop_oneof![0..40u32, any::<u32>()], 0..12)) {
        let bytes: Vec<u8> = words.into_iter().flat_map(u32::to_be_bytes).collect();
        let checks = [
            survives::<Hello>, survives::<Tc>, survives::<Mid>, survives::<Hna>, survives::<Hna6>,
            survives::<NodeInfo>, survives::<Digest>, survives::<Pull>, survives::<Probe>,
            survives::<Feedback>, survives::<HelloUpdate>, survives::<ExtensionPull>,
            survives::<Notice>, survives::<Watch>, survives::<Sack>, survives::<SackRequest>,
        ];
        checks.iter().for_each(|check| check(&bytes));
    }

    #[test]
    fn a_lowered_ttl_gives_the_packet_that_a_sender_would_write(
        (source, destination) in any::<([u8; 4], [u8; 4])>(), ttl in 1..=255u8,
    ) {
        let packet = |ttl| written(|out| {
            PacketBuilder::ipv4(source, destination, ttl).udp(1, 2).write(out, b"").unwrap();
        });
        let mut lowered = packet(ttl);
        ip::lower_ttl(&mut lowered);
        prop_assert_eq!(lowered, packet(ttl - 1));
    }
}

#[test]
fn an_unknown_option_is_skipped_unless_it_is_critical() {
    let datagram = |kind| [2, 0, 8, 0, 0, 0, 7, 0, 0xff, 0x55, kind, 1, 1, 2, 3, 4];
    assert_eq!(
        Header::parse(&datagram(0x7f)).map(|(h, len)| (h.vni, len)),
        Ok((7, 16))
    );
    assert_eq!(
        Header::parse(&datagram(0xff)),
        Err(DropReason::UnknownOption)
    );
}

#[test]
fn time_bytes_are_the_rfcs() {
    let seconds = |byte| TimeByte(byte).duration().as_secs_f64();
    assert_eq!(
        [0x00, 0x05, 0x86, 0x48].map(seconds),
        [0.0625, 2.0, 6.0, 20.0]
    );
}

#[test]
fn an_icmp_error_is_not_answered_with_another() {
    let from = ([10, 0, 0, 1].into(), std::net::Ipv6Addr::LOCALHOST);
    let builder = PacketBuilder::ipv4([10, 0, 0, 2], [10, 0, 0, 3], 1);
    let ping = written(|out| builder.icmpv4_echo_request(1, 1).write(out, b"").unwrap());
    let mut error = Vec::new();
    assert!(icmp::write(
        icmp::Error::TimeExceeded,
        from,
        &ping,
        &mut error
    ));
    assert!(!icmp::write(
        icmp::Error::Unreachable,
        from,
        &error,
        &mut Vec::new()
    ));
}

const FIELDS: [&str; 17] = [
    "packet_seq_num",
    "message_type",
    "vtime",
    "origin_addr",
    "ttl",
    "hop_count",
    "message_seq_num",
    "htime",
    "willingness",
    "link_type",
    "ansn",
    "neighbor_addr",
    "lq",
    "nlq",
    "interface_addr",
    "network_addr",
    "netmask",
];

/// One packet's values in the order of [`FIELDS`].
#[derive(Default)]
struct Values([Vec<String>; FIELDS.len()]);

impl Values {
    fn add(&mut self, field: &str, value: impl ToString) {
        self.0[FIELDS.iter().position(|&f| f == field).unwrap()].push(value.to_string());
    }

    fn add_link(&mut self, form: Form, node: NodeId, quality: Quality) {
        self.add("neighbor_addr", node);
        if form == Form::LinkQuality {
            self.add("lq", quality.lq);
            self.add("nlq", quality.nlq);
        }
    }

    /// Adds a message's values, and writes its body back from them.
    fn add_message(&mut self, message: &Message<'_>, out: &mut Vec<u8>) {
        self.add("message_type", message.kind);
        self.add("vtime", message.envelope.validity.duration().as_secs_f64());
        self.add("origin_addr", message.envelope.origin);
        self.add("ttl", message.envelope.ttl);
        self.add("hop_count", message.envelope.hops);
        self.add("message_seq_num", message.envelope.sequence);
        let form = if message.kind > 200 {
            Form::LinkQuality
        } else {
            Form::Rfc3626
        };
        match Kind::from_repr(message.kind).unwrap() {
            Kind::Hello | Kind::LqHello => {
                let hello = Hello::parse_form(form, message.body).unwrap();
                self.add("htime", hello.interval.duration().as_secs_f64());
                self.add("willingness", hello.willingness);
                for block in hello.links.chunk_by(|a, b| a.code() == b.code()) {
                    self.add("link_type", block[0].code());
                }
                hello
                    .links
                    .iter()
                    .for_each(|link| self.add_link(form, link.node, link.metric.quality));
                hello.write_form(form, out);
            }
            Kind::Tc | Kind::LqTc => {
                let tc = Tc::parse_form(form, message.body).unwrap();
                self.add("ansn", tc.ansn);
                tc.links
                    .iter()
                    .for_each(|&(node, metric)| self.add_link(form, node, metric.quality));
                tc.write_form(form, out);
            }
            Kind::Mid => {
                let mid = Mid::parse(message.body).unwrap();
                mid.0
                    .iter()
                    .for_each(|address| self.add("interface_addr", address));
                mid.write(out);
            }
            Kind::Hna => {
                let hna = Hna::parse(message.body).unwrap();
                for prefix in &hna.0 {
                    self.add("network_addr", prefix.addr());
                    self.add("netmask", prefix.netmask());
                }
                hna.write(out);
            }
            other => panic!("olsrd does not send {other:?}"),
        }
    }
}

fn tshark(capture: &FilePath) -> String {
    let mut command = Command::new("tshark");
    command.arg("-r").arg(capture).args(["-T", "fields"]);
    command.args(FIELDS.map(|field| format!("-eolsr.{field}")));
    String::from_utf8(command.output().expect("tshark is installed").stdout).unwrap()
}

#[test]
#[ignore = "needs tshark, and the olsrd captures in $UKAI_DATA"]
fn olsrds_messages_parse_as_tshark_shows_them_and_are_written_back_the_same() {
    let data = PathBuf::from(std::env::var_os("UKAI_DATA").expect("UKAI_DATA is set"));
    for capture in ["olsrd-lq.pcap", "olsrd-rfc.pcap"].map(|name| data.join(name)) {
        let mut reader = PcapReader::new(File::open(&capture).unwrap()).unwrap();
        let mut ours = String::new();
        while let Some(frame) = reader.next_packet() {
            let frame = frame.unwrap();
            let sliced = SlicedPacket::from_ethernet(frame.data()).unwrap();
            let Some(TransportSlice::Udp(udp)) = sliced.transport else {
                panic!("not UDP");
            };
            let packet = Packet::parse_udp_payload(NodeId(1), NodeId::ALL, udp.payload()).unwrap();
            let mut values = Values::default();
            values.add("packet_seq_num", packet.sequence);
            let messages = written(|out| {
                for message in packet.messages() {
                    let body = |out: &mut Vec<u8>| values.add_message(&message, out);
                    message.envelope.write(message.kind, out, body);
                }
            });
            let again = written(|out| {
                Packet {
                    messages: &messages,
                    ..packet
                }
                .write(out)
            });
            assert!(
                again.ends_with(udp.payload()),
                "{again:02x?}\n{:02x?}",
                udp.payload()
            );
            ours += &(values.0.map(|field| field.join(",")).join("\t") + "\n");
        }
        assert!(ours.lines().count() > 20);
        assert_eq!(
            Vec::from_iter(ours.lines()),
            Vec::from_iter(tshark(&capture).lines())
        );
    }
}
