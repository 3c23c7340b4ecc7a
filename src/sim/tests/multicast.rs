//! Groups: membership, forwarding groups and flooding. Supporters are in `support_groups`.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::Duration;

use etherparse::{IpNumber, PacketBuilder};

use super::*;
use crate::router::report::Role;
use crate::sim::experiment::odmrp::is_about_groups;
use crate::sim::flow::FlowId;
use crate::wire::membership::{igmp_query, mld_query};

pub(super) const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const BROADCAST: Ipv4Addr = Ipv4Addr::new(10, 157, 255, 255);

impl Mesh {
    /// A mesh whose MPRs have been chosen, and whose `members` have joined [`GROUP`].
    pub(super) fn with_members(mut self, members: &[usize]) -> Self {
        self.run_for(secs(6));
        for &node in members {
            self.send(node, &host::report(node, GROUP, true));
        }
        self
    }

    pub(super) fn stream(&mut self, from: usize, per_second: f64, lasts: Duration) -> FlowId {
        self.start(Flow {
            to: GROUP,
            ..Flow::new(from, from, per_second, lasts)
        })
    }

    pub(super) fn roles(&self, node: usize) -> Vec<Role> {
        let groups = self.router(node).groups(self.now()).into_iter();
        groups.flat_map(|group| group.roles).collect()
    }

    /// The frames of data, and of ODMRP's control, that are sent in `span`.
    pub(super) fn group_frames(&mut self, span: Duration) -> (usize, usize) {
        let frames = self.record(span);
        let count = |is: fn(&Frame) -> bool| frames.iter().filter(|(_, f)| is(f)).count();
        (count(|f| f.kind == Kind::Data), count(is_about_groups))
    }

    #[track_caller]
    pub(super) fn assert_whole(&self, flow: FlowId, members: &[usize]) {
        for &node in members {
            let tally = self.tally_at(flow, node);
            let got = (tally.delivered, tally.duplicates);
            assert_eq!(got, (tally.sent, 0), "at node {node}");
        }
    }
}

fn icmpv6(to: &str, message: &[u8]) -> Vec<u8> {
    let to: Ipv6Addr = to.parse().unwrap();
    let mut packet = Vec::new();
    PacketBuilder::ipv6([0; 16], to.octets(), 1)
        .write_to_vec(&mut packet, IpNumber::IPV6_ICMP, message)
        .unwrap();
    packet
}

#[test]
fn far_members_of_a_grid_get_each_packet_once_for_less_than_a_flood() {
    let mut graph = Graph::grid(5, 4);
    for node in (0..15).filter(|node| node % 5 < 4) {
        graph.add(node, node + 6, Link::CLEAN);
        graph.add(node + 1, node + 5, Link::CLEAN);
    }
    for seed in 0..3 {
        let mut mesh = Mesh::new(graph.clone(), seed).with_members(&[4, 15, 19]);
        let flow = mesh.stream(0, 100.0, secs(8));
        let (data, control) = mesh.group_frames(secs(9));
        mesh.assert_whole(flow, &[4, 15, 19]);
        assert_eq!(mesh.tally_at(flow, 7).delivered, 0);
        assert!(data + control <= 12 * 800, "{data} and {control}");
        let members = &mesh.router(0).groups(mesh.now())[0].members;
        let members = Vec::from_iter(members.iter().map(|member| member.address));
        assert_eq!(members, [4, 15, 19].map(id));
    }
}

