//! Two seals and no router.

use std::net::SocketAddr;

use super::cipher::EPOCH;
use super::*;
use crate::base::LinkId;
use crate::wire::seal::write_with_room;
use crate::wire::{Fragment, Header, Protocol};

const A: NodeId = NodeId(0x0a9d_0001);
const B: NodeId = NodeId(0x0a9d_0002);
const RADIO: InterfaceId = InterfaceId(0);

fn node(me: NodeId, seed: u8) -> Seal {
    Seal::new(&Key::from_bytes([7; 32]), me, [seed; 32])
}

/// A sender, and a receiver that trusts it.
fn pair() -> (Seal, Seal) {
    let (mut a, mut b) = (node(A, 1), node(B, 2));
    assert_eq!(prove(&mut a, &mut b), Ok(()));
    (a, b)
}

fn label(seal: &mut Seal) -> Label {
    let mut datagram = sealed(seal, &data(), NodeId::ALL);
    Sealed::parse(&mut datagram).unwrap().label
}

fn claimant() -> Claimant {
    let (interface, remote) = (RADIO, SocketAddr::from(([192, 0, 2, 1], 6081)));
    let link = LinkId { interface, remote };
    Claimant { node: A, link }
}

fn answer(b: &mut Seal, label: Label, challenge: Challenge) -> Result<(), DropReason> {
    let mut body = Vec::new();
    challenge.write(&mut body);
    let message = Message {
        kind: Kind::Answer as u8,
        envelope: Envelope::direct(A),
        body: &body,
    };
    match b.try_prove(Time::ZERO, (label, claimant()), [message].into_iter())? {
        Trust::Proven => Ok(()),
        Trust::Unproven(_) => Err(DropReason::Unproven),
    }
}

fn challenge(a: &mut Seal, b: &mut Seal) -> Challenge {
    (b.challenges
        .hear(Time::ZERO, label(a), claimant(), &mut b.rng))
    .unwrap()
}

fn prove(a: &mut Seal, b: &mut Seal) -> Result<(), DropReason> {
    let challenge = challenge(a, b);
    answer(b, label(a), challenge)
}

fn datagram(header: Header, payload: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    header.write(&mut bytes);
    [&bytes, payload].concat()
}

fn data() -> Vec<u8> {
    datagram(Header::default(), b"Every byte of this is secret")
}

fn control() -> Vec<u8> {
    let header = Header {
        control: true,
        ..Header::default()
    };
    datagram(header, b"E")
}

fn sealed(seal: &mut Seal, open: &[u8], to: NodeId) -> Vec<u8> {
    let mut bytes = Vec::new();
    write_with_room(&mut bytes, |out| out.extend(open));
    seal.seal(&mut bytes, to);
    bytes
}

fn open_at(seal: &mut Seal, at: (Time, InterfaceId), bytes: &[u8]) -> Result<Vec<u8>, DropReason> {
    let mut bytes = bytes.to_vec();
    let mut sealed = Sealed::parse(&mut bytes)?;
    match seal.open(at.0, at.1, &mut sealed)? {
        Trust::Proven => Ok(sealed.into_open()?.to_vec()),
        Trust::Unproven(_) => Err(DropReason::Unproven),
    }
}

fn open(seal: &mut Seal, bytes: &[u8]) -> Result<Vec<u8>, DropReason> {
    open_at(seal, (Time::ZERO, RADIO), bytes)
}

#[test]
fn opening_gives_back_the_very_datagram_whatever_it_carries() {
    let (mut a, mut b) = pair();
    let v6 = Header {
        protocol: Protocol::Ipv6,
        peer: true,
        ..Header::default()
    };
    let (id, index, count) = (1, 1, 2);
    let piece = Header {
        protocol: Protocol::Fragment,
        fragment: Some(Fragment { id, index, count }),
        ..Header::default()
    };
    let others = [datagram(v6, &[0x60; 40]), datagram(piece, &[0x60; 9])];
    for plain in [data(), control()].into_iter().chain(others) {
        let bytes = sealed(&mut a, &plain, B);
        assert_eq!(bytes.len(), plain.len() + 36);
        assert_eq!(bytes[2..4], [0x88, 0xb5]);
        assert_eq!(open(&mut b, &bytes), Ok(plain));
    }
}

