//! One outbox and no router.

use std::net::SocketAddr;

use super::*;
use crate::base::{InterfaceId, LinkId, NodeId, Time};
use crate::wire::{Envelope, Message};

const RADIO: InterfaceId = InterfaceId(0);
const CABLE: InterfaceId = InterfaceId(1);
const BROADCAST: To = To::Interface(RADIO);

fn at(seconds: f64) -> Time {
    Time::ZERO + Duration::from_secs_f64(seconds)
}

fn unicast(node: u32) -> To {
    let (interface, remote) = (RADIO, SocketAddr::from(([192, 0, 2, node as u8], 6081)));
    To::Link(LinkId { interface, remote }, NodeId(node))
}

fn outbox(divisor: f64) -> Outbox {
    let mut outbox = Outbox::default();
    outbox.set_interfaces(Time::ZERO, &[(RADIO, divisor)]);
    outbox
}

/// A message of 112 bytes.
fn message(kind: Kind) -> Message<'static> {
    Message {
        kind: kind as u8,
        envelope: Envelope::direct(NodeId(1)),
        body: &[0; 100],
    }
}

/// The addressees of what leaves, and how many messages were dropped.
fn take(outbox: &mut Outbox, now: Time) -> (Vec<To>, usize) {
    let mut batch = Batch::default();
    let dropped = outbox.take(now, &mut batch);
    (batch.iter().map(|(to, _)| to.clone()).collect(), dropped)
}

/// Broadcasts frames until there is no air at this priority, and counts them.
fn exhaust(outbox: &mut Outbox, now: Time, priority: Priority) -> usize {
    let mut frames = 0;
    while outbox.has_air(now, &BROADCAST, priority) {
        outbox.pass_on_as(priority, now, BROADCAST, &message(Kind::LqTc));
        frames += take(outbox, now).0.len();
    }
    frames
}

/// The microseconds of air that `posts` take on the radio.
fn price(posts: &[To]) -> u64 {
    let mut outbox = outbox(2.0);
    let credit = |outbox: &Outbox| {
        outbox
            .account(RADIO)
            .unwrap()
            .credit(at(0.0), Priority::Traffic)
    };
    let before = credit(&outbox);
    for to in posts {
        outbox.pass_on(at(0.0), to.clone(), &message(Kind::Notice));
    }
    ((before - credit(&outbox)) * 1e6).round() as u64
}

#[test]
fn a_broadcast_costs_far_more_than_a_unicast_and_a_shared_frame_is_paid_once() {
    assert_eq!(price(&[BROADCAST]), 192 + 8 * (140 + 112));
    assert_eq!(price(&[To::All, BROADCAST]), 192 + 8 * (140 + 224));
    assert_eq!(
        price(&vec![BROADCAST; 11]),
        2 * (192 + 8 * 140) + 8 * 11 * 112
    );
    assert_eq!(price(&[unicast(2)]), 184);
    assert_eq!(price(&[unicast(2), unicast(2)]), 221);
    assert_eq!(
        price(&[unicast(2), unicast(3), To::Node(NodeId(9))]),
        3 * 184
    );
    assert_eq!(price(&[To::Interface(CABLE)]), 0);
}

#[test]
fn each_priority_has_a_burst_beyond_the_last_and_then_all_have_the_share() {
    use Priority::{Repair, Routine, Topology, Traffic};
    let mut outbox = outbox(10.0);
    // A frame takes 2.208 ms.
    let bursts = [Routine, Topology, Repair, Traffic].map(|p| exhaust(&mut outbox, at(0.0), p));
    assert_eq!(bursts, [41, 14, 81, 68]);
    assert_eq!(outbox.account(RADIO).unwrap().strain(at(0.0)), 1.0);
    assert_eq!(exhaust(&mut outbox, at(10.0), Traffic), 39);
    assert!(outbox.has_air(at(10.0), &BROADCAST, Priority::Essential));
    assert_eq!(outbox.account(RADIO).unwrap().strain(at(70.0)), 0.0);
}

#[test]
fn a_node_that_learns_of_a_crowd_slows_down_at_once() {
    let mut outbox = outbox(2.0);
    for _ in 0..30 {
        outbox.pass_on(at(0.0), BROADCAST, &message(Kind::Notice));
        take(&mut outbox, at(0.0));
    }
    let account = |outbox: &Outbox| {
        let account = outbox.account(RADIO).unwrap();
        (
            (account.strain(at(0.0)) * 100.0).round(),
            account.is_crowded(at(0.0)),
        )
    };
    assert_eq!(account(&outbox), (11.0, false));
    outbox.set_interfaces(at(0.0), &[(RADIO, 100.0)]);
    assert_eq!(account(&outbox), (100.0, true));
    assert_eq!(
        outbox.next_air(at(0.0), &BROADCAST, Priority::Traffic),
        at(1.0)
    );
}

#[test]
fn a_message_that_joins_a_frame_gets_air_where_a_new_frame_does_not() {
    let mut outbox = outbox(10.0);
    exhaust(&mut outbox, at(0.0), Priority::Topology);
    outbox.pass_on_as(
        Priority::Essential,
        at(0.0),
        BROADCAST,
        &message(Kind::LqHello),
    );
    assert!(!outbox.has_air(at(0.0), &unicast(2), Priority::Topology));
    let mut joined = 0;
    while outbox.has_air(at(0.0), &BROADCAST, Priority::Topology) {
        outbox.pass_on_as(Priority::Topology, at(0.0), BROADCAST, &message(Kind::LqTc));
        joined += 1;
    }
    assert_eq!(joined, 7);
}

