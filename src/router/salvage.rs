//! Packets taken back from a failed link, while they wait for another.
//!
//! A radio has one queue. Frames for a neighbour that does not answer hold it up for seconds, and
//! then every other link of the node seems to fail too. So after a second failure in a row, a link
//! gets only two of these packets, and twice as many each time that it answers.

use std::collections::VecDeque;
use std::time::Duration;

use super::Router;
use crate::base::{DropReason, LinkId, Time};
use crate::datapath::Packet;
use crate::wire::Header;

/// Failures that are further apart than this have nothing to do with each other.
const IN_A_ROW: Duration = Duration::from_secs(2);
const MAX_WAIT: Duration = Duration::from_millis(2500);
const MAX_PACKETS: usize = 1024;
const FIRST_WINDOW: usize = 2;

/// The packets that were last released.
#[derive(Clone, Copy)]
struct Flight {
    link: LinkId,
    at: Time,
    window: usize,
}

#[derive(Default)]
pub(super) struct Salvage {
    /// Each with the time at which it is given up.
    waiting: VecDeque<(Time, Header, Packet)>,
    flight: Option<Flight>,
    careful_until: Time,
}

impl Router {
    /// Sends the packets of one failed link another way, at once unless another has just failed.
    pub(super) fn salvage(&mut self, now: Time, packets: Vec<(Header, Packet)>) {
        let is_careful = now < std::mem::replace(&mut self.salvage.careful_until, now + IN_A_ROW);
        for (header, packet) in packets {
            self.datapath.counters.rerouted += 1;
            if !is_careful {
                self.send_or_buffer(now, header, packet.payload());
            } else if self.salvage.waiting.len() < MAX_PACKETS {
                (self.salvage.waiting).push_back((now + MAX_WAIT, header, packet));
                continue;
            } else {
                self.drops.count(DropReason::QueueFull, 1);
            }
            self.datapath.recycle(packet);
        }
    }

    /// Sends the next of the waiting packets, if the last ones have been answered or have failed.
    pub(super) fn release_salvaged(&mut self, now: Time) {
        while let Some((_, header, _)) = self.salvage.waiting.front() {
            let flight = self.salvage.flight;
            let awaited =
                flight.and_then(|flight| Some((flight, self.shared.links.get(&flight.link)?)));
            if awaited.is_some_and(|(flight, link)| link.awaits_answer_since(flight.at)) {
                return;
            }
            let link = self.link_for(now, &header.clone());
            let proven =
                flight.filter(|flight| Some(flight.link) == link && now < flight.at + MAX_WAIT);
            let is_silent = link
                .and_then(|id| self.shared.links.get(&id))
                .is_some_and(|l| l.is_silent());
            let window = proven
                .filter(|_| !is_silent)
                .map_or(FIRST_WINDOW, |flight| 2 * flight.window);
            let count = window.min(self.salvage.waiting.len());
            for (until, header, packet) in Vec::from_iter(self.salvage.waiting.drain(..count)) {
                match now < until {
                    true => self.send_or_buffer(now, header, packet.payload()),
                    false => self.drops.count(DropReason::QueueStale, 1),
                }
                self.datapath.recycle(packet);
            }
            let (at, window) = (now, window.min(MAX_PACKETS));
            self.salvage.flight = link.map(|link| Flight { link, at, window });
            link.inspect(|id| self.shared.links.expect_answer(now, id));
        }
    }
}