#[test]
fn unicast_opens_only_at_its_receiver() {
    let (mut a, mut b) = pair();
    let for_another = sealed(&mut a, &data(), NodeId(3));
    assert_eq!(open(&mut b, &for_another), Err(DropReason::Altered));
}

#[test]
fn keys_turn_over_and_stragglers_still_open() {
    let (mut a, mut b) = pair();
    for epoch in 1..4 {
        a.count = epoch * EPOCH - 1;
        let [before, after] = [(); 2].map(|()| sealed(&mut a, &data(), B));
        assert_eq!(open(&mut b, &after), Ok(data()));
        assert_eq!(open(&mut b, &before), Ok(data()));
        let old_key = a.secret.cipher(a.session, epoch * EPOCH - 1);
        assert!(!old_key.decrypt(&mut Sealed::parse(&mut after.clone()).unwrap(), B));
    }
}

#[test]
fn the_last_count_ends_the_session() {
    let (mut a, mut b) = pair();
    let first = a.session;
    a.count = Label::SESSION_DATAGRAMS - 1;
    let [last, next] = [(); 2].map(|()| sealed(&mut a, &data(), B));
    assert_eq!(open(&mut b, &last), Ok(data()));
    assert_eq!(open(&mut b, &next), Err(DropReason::Unproven));
    assert_ne!(a.session, first);
}

#[test]
fn only_the_present_challenge_proves_and_only_what_follows_the_answer() {
    let (mut a, mut b, mut restarted) = (node(A, 1), node(B, 2), node(B, 3));
    let asked = challenge(&mut a, &mut b);
    let early = sealed(&mut a, &data(), B);
    let label = label(&mut a);
    assert_eq!(answer(&mut b, label, asked), Ok(()));
    assert_eq!(open(&mut b, &early), Err(DropReason::Replayed));
    let replayed = answer(&mut restarted, label, asked);
    assert_eq!(replayed, Err(DropReason::Unproven));
}

#[test]
fn neither_control_nor_traffic_for_others_pushes_waiting_data_out_of_the_window() {
    let (mut a, mut b) = pair();
    let waiting = sealed(&mut a, &data(), B);
    for round in 0..500 {
        a.count += 10_000;
        let plain = if round % 10 == 0 { data() } else { control() };
        assert!(open(&mut b, &sealed(&mut a, &plain, B)).is_ok());
    }
    assert_eq!(open(&mut b, &waiting), Ok(data()));
    assert_eq!(open(&mut b, &waiting), Err(DropReason::Replayed));
}

#[test]
fn only_a_recent_control_broadcast_counts_on_a_second_interface() {
    let (mut a, mut b) = pair();
    let (cable, later) = (InterfaceId(1), Time::ZERO + Duration::from_secs(1));
    for (plain, to, when, counts) in [
        (control(), NodeId::ALL, Time::ZERO, true),
        (control(), NodeId::ALL, later, false),
        (control(), B, Time::ZERO, false),
        (data(), NodeId::ALL, Time::ZERO, false),
    ] {
        let bytes = sealed(&mut a, &plain, to);
        assert!(open(&mut b, &bytes).is_ok());
        assert_eq!(open_at(&mut b, (when, cable), &bytes).is_ok(), counts);
        for interface in [RADIO, cable] {
            assert!(open_at(&mut b, (when, interface), &bytes).is_err());
        }
    }
}

#[test]
fn full_tables_keep_the_sessions_that_are_proven() {
    let (mut a, mut b) = pair();
    let mut other = node(A, 9);
    let mut next = |b: &mut Seal, answers: bool| {
        (other.session, other.count) = (SessionId(other.rng.random()), 0);
        let asked = challenge(&mut other, b);
        answers && answer(b, label(&mut other), asked).is_ok()
    };
    assert!((0..1500).all(|_| !next(&mut b, false)));
    assert_eq!(b.challenges.len(), 1024);
    let proven = (0..MAX_SESSIONS + 9).filter(|_| next(&mut b, true)).count();
    assert_eq!(proven, MAX_SESSIONS - 1);
    assert_eq!(open(&mut b, &sealed(&mut a, &data(), B)), Ok(data()));
}