#[test]
fn a_message_waits_a_second_for_air_behind_more_urgent_ones_and_acknowledgements_never_do() {
    let mut outbox = outbox(10.0);
    exhaust(&mut outbox, at(0.0), Priority::Traffic);
    outbox.pass_on(at(0.0), unicast(2), &message(Kind::Lreq));
    outbox.pass_on(at(0.0), unicast(3), &message(Kind::Notice));
    outbox.pass_on(at(0.0), unicast(4), &message(Kind::Feedback));
    assert_eq!(take(&mut outbox, at(0.0)), (vec![unicast(4)], 0));

    let next = outbox.deadline();
    assert!((at(0.04)..at(0.06)).contains(&next), "{next:?}");
    assert_eq!(take(&mut outbox, next), (vec![unicast(3)], 0));
    assert_eq!(outbox.deadline(), at(1.0));
    assert_eq!(take(&mut outbox, at(1.0)), (vec![], 1));
    assert_eq!(outbox.deadline(), Time::NEVER);

    (0..600).for_each(|_| outbox.pass_on(at(1.0), unicast(2), &message(Kind::Lreq)));
    assert_eq!(take(&mut outbox, at(1.0)).1, 600 - 512);
}

#[test]
fn each_interface_has_its_own_account() {
    let mut outbox = outbox(10.0);
    exhaust(&mut outbox, at(0.0), Priority::Traffic);
    outbox.set_interfaces(at(0.0), &[(RADIO, 10.0), (CABLE, 2.0)]);
    outbox.pass_on(at(0.0), To::All, &message(Kind::Notice));
    assert_eq!(take(&mut outbox, at(0.0)).0, [To::Interface(CABLE)]);
    outbox.set_interfaces(at(0.0), &[(CABLE, 2.0)]);
    assert!(outbox.account(RADIO).is_none() && outbox.account(CABLE).is_some());
}

#[test]
fn others_that_take_twice_the_share_make_a_channel_crowded() {
    let crowded_at = |frames_a_second: u32| {
        let mut outbox = outbox(10.0);
        for frame in 0..60 * frames_a_second {
            let now = at(f64::from(frame) / f64::from(frames_a_second));
            outbox.handle_heard(now, RADIO, Cast::Broadcast, 86);
        }
        let account = outbox.account(RADIO).unwrap();
        (
            (account.heard_share(at(60.0)) * 100.0).round(),
            account.is_crowded(at(60.0)),
        )
    };
    assert_eq!(
        [crowded_at(75), crowded_at(100)],
        [(15.0, false), (20.0, true)]
    );
}

#[test]
fn the_first_floods_are_quick_and_then_the_origins_divide_the_rate() {
    let floods = |origins: usize, priority: Priority, (from, to): (f64, f64)| {
        let mut outbox = outbox(2.0);
        outbox.set_flood_origins(origins);
        let started = (0..(to * 100.0) as u32).map(|tick| f64::from(tick) / 100.0);
        let started = started.filter(|&time| outbox.start_flood(at(time), priority));
        started.filter(|&time| time >= from).count()
    };
    assert_eq!(floods(1, Priority::Topology, (0.0, 0.3)), 4);
    assert_eq!(floods(1, Priority::Traffic, (0.0, 0.3)), 6);
    for (origins, priority, a_minute) in [
        (3, Priority::Topology, 120),
        (3, Priority::Routine, 120),
        (60, Priority::Topology, 6),
        (60, Priority::Routine, 2),
    ] {
        let count = floods(origins, priority, (600.0, 660.0));
        assert!(
            count.abs_diff(a_minute) * 20 <= a_minute,
            "{origins}, {priority:?}: {count}"
        );
    }
}

#[test]
fn a_frame_for_the_whole_neighbourhood_is_paid_in_part_and_the_meter_shows_it() {
    let frame = Cast::Broadcast.frame_time(100).as_secs_f64();
    let mut outbox = outbox(4.0);
    let sent = |outbox: &Outbox| 10.0 * outbox.account(RADIO).unwrap().sent_share(at(0.0));
    outbox.charge_shared(at(0.0), Some(CABLE), 100);
    assert_eq!(sent(&outbox), 0.0);
    for (on, frames) in [(Some(RADIO), 0.25), (None, 0.5)] {
        outbox.charge_shared(at(0.0), on, 100);
        assert!((sent(&outbox) / frame - frames).abs() < 1e-6);
    }
    outbox.charge_broadcast(at(0.0), 100);
    assert!((sent(&outbox) / frame - 1.5).abs() < 1e-6);
}

#[test]
fn the_wait_for_air_is_the_debt_over_the_share_less_a_bonus_for_joining_a_frame() {
    let mut account = Account::default();
    account.set_divisor(at(0.0), 10.0);
    account.charge(at(0.0), Duration::from_millis(195));
    // A tenth of the burst is 90 ms and of the bonus 20, and the share earns 8.5 ms a second.
    for (joins, seconds) in [(false, 105.0 / 8.5), (true, 85.0 / 8.5)] {
        let wait = account.next(at(0.0), Priority::Routine, joins) - at(0.0);
        assert!((wait.as_secs_f64() - seconds).abs() < 1e-3, "{wait:?}");
    }
}

#[test]
fn what_is_not_taken_piles_up_only_so_far() {
    let mut outbox = outbox(2.0);
    (0..5000).for_each(|_| outbox.pass_on(at(0.0), unicast(2), &message(Kind::Feedback)));
    let (sent, dropped) = take(&mut outbox, at(0.0));
    let fitting = (512 * 1024_usize).div_ceil(112);
    assert_eq!((sent.len(), dropped), (fitting, 5000 - fitting));
}
