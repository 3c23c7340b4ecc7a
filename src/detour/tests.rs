//! One node's detours and no router. Node 1 sends to node 4, or relays for node 20.
//!
//! ```text
//!        5 -- 6 -- 7
//!       /           \
//! 20 - 1 -- 2 -- 3 -- 4
//!       \           /
//!        8 - 9 - 10 - 11
//! ```

use std::time::Duration;

use super::trial::Step;
use super::*;
use crate::airtime::{Cast, To};
use crate::context::Shared;
use crate::context::rig::{ME, arrival, ms};
use crate::link::Departure;
use crate::olsr::Graph;
use crate::wire::{Feedback, Notice, Quality, Watch};
use Severity::{Lossy, Queueing, Severe};

const WAYS: [&[u32]; 3] = [&[20, 1, 2, 3, 4], &[1, 5, 6, 7, 4], &[1, 8, 9, 10, 11, 4]];
const PLAIN: [u32; 0] = [];
const NORTH: [u32; 3] = [5, 6, 7];
const SOUTH: [u32; 4] = [8, 9, 10, 11];
const PACKET: Offered = Offered {
    packets: 1,
    bytes: 500,
    elastic: false,
};

struct Node {
    detours: Detours,
    shared: Shared,
    routes: Routes,
    now: Time,
}

fn congested(from: u32, to: u32) -> Mark {
    let (from, to) = (NodeId(from), NodeId(to));
    let centre = to;
    Mark { from, to, centre }
}

fn hop(origin: u32, from: u32, destination: u32, limit: u8) -> Hop {
    Hop {
        origin: NodeId(origin),
        destination: NodeId(destination),
        from: NodeId(from),
        limit,
        distance: u16::MAX,
        stamp: None,
    }
}

fn routes(ways: &[&[u32]]) -> Routes {
    Routes::new(Graph::explore(ME, &mut |NodeId(node), links| {
        let pairs = ways.iter().flat_map(|way| way.windows(2));
        let others = pairs
            .filter(|p| p.contains(&node))
            .map(|p| p[0] + p[1] - node);
        links.extend(others.map(|other| (NodeId(other), Quality::PERFECT.into())));
        Default::default()
    }))
}

impl Node {
    fn new(mode: DetourMode) -> Self {
        Self {
            detours: Detours::new(ME, mode),
            shared: Shared::with_neighbors(&[2, 5, 8, 20].map(|node| (node, 255))),
            routes: routes(&WAYS),
            now: ms(100_000),
        }
    }

    fn steer(&mut self, mut hop: Hop, header: &mut Header, load: Offered) -> Choice {
        let cx = &mut self.shared.at(self.now);
        (self
            .detours
            .steer(cx, &self.routes, (&mut hop, header), load))
        .unwrap()
    }

    /// The relays that it writes into a packet of its own.
    fn send(&mut self) -> Vec<u32> {
        let mut header = Header::default();
        self.steer(hop(1, 1, 4, 128), &mut header, PACKET);
        Vec::from_iter(header.route.iter().flatten().map(|node| node.0))
    }

    fn relay(&mut self) -> u32 {
        let (hop, load) = (hop(20, 20, 4, 127), Offered::default());
        self.steer(hop, &mut Header::default(), load).next_hop.0
    }

    /// `None` says that the link is clear.
    fn tell(&mut self, mark: Mark, severity: impl Into<Option<Severity>>) {
        let severity = severity.into();
        let notice = Notice {
            mark,
            clear: severity.is_none(),
            severity: severity.unwrap_or(Queueing),
        };
        self.detours.handle_notice(self.now, mark.from, notice);
    }

    fn wait(&mut self, millis: u64) {
        self.now += Duration::from_millis(millis);
        if self.detours.deadline() <= self.now {
            self.detours.handle_timeout(&mut self.shared.at(self.now));
        }
    }

    /// Makes its own link to a neighbour congested for two seconds, and severely the second time.
    fn congest(&mut self, neighbor: u32) {
        let id = arrival(neighbor, Cast::Unicast).link;
        let departure = Departure {
            count: 1,
            len: 500,
            elastic: false,
            waited: Duration::ZERO,
        };
        self.shared.links.stamp(self.now, &id, departure).count();
        self.shared.links.handle_backlog(self.now, &id, 1);
    }