#[test]
fn several_senders_and_groups_reach_just_their_members_on_random_meshes() {
    let other = Ipv4Addr::new(239, 9, 9, 9);
    for seed in 0..8 {
        let graph = Graph::random_disc(20, 7.0, seed);
        let mut mesh = Mesh::new(graph.clone(), seed).with_members(&[1, 2, 3, 4]);
        mesh.send(5, &host::report(5, other, true));
        let flows = [(0, GROUP), (1, GROUP), (2, other)].map(|(from, to)| {
            let flow = Flow::new(from, from, 10.0, secs(5));
            (from, to, mesh.start(Flow { to, ..flow }))
        });
        mesh.run_for(secs(6));
        for (from, to, flow) in flows {
            for (node, hops) in graph.directed_hops(from).into_iter().enumerate() {
                let member = if to == GROUP { 1..5 } else { 5..6 }.contains(&node);
                let expected = 50 * u64::from(member && hops > Some(0));
                let tally = mesh.tally_at(flow, node);
                let got = (tally.delivered, tally.duplicates);
                assert_eq!(got, (expected, 0), "seed {seed}, from {from} to {node}");
            }
        }
    }
}

#[test]
fn a_sender_of_any_pace_loses_nothing_to_lapsed_state() {
    for period in [0.9, 2.9, 3.1, 4.6, 31.0] {
        let mut mesh = Mesh::new(Graph::line(5), 1).with_members(&[4]);
        let flow = mesh.stream(0, 1.0 / period, Duration::from_secs_f64(3.5 * period));
        for _ in 0..(4.0 * period) as u32 {
            mesh.send(4, &host::report(4, GROUP, true));
            mesh.run_for(secs(1));
        }
        mesh.assert_whole(flow, &[4]);
    }
}

#[test]
fn a_late_joiner_does_not_wait_for_the_next_query() {
    let slow = |_, config: &mut crate::Config| config.multicast.query_interval = secs(10);
    for restarted in [false, true] {
        let mut mesh = Mesh::configured(Graph::line(5), 1, slow).with_members(&[]);
        let flow = mesh.stream(0, 100.0, secs(9));
        mesh.run_for(secs(2));
        assert_eq!(mesh.group_frames(secs(1)), (0, 0));
        if restarted {
            mesh.restart(4);
        }
        mesh.send(4, &host::report(4, GROUP, true));
        let limit = if restarted { secs(1) } else { millis(60) };
        let served = mesh.run_until(limit, |mesh| mesh.tally_at(flow, 4).delivered > 0);
        assert!(served.is_some(), "restarted: {restarted}");
    }
}

#[test]
fn a_restarted_sender_is_not_taken_to_repeat_itself() {
    let mut mesh = Mesh::new(Graph::line(3), 1).with_members(&[2]);
    for _ in 0..2 {
        let flow = mesh.stream(0, 20.0, secs(2));
        mesh.run_for(secs(3));
        mesh.assert_whole(flow, &[2]);
        mesh.restart(0);
        mesh.run_for(secs(2));
    }
}

#[test]
fn forwarding_stops_with_the_last_member_and_queries_with_the_sender() {
    let mut mesh = Mesh::new(Graph::line(5), 1).with_members(&[2, 4]);
    assert_eq!(mesh.group_frames(secs(3)), (0, 0));
    mesh.stream(0, 10.0, secs(8));
    mesh.run_for(millis(2050));
    for (leaver, senders) in [(4, 2), (2, 0)] {
        mesh.send(leaver, &host::report(leaver, GROUP, false));
        mesh.run_for(millis(100));
        assert_eq!(mesh.group_frames(secs(2)).0, 20 * senders);
    }
    mesh.run_for(secs(2));
    assert_eq!(mesh.group_frames(secs(50)), (0, 0));
    for node in 0..5 {
        assert_eq!(mesh.router(node).status(mesh.now()).tables["streams"], 0);
    }
}

#[test]
fn forwarding_lapses_when_the_member_vanishes() {
    let mut mesh = Mesh::new(Graph::line(6), 1).with_members(&[5]);
    mesh.stream(0, 10.0, secs(20));
    mesh.run_for(secs(3));
    assert_eq!(mesh.roles(2), [Role::Forwarder]);
    mesh.stop(5);
    mesh.run_for(secs(5));
    assert_eq!(mesh.group_frames(secs(3)).0, 0);
}

