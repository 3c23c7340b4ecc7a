//! Member networks: what relays and other members can do with unicast, and that routing is as ever.

use std::net::Ipv4Addr;
use std::sync::Arc;

use etherparse::{IpNumber, PacketBuilder};

use super::multicast::GROUP;
use super::*;
use crate::members::Membership;
use crate::router::Config;
use crate::seal::Seal;
use crate::wire::seal::Sealed;
use crate::wire::{Header, ip};

const SECRET: &[u8] = b"for your eyes only";

impl Mesh {
    /// Node 0 is the founder.
    pub fn of_members(graph: Graph, seed: u64, configure: impl Fn(usize, &mut Config)) -> Self {
        let member = host::memberships(graph.nodes()).unwrap();
        Self::configured(graph, seed, |node, config| {
            config.set_membership(Arc::new(member(node).unwrap()));
            configure(node, config);
        })
    }

    pub fn settled_members(graph: Graph) -> Self {
        let mut mesh = Self::of_members(graph, 1, |_, _| ());
        mesh.settle();
        mesh
    }

    pub fn membership(&self, node: usize) -> &Arc<Membership> {
        self.router(node).membership().unwrap()
    }

    /// The packets that `to` is given within a second of `from` sending `packet`.
    fn passes(&mut self, (from, to): (usize, usize), packet: &[u8]) -> Vec<Vec<u8>> {
        self.send(from, packet);
        self.run_for(secs(1));
        self.received(to)
            .into_iter()
            .filter(|packet| {
                !ip::Summary::parse(packet)
                    .unwrap()
                    .destination
                    .is_multicast()
            })
            .collect()
    }

    fn count(&self, node: usize, reason: &str) -> u64 {
        self.router(node).status(self.now()).drops[reason]
    }

    fn sessions(&self, node: usize) -> usize {
        self.router(node).status(self.now()).tables["member_sessions"]
    }

    /// The payloads of the unicast data that `from` sends in `span`, as any member can read them.
    fn overheard(&mut self, from: usize, span: std::time::Duration) -> Vec<Vec<u8>> {
        let key = self.membership(0).group_key().clone();
        let frames = self.record(span).into_iter().map(|(_, frame)| frame);
        let open = |frame: Frame| {
            let (mut seal, mut bytes) = (
                Seal::new(&key, id(frame.to?), [9; 32]),
                frame.bytes.to_vec(),
            );
            let mut sealed = Sealed::parse(&mut bytes).ok()?;
            seal.open(Time::ZERO, frame.interface, &mut sealed).ok()?;
            let datagram = sealed.into_open().ok()?;
            Some(datagram[Header::parse(datagram).ok()?.1..].to_vec())
        };
        frames
            .filter(|frame| frame.from == from && frame.kind == Kind::Data)
            .filter_map(open)
            .collect()
    }
}

fn whisper(from: impl Into<Ipv4Addr>, to: impl Into<Ipv4Addr>) -> Vec<u8> {
    host::udp(from.into(), to.into(), SECRET)
}

#[test]
fn the_first_packet_arrives_and_the_relay_cannot_read_it() {
    let mut mesh = Mesh::settled_members(Graph::line(3));
    mesh.send(0, &whisper(address(0), address(2)));
    let relayed = mesh.overheard(1, secs(1));
    assert_eq!(relayed.len(), 3, "an initiation, a response and the packet");
    assert!(
        !relayed
            .concat()
            .windows(8)
            .any(|bytes| bytes == &SECRET[..8])
    );
    let one_hop_on = host::udp_with_ttl(address(0), address(2), 63, SECRET);
    assert!(mesh.received(2).contains(&one_hop_on));
}

#[test]
fn a_member_cannot_send_as_another_or_take_its_packets_whatever_it_announces() {
    let mut mesh = Mesh::of_members(Graph::line(4), 1, |node, config| {
        if node == 1 {
            config.aliases = vec![format!("{}/16", address(3)).parse().unwrap()];
            config.announce = vec!["0.0.0.0/0".parse().unwrap()];
        }
    });
    mesh.stop(3);
    mesh.run_for(secs(3));
    assert_eq!(
        mesh.passes((1, 0), &whisper(address(1), address(0))).len(),
        1
    );
    for victim in [2, 3] {
        assert!(
            mesh.passes((1, 0), &whisper(address(victim), address(0)))
                .is_empty()
        );
    }
    assert_eq!(mesh.count(0, "spoofed_source"), 2);
    assert!(
        mesh.passes((0, 1), &whisper(address(0), address(3)))
            .is_empty()
    );
}

