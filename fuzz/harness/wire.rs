//! The wire formats: whatever parses is written as something that parses to the same.

use std::fmt::Debug;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::base::NodeId;
use crate::wire::control::Packet;
use crate::wire::seal::{self, Answer, Challenge, Sealed};
use crate::wire::*;

fn written(write: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = Vec::new();
    write(&mut out);
    out
}

fn survives<B: Body + PartialEq + Debug>(bytes: &[u8]) {
    if let Ok(body) = B::parse(bytes) {
        assert_eq!(B::parse(&written(|out| body.write(out))), Ok(body));
    }
}

/// Geneve and its options.
pub fn header(bytes: &[u8]) {
    if let Ok((header, _)) = Header::parse(bytes) {
        let again = written(|out| header.write(out));
        assert_eq!(Header::parse(&again), Ok((header, again.len())));
    }
}

/// The sealed layout, without the cipher.
pub fn sealed(bytes: &[u8]) {
    let mut bytes = bytes.to_vec();
    let Ok(sealed) = Sealed::parse(&mut bytes) else {
        return;
    };
    let label = sealed.label;
    if let Ok(open) = sealed.into_open() {
        let mut again = written(|out| seal::write_with_room(out, |out| out.extend(&*open)));
        Sealed::wrap(&mut again, label);
        let parsed = Sealed::parse(&mut again).expect("it was just laid out");
        assert_eq!(parsed.label, label);
        assert_eq!(parsed.into_open(), Ok(open));
    }
}

/// A control packet, a run of messages, and the body of each kind.
pub fn messages(bytes: &[u8]) {
    let framed = Packet {
        from: NodeId(1),
        to: NodeId::ALL,
        sequence: 0,
        messages: bytes,
    };
    for payload in [bytes, &written(|out| framed.write(out))] {
        if let Ok(packet) = Packet::parse(payload) {
            let again = written(|out| packet.messages().for_each(|message| message.write(out)));
            assert_eq!(again, packet.messages);
        }
    }
    // No envelope holds any other body.
    let body = &bytes[..bytes.len().min(MAX_BODY) / 4 * 4];
    _ = (Hello::parse_plain(body), Tc::parse_plain(body));
    let checks = [
        survives::<Hello>,
        survives::<Tc>,
        survives::<Mid>,
        survives::<Hna>,
        survives::<Hna6>,
        survives::<NodeInfo>,
        survives::<Digest>,
        survives::<Pull>,
        survives::<Probe>,
        survives::<Feedback>,
        survives::<Notice>,
        survives::<Watch>,
        survives::<Sack>,
        survives::<SackRequest>,
        survives::<Lcheck>,
        survives::<Lintro>,
        survives::<odmrp::JoinQuery>,
        survives::<odmrp::JoinReply>,
        survives::<odmrp::SgCons>,
        survives::<odmrp::SgConsReply>,
        survives::<odmrp::Ack>,
        survives::<odmrp::Brake>,
        survives::<Challenge>,
        survives::<Answer>,
    ];
    checks.iter().for_each(|check| check(body));
    if let Ok(step) = Step::parse(body) {
        assert_eq!(Step::parse(&written(|out| step.write(out))), Ok(step));
    }
}

/// An IP packet, as a host or a neighbour may hand one over.
pub fn packet(bytes: &[u8]) {
    if let Some(talk) = membership::LinkTalk::find(bytes) {
        _ = talk.read(|_, _| {});
    }
    let from = (Ipv4Addr::new(10, 0, 0, 1), Ipv6Addr::LOCALHOST);
    let mut error = Vec::new();
    if icmp::write(icmp::Error::Unreachable, from, bytes, &mut error) {
        assert!(ip::Summary::parse_whole(&error).is_ok());
    }
    if let Some(before) = ip::Summary::parse_whole(bytes).ok().filter(|ip| ip.ttl > 1) {
        let mut lowered = bytes.to_vec();
        ip::lower_ttl(&mut lowered);
        let after = ip::Summary::parse_whole(&lowered).map(|ip| ip.ttl);
        assert_eq!(after, Ok(before.ttl - 1));
    }
}
