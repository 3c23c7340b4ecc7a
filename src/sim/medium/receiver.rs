//! What one station makes of the signals in the air: carrier sense, and the frame that it decodes.

use std::time::Duration;

use super::propagation::NOISE;
use crate::base::Time;

/// Detecting a preamble takes this long. Of signals that begin within it the strongest is taken,
/// and a back-off that ends within it goes ahead.
pub(super) const DETECTION: Duration = Duration::from_micros(4);
/// A preamble is detected only if it is 4 dB above all else.
pub(super) const PREAMBLE_SINR: f64 = 2.512;

#[derive(Clone, Copy)]
struct Reception {
    sender: usize,
    power: f64,
    began: Time,
    /// The least signal to interference and noise ratio so far.
    sinr: f64,
}

#[derive(Default)]
pub(super) struct Receiver {
    /// Other stations' transmissions in the air here, and their total power.
    signals: u32,
    energy: f64,
    /// The power from which the channel is busy.
    threshold: f64,
    transmitting: bool,
    reception: Option<Reception>,
}

impl Receiver {
    pub fn new(threshold: f64) -> Self {
        Self {
            threshold,
            ..Self::default()
        }
    }

    /// Signals that are each too weak to decode may add up to a busy channel.
    pub fn is_busy(&self) -> bool {
        self.transmitting || self.energy >= self.threshold
    }

    /// A station that sends hears nothing.
    pub fn set_transmitting(&mut self, transmitting: bool) {
        (self.transmitting, self.reception) = (transmitting, None);
    }

    /// Once it has detected a preamble, a receiver keeps to that frame however strong a later one is.
    pub fn signal_begins(&mut self, now: Time, sender: usize, power: f64) {
        self.signals += 1;
        self.energy += power;
        let detecting = |reception: &Reception| now - reception.began < DETECTION;
        let free = (self.reception).is_none_or(|held| detecting(&held) && power > held.power);
        if free && power >= 1.0 && !self.transmitting {
            self.reception = Some(Reception {
                sender,
                power,
                began: now,
                sinr: f64::INFINITY,
            });
        }
        if let Some(held) = &mut self.reception {
            let others = (self.energy - held.power).max(0.0);
            held.sinr = held.sinr.min(held.power / (others + NOISE));
        }
        self.reception
            .take_if(|held| detecting(held) && held.sinr < PREAMBLE_SINR);
    }

    /// Gives the frame's least signal to interference and noise ratio, if it was being decoded.
    pub fn signal_ends(&mut self, sender: usize, power: f64) -> Option<f64> {
        self.signals -= 1;
        // Rounding errors must not pile up.
        self.energy = match self.signals {
            0 => 0.0,
            _ => self.energy - power,
        };
        let ended = self.reception.take_if(|held| held.sender == sender);
        ended.map(|held| held.sinr)
    }
}