    fn hear_answer(&mut self) {
        let feedback = Feedback {
            to: ME,
            sequence: 0,
            received: 0,
            delay: 0,
            largest: 0,
            echo: 0,
            acknowledges: true,
        };
        (self.shared.links).handle_feedback(self.now, arrival(2, Cast::Unicast), feedback);
    }

    fn hear_watch(&mut self, packets_per_second: u32, bytes_per_second: u32) -> Vec<Notice> {
        let watch = Watch {
            to: NodeId(2),
            packets_per_second,
            bytes_per_second,
        };
        (self.detours).handle_watch(&mut self.shared.at(self.now), NodeId(20), watch);
        Vec::from_iter(self.shared.sent(self.now).into_iter().map(|sent| sent.1))
    }
}

#[test]
fn a_flow_goes_round_each_marked_link_in_turn_and_comes_back_when_told() {
    let mut node = Node::new(DetourMode::Auto);
    assert_eq!(node.send(), PLAIN);
    node.tell(congested(2, 3), Severe);
    assert_eq!(node.send(), NORTH);
    node.tell(congested(6, 7), Severe);
    assert_eq!(node.send(), SOUTH);
    assert_eq!(node.detours.marks(node.now).count(), 2);
    assert!(node.detours.plans().map(|plan| plan.0).eq([NodeId(4)]));
    node.tell(congested(2, 3), None);
    assert_eq!(node.send(), PLAIN);
    assert_eq!(node.detours.plans().count(), 0);
}

#[test]
fn only_its_owner_marks_a_link_and_without_auto_only_a_silent_one() {
    let mut node = Node::new(DetourMode::Off);
    let (mark, clear, severity) = (Mark::silent(NodeId(2), NodeId(3)), false, Severe);
    let notice = Notice {
        mark,
        clear,
        severity,
    };
    node.detours.handle_notice(node.now, NodeId(9), notice);
    node.tell(congested(2, 3), Severe);
    assert_eq!(node.send(), PLAIN);
    node.tell(mark, Severe);
    assert_eq!(node.send(), NORTH);
}

#[test]
fn a_mark_with_no_word_lapses_after_twenty_seconds_and_leaves_nothing() {
    let mut node = Node::new(DetourMode::Auto);
    node.tell(congested(2, 3), Severe);
    node.wait(19_400);
    assert_eq!((node.send(), node.detours.len()), (NORTH.into(), 2));
    node.wait(600);
    assert_eq!(node.send(), PLAIN);
    (0..2).for_each(|_| node.wait(500));
    assert_eq!(node.detours.len(), 0);
    assert_eq!(node.detours.deadline(), Time::NEVER);
}

#[test]
fn a_watch_tells_the_owner_what_goes_round_and_counts_tcp_double() {
    let mut node = Node::new(DetourMode::Auto);
    node.tell(congested(2, 3), Severe);
    for (elastic, per_second) in [(false, 18), (true, 36)] {
        let load = Offered {
            packets: 3,
            bytes: 1500,
            elastic,
        };
        for _ in 0..3 {
            let choice = node.steer(hop(1, 1, 4, 128), &mut Header::default(), load);
            assert!(choice.detoured);
        }
        node.wait(500);
        let watch = Watch {
            to: NodeId(3),
            packets_per_second: per_second,
            bytes_per_second: 500 * per_second,
        };
        assert_eq!(node.shared.sent(node.now), [(To::Node(NodeId(2)), watch)]);
    }
    node.wait(500);
    assert!(node.shared.sent::<Watch>(node.now).is_empty());
}

#[test]
fn a_queue_on_a_way_round_is_borne_while_it_is_new_or_avoids_a_severe_failure() {
    for (avoided, after_ms, told, marks) in [
        (Lossy, 1400, Queueing, 1),
        (Lossy, 1500, Queueing, 2),
        (Lossy, 0, Lossy, 2),
        (Severe, 5000, Queueing, 1),
    ] {
        let mut node = Node::new(DetourMode::Auto);
        node.tell(congested(2, 3), avoided);
        assert_eq!(node.send(), NORTH);
        node.now += Duration::from_millis(after_ms);
        node.tell(congested(6, 7), told);
        assert_eq!(node.detours.marks(node.now).count(), marks, "{after_ms}");
        node.tell(congested(9, 10), Queueing);
        assert_eq!(node.detours.marks(node.now).count(), marks + 1);
    }
}