#[test]
fn plain_unicast_and_recorded_packets_change_nothing() {
    let mut mesh = Mesh::settled_members(Graph::line(3));
    mesh.send(0, &whisper(address(0), address(2)));
    let recording = mesh.overheard(0, secs(1));
    assert_eq!(recording.len(), 2, "an initiation and the packet");
    assert!(mesh.reaches(0, 2) && mesh.reaches(2, 0));

    for restarted in [false, true] {
        if restarted {
            mesh.restart(2);
            mesh.settle();
        }
        let flow = mesh.start(Flow::new(2, 0, 20.0, secs(3)));
        mesh.received(2);
        for packet in recording.iter().cycle().take(20) {
            mesh.drive(1, |router, now| router.relay_as(now, id(0), id(2), packet));
            mesh.run_for(millis(200));
        }
        assert_eq!(mesh.tally(flow).delivery(), 1.0);
        assert!(
            mesh.received(2)
                .iter()
                .all(|packet| !packet.ends_with(SECRET))
        );
    }
    let plain = whisper(address(0), address(2));
    mesh.drive(1, |router, now| router.relay_as(now, id(0), id(2), &plain));
    mesh.run_for(secs(1));
    assert_eq!(mesh.count(2, "unencrypted"), 1);
}

#[test]
fn sessions_are_renewed_without_loss_and_erased_when_idle() {
    let mut mesh = Mesh::settled_members(Graph::line(3));
    let flows = [(0, 2), (2, 0)].map(|(from, to)| mesh.start(Flow::new(from, to, 2.0, secs(400))));
    let sent = mesh.overheard(0, secs(401));
    let index = |packet: &Vec<u8>| (packet[20] == 3).then(|| packet[21..24].to_vec());
    let mut indices: Vec<_> = sent.iter().filter_map(index).collect();
    indices.dedup();
    assert!((4..=8).contains(&indices.len()), "{indices:?}");
    assert_eq!(flows.map(|flow| mesh.tally(flow).delivery()), [1.0; 2]);
    mesh.run_for(secs(180));
    assert_eq!([0, 1, 2].map(|node| mesh.sessions(node)), [0; 3]);
}

#[test]
fn a_one_way_flow_resumes_soon_after_its_receiver_restarts_or_wakes() {
    for revive in [Mesh::restart, Mesh::thaw] {
        let mut mesh = Mesh::settled_members(Graph::line(3));
        let flow = mesh.start(Flow::new(0, 2, 50.0, secs(6)));
        mesh.run_for(secs(2));
        revive(&mut mesh, 2);
        mesh.run_for(secs(5));
        let tally = mesh.tally(flow);
        assert!(
            tally.longest_gap < secs(1) && tally.delivery() > 0.8,
            "{tally:?}"
        );
    }
}

#[test]
fn errors_from_relays_quote_the_packet_that_the_host_sent() {
    let mut mesh = Mesh::settled_members(Graph::line(4));
    for (ttl, relay) in [(1, 1), (2, 2)] {
        let probe = host::udp_with_ttl(address(0), address(3), ttl, SECRET);
        let error = mesh.passes((0, 0), &probe).remove(0);
        assert_eq!(
            ip::Summary::parse_whole(&error).unwrap().source,
            address(relay)
        );
        assert_eq!((error[20], &error[28..]), (11, &probe[..]));
    }
    let [from, to] = [0, 3].map(|node| mesh.router(node).status(mesh.now()).address6);
    let mut probe = Vec::new();
    PacketBuilder::ipv6(from.octets(), to.octets(), 1)
        .udp(9, 9)
        .write(&mut probe, SECRET)
        .unwrap();
    let error = mesh.passes((0, 0), &probe).remove(0);
    assert_eq!(
        ip::Summary::parse_whole(&error).unwrap().transport,
        IpNumber::IPV6_ICMP
    );
    assert_eq!((error[40], &error[48..]), (3, &probe[..]));
}

