//! Fifty keyed nodes through restarts, sleep, partitions, loss and wrapping sequence numbers.

use std::collections::BTreeMap;
use std::time::Duration;

use rand::seq::IteratorRandom as _;
use rand::{Rng as _, SeedableRng as _};

use super::*;
use crate::base::Rng;
use crate::router::{Config, Router};
use crate::wire::control::Packet;
use crate::wire::{self, Header};

const NODES: usize = 50;
/// The first nodes run throughout, and start with numbers that are about to wrap.
const STEADY: usize = 4;
/// Longer than any table keeps what is no longer true.
const REST: Duration = secs(660);

/// The sequence numbers of a router's next broadcast and TC, which it must say goodbye to show.
fn last_numbers(router: &mut Router, now: Time) -> [u16; 2] {
    router.set_capture(true);
    router.handle_shutdown(now);
    while router.poll_transmit(now).is_some() {}
    let numbers = std::iter::from_fn(|| router.poll_capture()).filter_map(|captured| {
        let (_, len) = Header::parse(&captured.datagram).ok()?;
        let packet = Packet::parse(&captured.datagram[len..]).ok()?;
        let tcs = packet
            .messages()
            .filter(|m| m.kind == wire::Kind::LqTc as u8);
        let own = tcs.filter(|tc| tc.envelope.origin == packet.from).last()?;
        Some([packet.sequence, own.envelope.sequence])
    });
    numbers.last().unwrap()
}

/// A router whose number of the given kind wraps within `steps`.
fn about_to_wrap(config: &Config, kind: usize, steps: u16, rng: &mut Rng) -> Router {
    let boot = |seed| {
        let mut router = Router::new(config.clone(), seed, Time::ZERO);
        router.add_interface(Time::ZERO, InterfaceId(0), "sim0", Link::CLEAN.max_datagram);
        router
    };
    let is_late = |&seed: &_| last_numbers(&mut boot(seed), Time::ZERO)[kind] > u16::MAX - steps;
    boot(
        std::iter::repeat_with(|| rng.random())
            .find(is_late)
            .unwrap(),
    )
}

fn cut_where(mesh: &mut Mesh, cut: impl Fn(usize, usize) -> bool) {
    mesh.graph = (mesh.graph.clone()).with(|from, to, link| link.cut = cut(from, to));
}

fn mishap(mesh: &mut Mesh, rng: &mut Rng) {
    let node = rng.random_range(STEADY..NODES);
    let (a, b) = (rng.random_range(0..NODES), rng.random_range(0..NODES));
    let neighbor = mesh.graph.out[a].iter().choose(rng).unwrap().0;
    match rng.random_range(0..10) {
        0 => mesh.stop(node),
        1 => mesh.shut_down(node),
        2 => mesh.restart(node),
        3 | 4 => {
            let revive = [Mesh::restart, Mesh::thaw][a % 2];
            let stopped = (0..NODES).filter(|&node| !mesh.nodes[node].running);
            Vec::from_iter(stopped)
                .into_iter()
                .for_each(|node| revive(mesh, node));
        }
        5 => {
            let hops = mesh.graph.directed_hops(a);
            cut_where(mesh, |from, to| {
                (hops[from] < Some(3)) != (hops[to] < Some(3))
            });
        }
        6 => cut_where(mesh, |_, _| false),
        7 => mesh.change_one_way(a, neighbor, |link| link.cut = true),
        8 => mesh.set_loss(a, neighbor, rng.random_range(0.0..0.7)),
        _ => {
            mesh.graph = (mesh.graph.clone()).with(|_, _, link| link.loss *= f64::from(a as u8 % 2))
        }
    }
    let broadcast = [10, 157, 255, 255].into();
    for to in [
        address(b),
        address(NODES + rng.random_range(0..9000)),
        broadcast,
    ] {
        mesh.send(a, &host::udp(address(a), to, b"anyone?"));
    }
}

/// Mends everything, waits, checks every route, and gives the sizes of each node's tables.
fn rest(mesh: &mut Mesh, whole: &Graph) -> Vec<BTreeMap<String, usize>> {
    mesh.graph = whole.clone();
    for node in 0..NODES {
        if !mesh.nodes[node].running {
            mesh.restart(node);
        }
    }
    mesh.run_for(REST);
    let check = |from| {
        for (to, hops) in whole.directed_hops(from).into_iter().enumerate() {
            let route = mesh.route(from, to).map(|path| path.len() - 1);
            assert_eq!(route, hops, "from {from} to {to} at {:?}", mesh.now());
        }
        mesh.received(from);
        let mut tables = mesh.router(from).status(mesh.now()).tables;
        // A ring is made on first use, and stays with its link or interface.
        assert!(tables.remove("rings") <= Some(tables["links"] + 1));
        tables
    };
    (0..NODES).map(check).collect()
}

fn churn(spells: u32, spell: Duration, pause: Duration) {
    let mut rng = Rng::seed_from_u64(1);
    let mut fields = (0..).map(|seed| Graph::random_disc(NODES, 7.0, seed));
    let whole = fields
        .find(|g| !g.directed_hops(0).contains(&None))
        .unwrap();
    let mut mesh = Mesh::keyed(whole.clone(), 1);
    for node in 0..STEADY {
        let (config, kind) = (&mesh.nodes[node].config, node % 2);
        mesh.nodes[node].router = about_to_wrap(config, kind, [200, 16][kind], &mut rng);
    }
    let before = rest(&mut mesh, &whole);

    for _ in 0..spells {
        // Enough for a link's count of data to wrap as well.
        let rate = 100_000.0 / spell.as_secs_f64();
        mesh.start(Flow::new(0, whole.out[0][0].0, rate, spell));
        let end = mesh.now() + spell;
        while mesh.now() < end {
            mishap(&mut mesh, &mut rng);
            mesh.run_for(pause.mul_f64(rng.random_range(0.0..2.0)));
        }
        assert_eq!(rest(&mut mesh, &whole), before);
    }
    for node in 0..STEADY {
        let number = mesh.drive(node, last_numbers)[node % 2];
        assert!(number < u16::MAX - 200, "node {node} has not wrapped");
    }
}

#[test]
fn ten_minutes_of_churn_leave_the_best_routes_and_no_table_larger() {
    churn(1, secs(600), secs(4));
}

#[test]
#[ignore = "takes minutes"]
fn a_day_of_churn_leaves_the_best_routes_and_no_table_larger() {
    churn(4, secs(6 * 3600), secs(30));
}