#[test]
fn where_all_ways_are_alike_a_flow_keeps_to_the_shortest_and_else_to_the_least_bad() {
    for (plain, path) in [(Lossy, &[2, 3][..]), (Severe, &NORTH)] {
        let mut node = Node::new(DetourMode::Auto);
        node.tell(congested(2, 3), plain);
        node.tell(congested(6, 7), Lossy);
        node.tell(congested(10, 11), Lossy);
        assert_eq!(node.send(), path);
    }
}

#[test]
fn after_five_ways_round_have_failed_the_next_is_tried_ten_seconds_on() {
    for (plain, gives_up) in [(Lossy, true), (Severe, false)] {
        let mut node = Node::new(DetourMode::Auto);
        node.tell(congested(2, 3), plain);
        let marks = [congested(6, 7), congested(9, 10)];
        for failure in 0..5 {
            assert_eq!(node.send(), [&NORTH[..], &SOUTH][failure % 2]);
            node.tell(marks[failure % 2], Severe);
            node.tell(marks[1 - failure % 2], None);
        }
        assert_eq!(node.send() == [2, 3], gives_up);
        node.now += Duration::from_secs(10);
        assert_eq!(node.send(), SOUTH);
    }
}

#[test]
fn a_node_that_two_congested_links_lead_into_is_blamed_for_all() {
    let (mut marks, now) = (Marks::new(), Time::ZERO);
    let graph = routes(&WAYS).graph;
    let silent = Mark::silent(NodeId(9), NodeId(4));
    let proven = [congested(3, 4), silent, congested(7, 4)].map(|mark| {
        marks.insert(now, (mark, Queueing), Time::NEVER);
        let penalties = marks.penalties(now, &graph);
        assert!(penalties.is_suspect(NodeId(3)) && !penalties.is_suspect(NodeId(20)));
        assert_eq!(penalties.weight(ME, NodeId(99), 256), 256);
        assert!((50..=101).contains(&(penalties.weight(ME, NodeId(3), 256) / 256)));
        [mark.from, NodeId(11)].map(|from| penalties.proven(from, NodeId(4)) / 256)
    });
    assert_eq!(proven, [[4, 0], [32 << 16, 0], [4, 4]]);
}

#[test]
fn a_relay_tells_the_origin_ever_more_seldom_and_goes_round_when_that_does_not_help() {
    let mut node = Node::new(DetourMode::Auto);
    let (mut told, mut turned) = (Vec::new(), None);
    node.congest(2);
    for elapsed in (0..1900).step_by(20) {
        node.congest(2);
        turned = turned.or((node.relay() == 5).then_some(elapsed));
        let notices = node.shared.sent::<Notice>(node.now);
        assert!(notices.iter().all(|(to, _)| *to == To::Node(NodeId(20))));
        told.extend(notices.iter().map(|(_, notice)| (elapsed, notice.mark)));
        node.wait(20);
    }
    let centre = NodeId(3);
    let mark = Mark {
        centre,
        ..congested(1, 2)
    };
    assert_eq!(told, [0, 40, 120, 280, 600, 1240, 1880].map(|t| (t, mark)));
    assert_eq!(turned, Some(300));
}

#[test]
fn a_source_route_is_followed_through_congestion_but_not_over_a_link_that_is_gone() {
    let mut node = Node::new(DetourMode::Auto);
    node.congest(2);
    for (relays, next_hop) in [([2, 3], 2), ([30, 3], 5)] {
        let mut header = Header {
            route: Some(relays.map(NodeId).into_iter().collect()),
            marks: [congested(9, 10)].into_iter().collect(),
            ..Header::default()
        };
        let choice = node.steer(hop(1, 1, 4, 128), &mut header, Offered::default());
        assert_eq!(choice.next_hop, NodeId(next_hop));
    }
    assert!(node.detours.marks(node.now).any(|m| m == congested(9, 10)));
}

#[test]
fn a_packet_that_has_come_no_nearer_is_bound_to_this_nodes_path() {
    for (distance, relays) in [(49, None), (48, Some(vec![NodeId(2), NodeId(3)]))] {
        let (mut node, mut header) = (Node::new(DetourMode::Auto), Header::default());
        let arrived = Hop {
            distance,
            ..hop(20, 20, 4, 127)
        };
        node.steer(arrived, &mut header, Offered::default());
        assert_eq!(header.route.map(|route| route.to_vec()), relays);
    }
}

