//! The timing of 802.11 at one fixed bit rate.

use std::time::Duration;

/// The MAC header and checksum, LLC, IPv4 and UDP.
const FRAME_OVERHEAD: usize = 28 + 8 + 20 + 8;
const ACK_BYTES: usize = 14;
const MAX_WINDOW: u32 = 1024;

#[derive(Clone, Copy, Debug)]
pub(super) struct Phy {
    /// Bits a second.
    rate: f64,
    pub slot: Duration,
    pub sifs: Duration,
    preamble: Duration,
    min_window: u32,
}

impl Phy {
    /// 802.11b's timing below 6 Mbit/s, which only it has, and 802.11a's from there on.
    pub fn new(rate: f64) -> Self {
        let (slot, sifs, preamble, min_window) = if rate < 6e6 {
            (20, 10, 192, 32)
        } else {
            (9, 16, 20, 16)
        };
        Self {
            rate,
            slot: Duration::from_micros(slot),
            sifs: Duration::from_micros(sifs),
            preamble: Duration::from_micros(preamble),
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

    pub fn frame(&self, udp_payload: usize) -> Duration {
        self.airtime(udp_payload + FRAME_OVERHEAD)
    }

    pub fn ack(&self) -> Duration {
        self.airtime(ACK_BYTES)
    }

    fn airtime(&self, bytes: usize) -> Duration {
        self.preamble + Duration::from_secs_f64(8.0 * bytes as f64 / self.rate)
    }
}
