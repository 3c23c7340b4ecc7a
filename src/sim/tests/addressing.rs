//! Further addresses, gateways, and two nodes with one address.

use ipnet::IpNet;

use super::*;
use crate::router::{Event, MAX_ANNOUNCED};

fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

/// The node at which a packet from node 0 leaves the mesh.
fn exit(mesh: &mut Mesh, to: [u8; 4]) -> Option<usize> {
    mesh.send(0, &host::udp(address(0), to.into(), b"x"));
    mesh.run_for(millis(50));
    (1..mesh.nodes.len()).find(|&node| !mesh.received(node).is_empty())
}

#[test]
fn the_longest_prefix_wins_and_then_the_nearest_gateway() {
    let mut mesh = Mesh::configured(Graph::ring(7), 1, |node, config| match node {
        1 | 5 => config.announce = vec![net("0.0.0.0/0")],
        2 => config.announce = vec![net("192.0.2.0/24")],
        3 => config.aliases = vec![net("10.157.9.9/16"), net("192.0.2.7/24")],
        _ => {}
    });
    mesh.run_for(secs(2));
    assert_eq!(exit(&mut mesh, [198, 51, 100, 1]), Some(1));
    assert_eq!(exit(&mut mesh, [192, 0, 2, 1]), Some(2));
    assert_eq!(exit(&mut mesh, [192, 0, 2, 7]), Some(3));
    assert_eq!(exit(&mut mesh, [10, 157, 9, 9]), Some(3));
    assert_eq!(exit(&mut mesh, [10, 157, 9, 10]), None);
    mesh.shut_down(1);
    mesh.run_for(millis(200));
    assert_eq!(exit(&mut mesh, [198, 51, 100, 1]), Some(5));
}

#[test]
fn the_most_prefixes_spread_and_go_when_no_longer_announced() {
    let prefixes = (0..MAX_ANNOUNCED).map(|i| net(&format!("2001:db8:{i:x}::/48")));
    let mut mesh = Mesh::new(Graph::line(3), 1);
    mesh.nodes[2].config.announce = prefixes.collect();
    mesh.restart(2);
    mesh.run_for(secs(3));
    assert_eq!(
        mesh.router(0).remote_prefixes(),
        mesh.nodes[2].config.announce
    );
    mesh.nodes[2].config.announce.truncate(1);
    mesh.restart(2);
    mesh.run_for(secs(3));
    assert_eq!(mesh.router(0).remote_prefixes(), [net("2001:db8::/48")]);
}

/// The ends of a line have one address, and the far one starts later.
fn clash(nodes: usize, seed: u64, automatic: [bool; 2]) -> Mesh {
    let last = nodes - 1;
    let mut mesh = Mesh::configured(Graph::line(nodes), seed, |node, config| {
        config.name = format!("n{node}");
        config.automatic_address = automatic[usize::from(node == last)];
    });
    mesh.stop(last);
    mesh.run_for(secs(20));
    mesh.nodes[last].config.address = mesh.nodes[0].config.address;
    mesh.restart(last);
    mesh.run_for(secs(4));
    mesh
}

fn lost(mesh: &mut Mesh, node: usize) -> bool {
    mesh.drive(node, |router, _| router.poll_event()) == Some(Event::AddressLost)
}

#[test]
fn the_newcomer_gives_up_an_automatic_address_but_never_a_hand_set_one() {
    for (seed, nodes) in (0..12).zip([2, 3, 6].into_iter().cycle()) {
        let mut mesh = clash(nodes, seed, [true, true]);
        assert_eq!(
            [0, nodes - 1].map(|n| lost(&mut mesh, n)),
            [false, true],
            "seed {seed}"
        );
        let mut mesh = clash(nodes, seed, [true, false]);
        assert_eq!(
            [0, nodes - 1].map(|n| lost(&mut mesh, n)),
            [true, false],
            "seed {seed}"
        );
    }
}

#[test]
fn a_clash_of_hand_set_addresses_is_reported_on_both() {
    for (seed, nodes) in (0..12).zip([2, 3, 6].into_iter().cycle()) {
        let mesh = clash(nodes, seed, [false, false]);
        let rival = |node| mesh.router(node).status(mesh.now()).address_clash;
        assert_eq!(rival(0), Some(format!("n{}", nodes - 1)), "seed {seed}");
        assert_eq!(rival(nodes - 1).as_deref(), Some("n0"), "seed {seed}");
    }
}

#[test]
fn restarts_are_not_taken_for_a_clash() {
    let mut mesh = Mesh::configured(Graph::grid(3, 3), 1, |_, config| {
        config.automatic_address = true
    });
    for pause in 1..40 {
        mesh.run_for(millis(pause * 20));
        assert!(!lost(&mut mesh, 4));
        mesh.restart(4);
    }
}