#[test]
fn control_retraces_the_shortest_recent_way_of_an_origins_packets() {
    let mut node = Node::new(DetourMode::Auto);
    let mut way_back = |after_ms, data: Option<(u32, u8)>, (from, limit)| {
        node.now += Duration::from_millis(after_ms);
        if let Some((from, limit)) = data {
            node.steer(hop(4, from, 20, limit), &mut Header::default(), PACKET);
        }
        let mut header = Header {
            control: true,
            ..Header::default()
        };
        let choice = node.steer(hop(20, from, 4, limit), &mut header, PACKET);
        choice.next_hop.0
    };
    let fresh = (20, 127);
    assert_eq!(way_back(0, Some((5, 124)), fresh), 5);
    assert_eq!(way_back(599, Some((8, 123)), fresh), 5);
    assert_eq!(way_back(1, Some((8, 123)), fresh), 8);
    assert_eq!(way_back(0, None, (8, 127)), 2);
    assert_eq!(way_back(0, None, (20, 96)), 2);
    assert_eq!(way_back(1999, None, fresh), 8);
    assert_eq!(way_back(1, None, fresh), 2);
    assert_eq!(node.detours.len(), 1);
    node.detours.expire(node.now);
    assert_eq!(node.detours.len(), 0);
}

#[test]
fn a_trial_loads_the_link_as_the_watchers_would_and_clears_it_if_it_answers() {
    for (rate, answers, probes, len) in [
        ((200, 100_000), true, 60, 500),
        ((200, 100_000), false, 60, 500),
        ((2, 100), true, 32, 100),
    ] {
        let mut node = Node::new(DetourMode::Auto);
        node.congest(2);
        node.relay();
        node.shared.sent::<Notice>(node.now);
        let (mut loads, mut is_clear) = (Vec::new(), false);
        for elapsed in 0..if probes == 32 { 3200 } else { 2900 } {
            if elapsed % 100 == 0 {
                is_clear = node.hear_watch(rate.0, rate.1)[0].clear;
                assert!(!is_clear || elapsed > 2300);
                answers.then(|| node.hear_answer());
            }
            let Shared { links, outbox, .. } = &node.shared;
            while let Some(load) = node.detours.poll_trial(node.now, links, outbox) {
                assert!(elapsed >= 2000 && load.neighbor == NodeId(2));
                loads.extend(vec![load.len; load.count]);
            }
            node.wait(1);
        }
        is_clear |= node.hear_watch(rate.0, rate.1)[0].clear;
        assert_eq!((loads, is_clear), (vec![len; probes], answers));
    }
}

#[test]
fn a_trial_needs_a_watcher_and_air() {
    let node = Node::new(DetourMode::Auto);
    let (_, link) = node.shared.links.best(NodeId(2)).unwrap();
    let mut congested = CongestedLink::new(node.now);
    assert!(matches!(congested.step(node.now, link, false), Step::Wait));
    assert_eq!(congested.due - node.now, Duration::from_millis(600));
    let step = congested.step(congested.due, link, true);
    assert!(matches!(step, Step::Unwatched));
}

#[test]
fn a_way_round_stays_while_it_is_nearly_the_best_and_its_links_last() {
    let mut node = Node::new(DetourMode::Auto);
    let (plain, north) = (congested(2, 3), congested(6, 7));
    node.tell(plain, Severe);
    node.tell(north, Severe);
    assert_eq!(node.send(), SOUTH);
    node.tell(north, None);
    assert_eq!(node.send(), SOUTH);
    assert!(node.detours.plans.avoid(plain) && !node.detours.plans.avoid(north));
    node.routes = routes(&WAYS[..2]);
    node.detours.handle_new_routes();
    assert_eq!(node.send(), NORTH);
}

/// The link from 2 to 3 is withdrawn, and the plain route now enters 3 by way of 12.
#[test]
fn a_flow_does_not_follow_the_plain_route_to_an_untried_link_of_the_same_jam() {
    let far: &[u32] = &[1, 8, 9, 10, 11, 14, 15, 4];
    let mut node = Node::new(DetourMode::Auto);
    node.routes = routes(&[&[1, 2, 3, 13, 4], far]);
    node.tell(congested(2, 3), Severe);
    assert_eq!(node.send(), far[1..7]);
    let moved: &[u32] = &[1, 5, 12, 13, 4];
    for (beside, path) in [([12, 3, 13], &far[1..7]), ([1, 20, 21], &[])] {
        node.routes = routes(&[moved, &beside, far]);
        node.detours.handle_new_routes();
        assert_eq!(node.send(), path);
    }
}