#[test]
fn a_stranger_and_a_member_that_is_off_are_unreachable() {
    let mut mesh = Mesh::settled_members(Graph::line(3));
    mesh.shut_down(2);
    for absent in [2, 7] {
        let packet = whisper(address(0), address(absent));
        mesh.send(0, &packet);
        let is_error = |error: &Vec<u8>| error[20] == 3 && error.ends_with(&packet);
        assert!(
            mesh.run_until(secs(11), |mesh| mesh.received(0).iter().any(is_error))
                .is_some()
        );
    }
    assert_eq!(
        mesh.router(0).status(mesh.now()).tables["awaiting_handshake"],
        0
    );
}

#[test]
fn a_flow_gets_round_a_jam_and_round_a_relay_that_dies() {
    let mut mesh = Mesh::settled_members(Graph::grid(7, 5));
    mesh.run_for(secs(5));
    let links = mesh.graph.out.iter_mut().flatten();
    links
        .filter(|(to, _)| [10, 16, 17, 18, 24].contains(to))
        .for_each(|(_, link)| link.rate = 200_000.0);
    let tally = mesh.run_flow(Flow::new(14, 20, 250.0, secs(15)));
    assert!(
        tally.delivery() >= 0.98 && tally.duplicates == 0,
        "{tally:?}"
    );

    let mut mesh = Mesh::settled_members(Graph::ring(6));
    mesh.run_for(secs(5));
    let flow = mesh.start(Flow::new(0, 2, 100.0, secs(5)));
    mesh.run_for(secs(2));
    mesh.stop(1);
    mesh.run_for(secs(4));
    let tally = mesh.tally(flow);
    assert!(
        tally.longest_gap < secs(1) && tally.delivery() > 0.8,
        "{tally:?}"
    );
}

#[test]
fn a_one_way_ring_carries_a_flow_from_its_first_packet() {
    for seed in 0..5 {
        let mut mesh = Mesh::of_members(Graph::one_way_ring(6), seed, |_, _| ());
        mesh.run_for(secs(10));
        let tally = mesh.run_flow(Flow::new(0, 3, 20.0, secs(5)));
        assert_eq!(tally.delivery(), 1.0, "seed {seed}: {tally:?}");
    }
}

#[test]
fn multicast_and_gateways_work() {
    let mesh = Mesh::of_members(Graph::grid(3, 3), 1, |node, config| {
        config
            .announce
            .extend((node == 8).then(|| "192.0.2.0/24".parse::<ipnet::IpNet>().unwrap()));
    });
    let mut mesh = mesh.with_members(&[2, 6]);
    let flow = mesh.start(Flow {
        to: GROUP,
        ..Flow::new(0, 0, 20.0, secs(3))
    });
    mesh.run_for(secs(4));
    mesh.assert_whole(flow, &[2, 6]);
    assert_eq!(
        mesh.passes((0, 8), &whisper(address(0), [192, 0, 2, 1]))
            .len(),
        1
    );
    assert_eq!(
        mesh.passes((8, 0), &whisper([192, 0, 2, 1], address(0)))
            .len(),
        1
    );
    assert!(
        mesh.passes((7, 0), &whisper([192, 0, 2, 1], address(0)))
            .is_empty()
    );
}

/// A member network has the longest datagrams.
#[test]
fn the_longest_frame_from_the_host_leaves_as_one_batch() {
    use crate::router::{FULL_BATCH, MTU};
    let mut mesh = Mesh::settled_members(Graph::line(2));
    let packet = host::udp(address(0), address(1), &[0; MTU - 28]);
    mesh.send(0, &packet);
    mesh.run_for(secs(1));
    for (packets, batches) in [(FULL_BATCH, 1), (FULL_BATCH + 1, 2)] {
        let sent = mesh.drive(0, |router, now| {
            (0..packets).for_each(|_| router.handle_packet(now, &packet));
            let is_data = std::iter::from_fn(|| Some(!router.poll_transmit(now)?.control));
            is_data.filter(|&is_data| is_data).count()
        });
        assert_eq!(sent, batches);
    }
}