#[test]
fn a_membership_lasts_while_the_host_answers_queries() {
    let mut mesh = Mesh::new(Graph::new(1), 1).with_members(&[0]);
    mesh.run_for(millis(500));
    for _ in 0..3 {
        mesh.run_for(secs(30));
        assert_eq!(mesh.received(0), [&igmp_query()[..], &mld_query()]);
        mesh.send(0, &host::report(0, GROUP, true));
    }
    mesh.run_for(secs(30));
    assert_eq!(mesh.roles(0), [Role::Member]);
    mesh.run_for(secs(7));
    assert_eq!(mesh.roles(0), []);
}

#[test]
fn an_ipv6_packet_arrives_as_it_was_sent() {
    let group: Ipv6Addr = "ff05::1234".parse().unwrap();
    let mut mesh = Mesh::new(Graph::line(4), 1).with_members(&[]);
    let report = [&[143, 0, 0, 0, 0, 0, 0, 1, 4, 0, 0, 0], &group.octets()[..]].concat();
    mesh.send(3, &icmpv6("ff02::16", &report));
    let ping = icmpv6("ff05::1234", &[128, 0, 0, 0, 0, 0, 0, 0]);
    for _ in 0..3 {
        mesh.send(0, &ping);
        mesh.run_for(secs(1));
        assert_eq!(mesh.received(3), [&ping[..]]);
        assert!(mesh.received(2).is_empty());
    }
}

#[test]
fn the_kernels_own_chatter_stays_at_home() {
    let mut mesh = Mesh::new(Graph::line(2), 1).with_members(&[0]);
    mesh.send(0, &icmpv6("ff02::2", &[133, 0, 0, 0, 0, 0, 0, 0]));
    mesh.send(0, &icmpv6("ff02::1:ff00:1", &[135; 24]));
    mesh.send(0, &mld_query());
    mesh.send(0, &host::report(0, Ipv4Addr::new(224, 0, 0, 251), true));
    assert_eq!(mesh.group_frames(secs(2)), (0, 0));
    assert!(mesh.drops().is_empty());
}

#[test]
fn broadcasts_and_link_local_groups_reach_all_once_by_mprs() {
    let mut mesh = Mesh::new(Graph::grid(4, 4), 1).with_members(&[]);
    for to in [
        BROADCAST,
        Ipv4Addr::BROADCAST,
        Ipv4Addr::new(224, 0, 0, 251),
    ] {
        let packet = host::udp_with_ttl(address(0), to, 1, b"hello");
        mesh.send(0, &packet);
        let (data, control) = mesh.group_frames(secs(1));
        assert!(data < 16 && control == 0, "{data} and {control}");
        assert!(mesh.received(0).is_empty());
        (1..16).for_each(|node| assert_eq!(mesh.received(node), [&packet[..]]));
    }
}

#[test]
fn one_origins_flood_is_limited_and_leaves_anothers_alone() {
    let mut mesh = Mesh::new(Graph::line(4), 1).with_members(&[]);
    let [loud, modest] = [(0, 2000.0), (1, 50.0)].map(|(from, rate)| {
        let flow = Flow::new(from, from, rate, secs(2));
        mesh.start(Flow {
            to: BROADCAST,
            ..flow
        })
    });
    mesh.run_for(secs(3));
    mesh.assert_whole(modest, &[0, 3]);
    let passed = mesh.tally_at(loud, 3).delivered;
    assert!((500..=528).contains(&passed), "{passed}");
    assert_eq!(mesh.drops()["flood_limit"], 4000 - passed);
}

#[test]
fn a_host_that_sprays_groups_fills_only_its_own_share() {
    let mut mesh = Mesh::new(Graph::line(3), 1).with_members(&[2]);
    for number in 0..2000 {
        let group = Ipv4Addr::from_bits(0xef70_0000 + number);
        mesh.send(0, &host::udp(address(0), group, b"spray"));
        mesh.send(0, &host::report(0, group, true));
    }
    let flow = mesh.stream(1, 10.0, secs(2));
    mesh.run_for(secs(3));
    mesh.assert_whole(flow, &[2]);
    let tables = mesh.router(0).status(mesh.now()).tables;
    assert_eq!((tables["streams"], tables["memberships"]), (129, 1024));
}

