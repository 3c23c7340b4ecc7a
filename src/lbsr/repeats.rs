//! Sends a search's messages, several times where it asks for that. Nothing can acknowledge them
//! on a one-way link, so repeating them is the only guard against loss.

use std::time::Duration;

use crate::airtime::To;
use crate::base::{NodeId, Time, Timer, jitter};
use crate::context::Context;
use crate::wire::{Envelope, Kind, Message, Step};

/// Repeats are from one to two of these apart, so that one collision does not take them all.
const SPACING: Duration = Duration::from_millis(5);
/// Messages that await a repeat. Further ones are sent once.
const CAP: usize = 512;

#[derive(Debug)]
struct Repeated {
    to: To,
    kind: Kind,
    envelope: Envelope,
    body: Vec<u8>,
    sendings: u8,
}

impl Repeated {
    /// Tells whether it is to be sent again.
    fn send(&mut self, cx: &mut Context<'_>) -> bool {
        let message = Message {
            kind: self.kind as u8,
            envelope: self.envelope,
            body: &self.body,
        };
        // Repeats are broadcast, in case a link that seems two-way no longer is.
        let to = std::mem::replace(&mut self.to, To::All);
        cx.outbox.pass_on(cx.now, to, &message);
        self.sendings -= 1;
        self.sendings > 0
    }
}

#[derive(Debug, Default)]
pub(super) struct Repeats {
    waiting: Vec<Repeated>,
    timer: Timer,
}

impl Repeats {
    pub fn send(&mut self, cx: &mut Context<'_>, kind: Kind, envelope: Envelope, step: &Step) {
        let mut message = Repeated {
            to: addressee(cx, step.to),
            kind,
            envelope,
            body: Vec::new(),
            sendings: step.sendings,
        };
        step.write(&mut message.body);
        if message.send(cx) && self.waiting.len() < CAP {
            self.waiting.push(message);
        }
        self.schedule(cx);
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.timer.fire(cx.now) {
            self.waiting.retain_mut(|message| message.send(cx));
            self.schedule(cx);
        }
    }

    fn schedule(&mut self, cx: &mut Context<'_>) {
        if !self.waiting.is_empty() {
            let pause = SPACING + jitter(cx.rng, SPACING);
            self.timer.no_later_than(cx.now + pause);
        }
    }

    pub fn deadline(&self) -> Time {
        self.timer.deadline()
    }
}

fn addressee(cx: &Context<'_>, node: NodeId) -> To {
    super::unicast_link(cx.links, node).map_or(To::All, |link| To::Link(link, node))
}
