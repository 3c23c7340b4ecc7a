//! Forwarding allocates nothing in steady state.
//!
//! ```text
//! 0 -- 1 -- 2
//! ```

#![cfg(test)]

use std::net::SocketAddr;
use std::time::Duration;

use ukai::{Config, InterfaceId, Key, Router, Time};

const RADIO: InterfaceId = InterfaceId(0);
const BURST: usize = 40;

struct Line {
    routers: [Router; 3],
    now: Time,
    wire: Vec<u8>,
    delivered: usize,
    allocations: u64,
}

fn underlay(node: usize) -> SocketAddr {
    ([192, 0, 2, node as u8 + 1], 6081).into()
}

fn packet(from: u8, to: u8, len: usize) -> Vec<u8> {
    let mut packet = Vec::new();
    etherparse::PacketBuilder::ipv4([10, 157, 0, from + 1], [10, 157, 0, to + 1], 64)
        .udp(9, 9)
        .write(&mut packet, &vec![0; len])
        .unwrap();
    packet
}

impl Line {
    fn new(keyed: bool) -> Self {
        let routers = [1, 2, 3].map(|host| {
            let mut config = Config::new([10, 157, 0, host].into(), 16).unwrap();
            if keyed {
                config = config.with_key(Key::from_bytes([7; 32]));
            }
            let mut router = Router::new(config, [host; 32], Time::ZERO);
            router.add_interface(Time::ZERO, RADIO, "radio", 1472);
            router
        });
        Self {
            routers,
            now: Time::ZERO,
            wire: Vec::with_capacity(1 << 16),
            delivered: 0,
            allocations: 0,
        }
    }

    /// Counts what `work` allocates.
    fn count(&mut self, work: impl FnOnce(&mut Self)) {
        self.allocations += allocation_counter::measure(|| work(self)).count_total;
    }

    /// Ten milliseconds, with a burst from each end. Only timers and the receiving of HELLOs and
    /// floods go uncounted.
    fn step(&mut self, packets: &[Vec<u8>; 2]) {
        self.now += Duration::from_millis(10);
        let now = self.now;
        for router in &mut self.routers {
            if router.poll_timeout() <= now {
                router.handle_timeout(now);
            }
        }
        self.count(|line| {
            for _ in 0..BURST {
                line.routers[0].handle_packet(now, &packets[0]);
                line.routers[2].handle_packet(now, &packets[1]);
            }
        });
        for from in [0, 2, 1] {
            while self.carry(from) {}
        }
        self.count(|line| {
            let packets = line.routers.iter_mut().flat_map(Router::poll_packets);
            line.delivered += packets.count();
        });
    }

    fn carry(&mut self, from: usize) -> bool {
        let mut sent = None;
        self.count(|line| {
            sent = line.routers[from].poll_transmit(line.now).map(|transmit| {
                transmit.bytes.clone_into(&mut line.wire);
                (transmit.to, transmit.segment_size)
            });
        });
        let Some((to, size)) = sent else {
            return false;
        };
        for node in (0..3).filter(|node: &usize| node.abs_diff(from) == 1) {
            let mut copy = self.wire.clone();
            let mut receive = |line: &mut Self| {
                line.routers[node].handle_datagrams(
                    line.now,
                    RADIO,
                    underlay(from),
                    &mut copy,
                    size,
                );
            };
            match to {
                None => receive(self),
                Some(to) if to == underlay(node) => self.count(receive),
                Some(_) => {}
            }
        }
        true
    }
}

#[test]
fn sending_relaying_and_delivering_allocate_nothing() {
    for keyed in [false, true] {
        let mut line = Line::new(keyed);
        let packets = [packet(0, 2, 1200), packet(2, 0, 64)];
        (0..1000).for_each(|_| line.step(&packets));
        assert!(line.allocations > 0, "the buffers must come from somewhere");

        (line.delivered, line.allocations) = (0, 0);
        (0..1000).for_each(|_| line.step(&packets));
        assert_eq!(line.delivered, 1000 * 2 * BURST, "keyed: {keyed}");
        assert_eq!(line.allocations, 0, "keyed: {keyed}");
    }
}