#[test]
fn an_unwilling_node_is_gone_round() {
    let unwilling = |node, config: &mut crate::Config| config.willingness *= u8::from(node != 1);
    let mut mesh = Mesh::configured(Graph::ring(5), 1, unwilling).with_members(&[1, 2]);
    let flow = mesh.stream(0, 10.0, secs(4));
    let frames = mesh.record(secs(5));
    mesh.assert_whole(flow, &[1, 2]);
    assert!(!(frames.iter()).any(|(_, frame)| frame.from == 1 && frame.kind == Kind::Data));
}

#[test]
fn a_stream_goes_round_a_ring_of_one_way_links() {
    let mut mesh = Mesh::new(Graph::one_way_ring(5), 1).with_members(&[3]);
    let flow = mesh.stream(0, 10.0, secs(10));
    mesh.run_for(secs(11));
    mesh.assert_whole(flow, &[3]);
}

#[test]
fn of_several_peers_only_members_are_sent_a_stream() {
    let tunnel = Link {
        interface: InterfaceId::PEERS,
        ..Link::CLEAN
    };
    let star = Graph::of(&[(0, 1), (0, 2), (0, 3)]).with(|_, _, link| *link = tunnel);
    let mut mesh = Mesh::new(star, 1);
    let hub = [host::underlay(0, InterfaceId::PEERS)];
    (1..4).for_each(|node| mesh.drive(node, |router, now| router.set_peers(now, &hub)));
    let mut mesh = mesh.with_members(&[2]);
    let flow = mesh.stream(1, 10.0, secs(4));
    mesh.run_for(millis(1550));
    assert_eq!(mesh.group_frames(secs(2)).0, 2 * 20);
    mesh.run_for(secs(1));
    mesh.assert_whole(flow, &[2]);
}

#[test]
fn a_lost_reply_is_repeated_before_the_opening_flood_ends() {
    let mut mesh = Mesh::new(Graph::line(4), 1).with_members(&[3]);
    let flow = mesh.stream(0, 50.0, secs(3));
    let mut replies = 0;
    mesh.run_tapped(secs(4), |_, frame| {
        // The member's first such frame repeats the query, and its next two are replies.
        let counts = frame.from == 3 && is_about_groups(frame);
        replies += usize::from(counts);
        !(counts && (2..=3).contains(&replies))
    });
    mesh.assert_whole(flow, &[3]);
}

#[test]
fn a_source_is_slowed_to_what_a_narrow_link_leaves_room_for() {
    let mut mesh = Mesh::new(Graph::line(4), 1).with_members(&[3]);
    // About 420 of the stream's packets a second.
    mesh.change(1, 2, |link| link.rate = 2e6);
    let flow = mesh.stream(0, 3000.0, secs(9));
    mesh.run_for(secs(1));
    let unicast = mesh.run_flow(Flow::new(0, 3, 20.0, secs(7)));
    assert!(unicast.delivery() >= 0.9, "{unicast:?}");
    assert!(mesh.tally_at(flow, 3).delivered > 9 * 300);
    assert!(mesh.drops()["braked"] > 9 * 2000);
    assert_eq!(mesh.router(2).status(mesh.now()).counters.links_lost, 0);
}

#[test]
fn a_links_usual_loss_slows_nobody() {
    let graph = Graph::line(4).with(|from, to, link| link.loss = 0.25 * f64::from(from + to == 3));
    let mut mesh = Mesh::new(graph, 1);
    mesh.run_for(secs(40));
    let mut mesh = mesh.with_members(&[3]);
    let flow = mesh.stream(0, 1000.0, secs(4));
    mesh.run_for(secs(5));
    assert!(mesh.tally_at(flow, 3).delivery() > 0.6);
    assert_eq!(mesh.drops().get("braked"), None);
}
