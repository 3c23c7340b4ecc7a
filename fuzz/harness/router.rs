//! A whole router, in a small running mesh. The input is a script of what befalls it.
//!
//!   0 --- 1 --- 2      1 is the one under test.
//!         ^     |      It hears 3, which does not hear it.
//!         3 <---+
//!
//! Random bytes seldom get past a checksum, so most steps frame them or patch real traffic.

use std::net::Ipv4Addr;

use super::medium::Frame;
use super::{Graph, Link, Mesh, host, millis};
use crate::Key;
use crate::base::{InterfaceId, NodeId};
use crate::seal::Seal;
use crate::wire::control::Packet;
use crate::wire::{Envelope, Header, TimeByte, seal};

const TESTED: usize = 1;
const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
/// Keeps a run under a few tens of milliseconds.
const MAX_STEPS: usize = 48;

/// An open network, in which the script speaks for any node.
pub fn open_router(bytes: &[u8]) {
    Scene::new(None).play(Script(bytes));
}

/// A keyed network. What the script sends is also sealed under a session that answers no challenge,
/// as a recording would be. None of it may be taken in.
pub fn keyed_router(bytes: &[u8]) {
    Scene::new(Some(Key::from_bytes([1; 32]))).play(Script(bytes));
}

/// Gives zeros once it has run out.
struct Script<'a>(&'a [u8]);

impl Script<'_> {
    fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    fn word(&mut self) -> u16 {
        u16::from_be_bytes([self.byte(), self.byte()])
    }

    /// One of the four, or one of two that do not exist.
    fn node(&mut self) -> usize {
        usize::from(self.byte() % 6)
    }

    /// Words, among which the nodes' addresses are likely.
    fn words(&mut self) -> Vec<u8> {
        let words = (0..self.byte() % 80).flat_map(|_| match self.byte() {
            node @ 0..6 => host::address(node.into()).octets(),
            first => [first - 6, self.byte(), self.byte(), self.byte()],
        });
        words.collect()
    }

    fn bytes(&mut self) -> Vec<u8> {
        (0..self.byte()).map(|_| self.byte()).collect()
    }
}

struct Scene {
    mesh: Mesh,
    sent: Vec<Frame>,
    recording: Option<Seal>,
}

impl Scene {
    fn new(key: Option<Key>) -> Self {
        let mut graph = Graph::new(4);
        graph.add(0, 1, Link::CLEAN);
        graph.add(1, 2, Link::CLEAN);
        graph.add_one_way(2, 3, Link::CLEAN);
        graph.add_one_way(3, 1, Link::CLEAN);
        let mut scene = Self {
            mesh: Mesh::configured(graph, 1, |_, config| config.key.clone_from(&key)),
            sent: Vec::new(),
            recording: key.map(|key| Seal::new(&key, host::id(4), [4; 32])),
        };
        scene.wait(400);
        scene
    }

    fn wait(&mut self, milliseconds: u64) {
        self.mesh.run_tapped(millis(milliseconds), |_, frame| {
            self.sent.push(frame.clone());
            true
        });
    }

    fn play(mut self, mut script: Script<'_>) {
        for _ in 0..MAX_STEPS {
            if script.0.is_empty() {
                break;
            }
            self.step(&mut script);
        }
        self.wait(2500);
        self.mesh.drive(TESTED, |router, now| {
            _ = (router.neighbors(now), router.routes(now));
            _ = (
                router.topology(now),
                router.detours(now),
                router.groups(now),
            );
        });
    }

    fn step(&mut self, script: &mut Script<'_>) {
        let (action, node) = (script.byte(), script.node());
        match action % 10 {
            0 => self.wait(u64::from(script.byte()).pow(2) / 8),
            1 => self.hear(node, script.bytes()),
            2..=4 => self.hear(node, self.control(node, script)),
            5 | 6 => self.patch(script),
            7 => self.mesh.send(node % 4, &script.bytes()),
            8 => {
                let to = [host::address(script.node()), GROUP][usize::from(script.byte() % 2)];
                let payload = vec![0; usize::from(script.word() % 1500)];
                let packet = host::udp(host::address(node % 4), to, &payload);
                self.mesh.send(node % 4, &packet);
            }
            _ if node < 4 => {
                // An IGMPv2 report, with the checksums for these very bytes.
                let ip = [0x45, 0, 0, 28, 0, 0, 0, 0, 1, 2, 0xc8, 0xdc, 0, 0, 0, 0];
                let igmp = [0x16, 0, 0xf8, 0xfa];
                let group = GROUP.octets();
                self.mesh
                    .send(node, &[&ip[..], &group, &igmp, &group].concat());
            }
            _ => (self.mesh).drive(TESTED, |router, now| router.handle_wake(now, [action; 32])),
        }
    }

    /// A well-framed control datagram with one message of any content.
    fn control(&self, from: usize, script: &mut Script<'_>) -> Vec<u8> {
        let (flags, kind) = (script.byte(), script.byte());
        let envelope = Envelope {
            validity: TimeByte(script.byte()),
            origin: host::id(script.node()),
            ttl: script.byte(),
            hops: script.byte(),
            sequence: script.word(),
        };
        let mut messages = Vec::new();
        envelope.write(kind, &mut messages, |out| out.extend(script.words()));
        let packet = Packet {
            from: host::id(from),
            to: [NodeId::ALL, host::id(TESTED)][usize::from(flags & 1)],
            sequence: script.word(),
            messages: &messages,
        };
        let hop = crate::wire::Hop {
            origin: envelope.origin,
            destination: host::id(TESTED),
            from: packet.from,
            limit: envelope.ttl,
            distance: 0,
            stamp: None,
        };
        let header = Header {
            vni: self.mesh.nodes[TESTED].config.vni(),
            control: true,
            hop: (flags & 2 != 0).then_some(hop),
            peer: flags & 4 != 0,
            ..Header::default()
        };
        let mut datagram = Vec::new();
        header.write(&mut datagram);
        packet.write(&mut datagram);
        datagram
    }

    /// A real datagram of late, with a few bytes changed and no inner UDP checksum to give that away.
    fn patch(&mut self, script: &mut Script<'_>) {
        let back = usize::from(script.byte()) % self.sent.len();
        let frame = &self.sent[self.sent.len() - 1 - back];
        let (from, mut bytes) = (frame.from, frame.bytes.to_vec());
        if let Ok((Header { control: true, .. }, len)) = Header::parse(&bytes) {
            bytes[len + 26..len + 28].fill(0);
        }
        for _ in 0..=script.byte() % 4 {
            let at = usize::from(script.word()) % bytes.len();
            bytes[at] ^= script.byte();
        }
        if self.recording.is_none() || *bytes != *frame.bytes {
            self.hear(from, bytes);
        }
    }

    fn hear(&mut self, from: usize, mut datagram: Vec<u8>) {
        let keyed = self.recording.is_some();
        if let Some(recording) = &mut self.recording
            && Header::peek(&datagram).is_ok_and(|(_, sealed)| !sealed)
        {
            let open = std::mem::take(&mut datagram);
            seal::write_with_room(&mut datagram, |out| out.extend(open));
            recording.seal(&mut datagram, NodeId::ALL);
        }
        self.mesh.drive(TESTED, |router, now| {
            let taken = |router: &crate::Router| {
                let counters = router.status(now).counters;
                counters.control_received + counters.data_received
            };
            let (before, interface) = (keyed.then(|| taken(router)), InterfaceId(0));
            let from = host::underlay(from, interface);
            router.handle_datagram(now, interface, from, &mut datagram);
            assert!(before.is_none_or(|before| before == taken(router)));
        });
    }
}
