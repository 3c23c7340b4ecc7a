//! Support groups. Most tests start from this, where bystanders from 4 on hear 1, 2 and each other:
//!
//! ```text
//! 0 --- 1 --- 2 --- 3
//!        \   /
//!         4..
//! ```

use std::time::Duration;

use super::*;
use crate::odmrp::Method;
use crate::router::report::Role;
use crate::sim::flow::FlowId;

/// Long enough that no query mends anything within a test.
const INTERVAL: Duration = secs(10);

fn bystanders(count: usize) -> Graph {
    let mut pairs = vec![(0, 1), (1, 2), (2, 3)];
    for node in 4..4 + count {
        pairs.extend([1, 2].into_iter().chain(4..node).map(|end| (node, end)));
    }
    Graph::of(&pairs)
}

/// Two seconds into a stream of eight from node 0, at 50 packets a second.
fn streaming(graph: Graph, member: usize, method: Method, seed: u64) -> (Mesh, FlowId) {
    let mut mesh = Mesh::configured(graph, seed, |_, config| {
        (config.multicast.method, config.multicast.query_interval) = (method, INTERVAL);
    })
    .with_members(&[member]);
    let flow = mesh.stream(0, 50.0, secs(8));
    mesh.run_for(millis(2010));
    (mesh, flow)
}

fn supported(count: usize, member: usize) -> (Mesh, FlowId) {
    streaming(bystanders(count), member, Method::SupportGroups, 1)
}

#[test]
fn a_supporter_bridges_a_cut_before_a_forwarder_or_a_member_and_is_promoted() {
    for member in [3, 2] {
        let (mut mesh, flow) = supported(1, member);
        assert_eq!(mesh.roles(4), [Role::Supporter]);
        assert_eq!(mesh.group_frames(secs(1)).0, 50 * member);
        mesh.cut(1, 2);
        mesh.run_for(secs(6));
        mesh.assert_whole(flow, &[member]);
        assert!(mesh.tally_at(flow, member).longest_gap <= millis(80));
        assert_eq!(mesh.roles(4), [Role::Forwarder]);
    }
}

#[test]
fn without_support_the_same_cut_lasts_until_the_next_query() {
    let (mut mesh, flow) = streaming(bystanders(1), 3, Method::Plain, 1);
    mesh.cut(1, 2);
    mesh.run_for(secs(7));
    assert_eq!(mesh.tally_at(flow, 3).delivered, 101);
}

#[test]
fn of_several_supporters_one_resends_and_the_others_support_it() {
    let (mut mesh, flow) = supported(3, 3);
    mesh.cut(1, 2);
    assert_eq!(mesh.group_frames(secs(1)).0, 50 * 4);
    // Each further cut is of a link that only SG_CONS and its answers have found supporters for.
    for (a, b) in [(4, 2), (1, 4)] {
        mesh.cut(a, b);
        mesh.run_for(secs(1));
    }
    mesh.run_for(secs(4));
    mesh.assert_whole(flow, &[3]);
}

#[test]
fn the_next_supporter_steps_in_when_the_first_is_out_of_reach() {
    let (mut mesh, flow) = supported(2, 3);
    mesh.cut(1, 2);
    mesh.cut(4, 2);
    mesh.run_for(secs(7));
    mesh.assert_whole(flow, &[3]);
    assert_eq!(mesh.roles(5), [Role::Forwarder]);
}

#[test]
fn a_supporter_leaves_when_it_loses_either_end() {
    for end in [1, 2] {
        let (mut mesh, _) = supported(1, 3);
        mesh.cut(4, end);
        mesh.run_for(millis(200));
        assert_eq!(mesh.roles(4), [], "cut off from {end}");
        assert_eq!(mesh.group_frames(secs(1)).0, 50 * 3);
    }
}

#[test]
fn a_supporter_leaves_when_data_stops() {
    let mut mesh = Mesh::new(bystanders(1), 1).with_members(&[3]);
    mesh.stream(0, 50.0, secs(2));
    mesh.run_for(secs(3));
    let supports = |mesh: &Mesh| mesh.router(4).status(mesh.now()).tables["supports"];
    assert_eq!(supports(&mesh), 1);
    mesh.run_for(secs(4));
    assert_eq!(supports(&mesh), 0);
}

#[test]
fn a_supporter_makes_up_for_loss() {
    let (mut mesh, flow) = supported(1, 3);
    mesh.change_one_way(1, 2, |link| link.loss = 0.2);
    mesh.run_for(secs(7));
    mesh.assert_whole(flow, &[3]);
}

#[test]
fn a_slow_lower_node_is_waited_for() {
    let (mut mesh, _) = supported(1, 3);
    mesh.change_one_way(2, 4, |link| link.delay = millis(45));
    mesh.run_for(secs(1));
    assert_eq!(mesh.roles(4), [Role::Supporter]);
    assert_eq!(mesh.group_frames(secs(1)).0, 50 * 3);
}

#[test]
fn one_ack_covers_many_packets_and_few_are_held() {
    let mut mesh = Mesh::new(bystanders(1), 1).with_members(&[2]);
    mesh.stream(0, 5000.0, secs(3));
    mesh.run_for(millis(1600));
    let (data, control) = mesh.group_frames(secs(1));
    assert!(data == 2 * 5000 && control < 70, "{data} and {control}");
    let held = mesh.router(4).status(mesh.now()).tables["held"];
    assert!(held <= 64, "{held}");
}

#[test]
fn a_member_that_nobody_could_support_sends_no_acks() {
    let (mut mesh, _) = supported(1, 3);
    assert_eq!(mesh.group_frames(secs(1)).1, 0);
}

/// Three stations behind an access point, which holds broadcasts until its DTIM beacon.
#[test]
fn broadcasts_that_wait_for_a_beacon_are_not_sent_again() {
    let mut mesh = Mesh::new(Graph::of(&[(0, 1), (0, 2), (1, 2)]), 1).with_members(&[1]);
    let flow = mesh.stream(0, 20.0, secs(20));
    for _ in 0..70 {
        let mut held = Vec::new();
        mesh.run_tapped(millis(300), |_, frame| {
            held.extend(frame.to.is_none().then(|| frame.clone()));
            frame.to.is_some()
        });
        for Frame { from, bytes, .. } in held {
            for to in (0..3).filter(|&to| to != from) {
                mesh.inject(to, host::underlay(from, InterfaceId(0)), &bytes);
            }
        }
    }
    let tally = mesh.tally_at(flow, 1);
    assert!(tally.delivery() > 0.99, "{tally:?}");
    assert!(tally.transmissions * 4 <= tally.sent * 5, "{tally:?}");
}