#[test]
fn the_first_packet_already_avoids_a_way_round_whose_first_link_is_congested_too() {
    let mut node = Node::new(DetourMode::Auto);
    [2, 5]
        .into_iter()
        .for_each(|neighbor| node.congest(neighbor));
    assert_eq!(node.send(), SOUTH);
    let severity = |node: &Node| node.detours.marks.severity(node.now, congested(1, 2));
    assert_eq!(severity(&node), Queueing);
    node.congest(2);
    node.send();
    assert_eq!(severity(&node), Severe);
}

#[test]
fn a_relay_sends_a_packet_back_only_from_a_link_that_has_broken() {
    let mut node = Node::new(DetourMode::Auto);
    let relay = |node: &mut Node| {
        let choice = node.steer(hop(5, 5, 4, 127), &mut Header::default(), PACKET);
        choice.next_hop.0
    };
    node.routes = routes(&WAYS[..2]);
    for _ in 0..10 {
        node.wait(100);
        node.congest(2);
        assert_eq!(relay(&mut node), 2);
    }
    node.shared = Shared::with_neighbors(&[(5, 255)]);
    assert_eq!(relay(&mut node), 5);
}

#[test]
fn a_silent_link_that_answers_again_counts_as_congested_and_other_marks_stay() {
    let mut node = Node::new(DetourMode::Auto);
    let silent = |from, to| Mark::silent(NodeId(from), NodeId(to));
    for mark in [silent(1, 2), silent(1, 30), silent(9, 8)] {
        node.detours.learn(node.now, mark, Severe);
    }
    (node.detours).handle_link_changes(node.now, &node.shared.links, &node.routes);
    let marks = Vec::from_iter(node.detours.marks(node.now));
    let expected = [congested(1, 2), silent(1, 30), silent(9, 8)];
    assert!(
        expected.iter().all(|mark| marks.contains(mark)),
        "{marks:?}"
    );
    node.congest(2);
    node.relay();
    assert_eq!(
        node.detours.len(),
        3 + 1 + 1 + 1,
        "a trial, an origin told, its way"
    );
}

#[test]
fn a_mark_keeps_its_first_centre_and_each_change_is_counted() {
    let (mut marks, first) = (Marks::new(), congested(2, 3));
    let moved = Mark {
        centre: NodeId(4),
        ..first
    };
    let silent = Mark::silent(first.from, first.to);
    for (mark, kept, version) in [(first, first, 1), (moved, first, 1), (silent, silent, 2)] {
        marks.insert(ms(0), (mark, Lossy), ms(10));
        let held = marks.get(ms(0), first.from, first.to);
        assert_eq!((held, marks.version), (Some(kept), version));
    }
    for (now, version) in [(9, 2), (10, 3)] {
        marks.expire(ms(now));
        assert_eq!(marks.version, version);
    }
}

#[test]
fn the_papers_rule_drops_a_packet_that_has_no_way_round() {
    let mut node = Node::new(DetourMode::TwoTables);
    assert_eq!(node.relay(), 2);
    node.congest(2);
    let packet = (&mut hop(20, 20, 4, 127), &mut Header::default());
    let choice = (node.detours).steer(&mut node.shared.at(node.now), &node.routes, packet, PACKET);
    assert_eq!(choice, Err(DropReason::NoDetour));
}

#[test]
fn a_long_route_leaves_room_in_the_header_for_its_marks() {
    let path = Vec::from_iter((0..40).map(NodeId));
    assert_eq!(
        [0, 1, 3].map(|marks| relays(&path, marks).len()),
        [25, 21, 15]
    );
    assert_eq!(relays(&path[..3], 3)[..], path[..2]);
}

#[test]
fn control_that_has_taken_a_plain_hop_retraces_nothing() {
    let mut node = Node::new(DetourMode::Auto);
    node.steer(hop(4, 5, 20, 124), &mut Header::default(), PACKET);
    let mut header = Header {
        control: true,
        ..Header::default()
    };
    let arrived = Hop {
        distance: 64,
        ..hop(20, 20, 4, 127)
    };
    assert_eq!(node.steer(arrived, &mut header, PACKET).next_hop, NodeId(2));
}
