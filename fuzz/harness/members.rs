//! The formats of a member network, and the state machines that strangers and members can feed.

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use crate::base::{InterfaceId, NodeId, Time};
use crate::members::{Entropy, Invitations, Membership, Newcomer, NodeKey};
use crate::router::{Config, Router};
use crate::wire::enrolment::Enrolment;
use crate::wire::roster::{Document, Roster};
use crate::wire::{icmp, ip, tunnel};

static FOUNDER: LazyLock<Arc<Membership>> = LazyLock::new(|| {
    let overlay = "10.157.0.0/16".parse().expect("a prefix");
    let member = Membership::simulated("ukai", overlay, 2).expect("two fit");
    Arc::new(member(0).expect("the founder"))
});

/// Whatever parses is written as something that parses to the same.
pub fn member_formats(bytes: &[u8]) {
    let mut out = Vec::new();
    if let Ok(roster) = Roster::parse(bytes) {
        roster.write(&mut out);
        assert_eq!(std::mem::take(&mut out), bytes);
    }
    if let Ok(document) = Document::parse(bytes) {
        document.write(&mut out);
        assert_eq!(std::mem::take(&mut out), bytes);
    }
    if let Ok((outer, content)) = tunnel::parse(bytes) {
        tunnel::write(outer, &content, 0, &mut out);
        assert_eq!(tunnel::parse(&out), Ok((outer, content)));
    }
    if let Ok(ip) = ip::Summary::parse_whole(bytes) {
        _ = icmp::parse_v4(&ip, bytes);
    }
    _ = Enrolment::parse(bytes);
    if let Some(message) = enrolment(bytes) {
        assert_eq!(
            Enrolment::parse(&message.datagram(true)),
            Ok((message, true))
        );
    }
    _ = crate::daemon::members::decode(bytes);
    _ = String::from_utf8_lossy(bytes).parse::<crate::members::Code>();
}

/// A founder's router, its invitation and a newcomer all get the same run of messages, each of which
/// is a byte of length and so many bytes. None may change the roster or admit anyone.
pub fn member_router(mut bytes: &[u8]) {
    let mut config = Config::new([10, 157, 0, 1].into(), 16).expect("a host");
    config.set_membership(FOUNDER.clone());
    let (mut now, from) = (Time::ZERO, ([192, 0, 2, 1], 6081).into());
    let mut router = Router::new(config, [1; 32], now);
    router.add_interface(now, InterfaceId(0), "radio", 1472);
    let mut invitations = Invitations::new(Entropy::new([2; 32]));
    let (_, code) = invitations.invite(now, Duration::MAX).expect("the first");
    let mut newcomer = Newcomer::new(
        now,
        &code,
        NodeKey::new([3; 32]),
        "",
        &mut Entropy::new([4; 32]),
    );
    while let Some(&len) = bytes.split_off_first()
        && let Some(step) = bytes.split_off(..usize::from(len))
    {
        now += Duration::from_millis(len.into());
        if let Some(mut message) = enrolment(step) {
            match message.clone() {
                Enrolment::Roster(_, inner) => message = FOUNDER.founder.tag(inner),
                Enrolment::Join(attempt, inner) => {
                    invitations.handle(now, (attempt, inner), |_, _| {
                        panic!("admitted without the code")
                    });
                }
            }
            router.handle_datagram(
                now,
                InterfaceId(0),
                from,
                &mut message.datagram(len % 2 == 0),
            );
            newcomer.handle_message(now, from, message);
        } else if let Ok(ip) = ip::Summary::parse_whole(step) {
            let (origin, mut packet) = (NodeId(0x0a9d_0002), step.to_vec());
            assert!(!matches!(
                router.decrypt(now, origin, ip, &mut packet),
                Ok(Some(_))
            ));
        }
        router.handle_timeout(now);
        while router.poll_transmit(now).is_some() {}
        newcomer.poll_transmit(now);
    }
    assert!(router.poll_membership().is_none());
    assert!(!matches!(newcomer.result(), Some(Ok(_))));
}

/// A byte of type, and a body.
fn enrolment(bytes: &[u8]) -> Option<Enrolment> {
    let (&kind, body) = bytes.split_first()?;
    Enrolment::parse_body(kind, body).ok()
}
