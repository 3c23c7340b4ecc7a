//! Links that do not disturb each other: each has its own loss, delay, rate and queue.

use std::time::Duration;

use rand::{Rng as _, SeedableRng};

use super::{Frame, Indication, Loss, Medium};
use crate::base::{InterfaceId, Map, Rng, Time};
use crate::sim::event_queue::EventQueue;
use crate::sim::{Graph, Link};

pub(in crate::sim) struct Plain {
    arrivals: EventQueue<(usize, Frame)>,
    /// When each link of limited rate will have sent all that it holds.
    drained_at: Map<(usize, usize, InterfaceId), Time>,
    rng: Rng,
}

impl Plain {
    pub fn new(seed: u64) -> Self {
        Self {
            arrivals: EventQueue::new(),
            drained_at: Map::default(),
            rng: Rng::seed_from_u64(seed),
        }
    }

    fn carry(&mut self, now: Time, frame: &Frame, to: usize, link: &Link) -> Result<(), Loss> {
        if frame.bytes.len() > link.max_datagram {
            return Err(Loss::TooLarge);
        }
        let mut sent_at = now;
        if link.rate.is_finite() {
            let key = (frame.from, to, link.interface);
            let drained_at = self.drained_at.entry(key).or_default();
            if *drained_at - now > link.queue {
                return Err(Loss::QueueFull);
            }
            let airtime = Duration::from_secs_f64(8.0 * frame.bytes.len() as f64 / link.rate);
            sent_at = now.max(*drained_at) + airtime;
            *drained_at = sent_at;
        }
        if link.loss > 0.0 && self.rng.random::<f64>() < link.loss {
            return Err(Loss::Random);
        }
        self.arrivals.add(sent_at + link.delay, (to, frame.clone()));
        Ok(())
    }
}

impl Medium for Plain {
    fn send(&mut self, now: Time, graph: &Graph, frame: Frame, indications: &mut Vec<Indication>) {
        let Some(to) = frame.to else {
            for (to, link) in graph.links(frame.from) {
                if link.interface == frame.interface {
                    // Nobody learns that a broadcast was lost.
                    let _ = self.carry(now, &frame, to, link);
                }
            }
            return;
        };
        let carried = graph
            .link(frame.from, to, frame.interface)
            .filter(|_| graph.link(to, frame.from, frame.interface).is_some())
            .ok_or(Loss::NoLink)
            .and_then(|link| self.carry(now, &frame, to, link));
        if let Err(loss) = carried {
            indications.push(Indication::Lost(frame.kind, loss));
        }
    }

    fn next(&self) -> Time {
        self.arrivals.next()
    }

    fn step(&mut self, _: Time, _: &Graph, indications: &mut Vec<Indication>) {
        if let Some((to, frame)) = self.arrivals.pop() {
            indications.push(Indication::Heard(to, frame));
        }
    }
}
