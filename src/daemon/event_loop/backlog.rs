//! A program that writes multicast faster than the loop can send it.
//!
//! It would fill the device's one queue, and the kernel would then drop the host's unicast too.
//! Reading costs far less than sending, so the loop catches up by dropping multicast as it reads.

use etherparse::IpNumber;

use crate::wire::ip;

/// Half of the device's queue on Linux. A burst of this many packets passes whole.
const TOLERATED: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Backlog {
    /// Multicast less other packets since the device was last empty, so that a slow stream is not
    /// blamed for a unicast flood.
    excess: usize,
}

impl Backlog {
    /// Counts a packet from the device, and tells whether to drop it.
    pub fn sheds(&mut self, packet: &[u8]) -> bool {
        // Only UDP, since IGMP and MLD reports must get through.
        let is_stream = ip::Summary::parse(packet)
            .is_ok_and(|ip| ip.destination.is_multicast() && ip.transport == IpNumber::UDP);
        self.excess = match is_stream {
            true => self.excess.saturating_add(1),
            false => self.excess.saturating_sub(1),
        };
        is_stream && self.excess > TOLERATED
    }

    /// The device is empty.
    pub fn clear(&mut self) {
        self.excess = 0;
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;

    use super::*;

    #[test]
    fn only_multicast_that_makes_up_a_long_backlog_is_shed() {
        let [group, unicast] = [[239, 1, 2, 3], [10, 0, 0, 2]].map(|to| {
            let mut packet = Vec::new();
            let udp = PacketBuilder::ipv4([10, 0, 0, 1], to, 1).udp(9, 9);
            udp.write(&mut packet, b"x").unwrap();
            packet
        });
        let mut backlog = Backlog::default();
        assert!((0..5000).all(|_| !backlog.sheds(&group) && !backlog.sheds(&unicast)));
        let passed = (0..5000).filter(|_| !backlog.sheds(&group)).count();
        assert_eq!(passed, TOLERATED);
        assert!(!backlog.sheds(&unicast));
        backlog.clear();
        assert!(!backlog.sheds(&group));
    }
}
