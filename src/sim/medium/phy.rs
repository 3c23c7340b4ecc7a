//! The timing of 802.11a, b and g, and how clean a signal each bit rate needs.

use std::time::Duration;

use super::propagation::ratio;

/// The MAC header and checksum, LLC, IPv4 and UDP.
pub(super) const FRAME_OVERHEAD: usize = 28 + 8 + 20 + 8;
pub(super) const ACK_BYTES: usize = 14;
const MAX_WINDOW: u32 = 1024;
/// The rates that every OFDM station has, and so those of acknowledgements.
const MANDATORY: [f64; 3] = [6e6, 12e6, 24e6];

/// A bit rate, in bits a second. Those below 6 Mbit/s are DSSS, and the others OFDM.
#[derive(Clone, Copy, Debug)]
pub(super) struct Rate(pub f64);

impl Rate {
    fn is_ofdm(self) -> bool {
        self.0 >= MANDATORY[0]
    }

    /// The lowest rate of the same modulation.
    pub fn basic(self) -> Self {
        Self(if self.is_ofdm() { MANDATORY[0] } else { 1e6 })
    }

    /// The rate at which a frame of this one is acknowledged.
    fn of_ack(self) -> Self {
        let mandatory = MANDATORY.into_iter().rfind(|&rate| rate <= self.0);
        mandatory.map_or(self.basic(), Self)
    }

    pub fn airtime(self, bytes: usize) -> Duration {
        let bits = 8.0 * bytes as f64;
        let micros = match self.is_ofdm() {
            // Whole symbols of 4 µs, with 22 bits of service field and tail.
            true => 20.0 + 4.0 * ((bits + 22.0) / (self.0 * 4e-6)).ceil(),
            false => 192.0 + (bits / (self.0 * 1e-6)).ceil(),
        };
        Duration::from_micros(micros as u64)
    }

    /// The signal to interference and noise ratio below which a frame is lost: Shannon's bound for
    /// the 12 MHz that carry data, and a gap. The gaps put it within 1 dB of where ns-3's error
    /// tables lose half of all 660-byte frames, at 1, 2, 6, 12, 24, 36 and 54 Mbit/s.
    pub fn min_sinr(self) -> f64 {
        let gap_db = if self.is_ofdm() { 3.7 } else { 8.5 };
        ratio(gap_db) * ((self.0 / 12e6).exp2() - 1.0)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Phy {
    pub unicast: Rate,
    pub broadcast: Rate,
    pub ack: Rate,
    pub slot: Duration,
    pub sifs: Duration,
    min_window: u32,
}

impl Phy {
    /// 802.11a if both rates are OFDM, 802.11b if neither is, and else 802.11g with long slots.
    pub fn new(unicast: Rate, broadcast: Rate) -> Self {
        let (slot, sifs, min_window) = match (unicast.is_ofdm(), broadcast.is_ofdm()) {
            (true, true) => (9, 16, 16),
            (false, false) => (20, 10, 32),
            _ => (20, 10, 16),
        };
        Self {
            unicast,
            broadcast,
            ack: unicast.of_ack(),
            slot: Duration::from_micros(slot),
            sifs: Duration::from_micros(sifs),
            min_window,
        }
    }

    /// How long the air must be quiet before a back-off counts down.
    pub fn difs(&self) -> Duration {
        self.sifs + 2 * self.slot
    }

    /// The back-off after so many failed tries is fewer slots than this.
    pub fn window(&self, failures: u32) -> u32 {
        MAX_WINDOW.min(self.min_window << failures)
    }

    /// From the end of a unicast frame to the end of its acknowledgement.
    pub fn ack_wait(&self) -> Duration {
        self.sifs + self.ack.airtime(ACK_BYTES)
    }
}
