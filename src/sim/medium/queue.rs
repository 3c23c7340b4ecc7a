//! The frames that wait in a radio's driver.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Frame, Indication, Kind, Loss};
use crate::base::Time;
use crate::sim::millis;

/// Data frames at which the socket takes no more: the 50 of ns-2's interface queue.
const BLOCKED_AT: usize = 50;
/// A router that is not yet blocked may hand over 64 frames more at once.
const REPORTING_CAP: usize = BLOCKED_AT + 64;
/// The size of ns-3's queue, and how long a frame may stay in it.
const SILENT_CAP: usize = 500;
const SILENT_LIFETIME: Duration = millis(500);

/// How much a router learns from what lies below its socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::sim) enum Driver {
    /// It reports retries, sends control first, and makes the router hold its data when full.
    Reporting,
    /// It has one queue, and drops what does not fit or waits too long without telling anyone.
    Silent,
}

pub(super) struct Queue {
    driver: Driver,
    /// By priority, each frame with the time at which it expires.
    bands: [VecDeque<(Time, Frame)>; 2],
}

impl Queue {
    pub fn new(driver: Driver) -> Self {
        Self {
            driver,
            bands: Default::default(),
        }
    }

    pub fn is_blocked(&self) -> bool {
        self.driver == Driver::Reporting && self.bands[1].len() >= BLOCKED_AT
    }

    pub fn push(&mut self, now: Time, frame: Frame, indications: &mut Vec<Indication>) {
        self.expire(now, indications);
        let (band, cap, expires) = match self.driver {
            Driver::Reporting => (frame.kind != Kind::Control, REPORTING_CAP, Time::NEVER),
            Driver::Silent => (false, SILENT_CAP, now + SILENT_LIFETIME),
        };
        let band = &mut self.bands[usize::from(band)];
        if band.len() < cap {
            band.push_back((expires, frame));
        } else {
            indications.push(Indication::Lost(frame.kind, Loss::QueueFull));
        }
    }

    pub fn pop(&mut self, now: Time, indications: &mut Vec<Indication>) -> Option<Frame> {
        self.expire(now, indications);
        let first = self.bands.iter_mut().find_map(VecDeque::pop_front);
        first.map(|(_, frame)| frame)
    }

    fn expire(&mut self, now: Time, indications: &mut Vec<Indication>) {
        while let Some((_, frame)) = self.bands[0].pop_front_if(|(expires, _)| *expires <= now) {
            indications.push(Indication::Lost(frame.kind, Loss::Expired));
        }
    }
}
