//! The sending end of a stream: keeps what the next hop has not acknowledged, and finds what is lost.

use std::time::Duration;

use ringbuf::LocalRb;
use ringbuf::storage::Heap;
use ringbuf::traits::Observer;

use super::packet::{Packet, Pool};
use crate::base::{Time, is_newer};
use crate::wire::{Sack, SackRequest, Sequence, WINDOW};

/// How long a packet is kept: enough for a lossy link to be found silent.
pub(super) const MAX_AGE: Duration = Duration::from_millis(1500);
/// The oldest packets make way once all packets of the node take this much memory.
const MAX_MEMORY: usize = 4 << 20;
/// At 20,000 packets a second no window lasts until a link is found silent, and a whole one would
/// drive each packet out of the processor's cache. Such a stream keeps few while it loses none.
const FAST_SPACING: Duration = Duration::from_micros(50);
const FAST_WINDOW: usize = 128;
/// With 20% loss, one packet in 3,000 is lost five times.
const MAX_RESENDS: u8 = 4;
/// Resends that may be saved up, for a burst of loss or a short outage.
const MAX_CREDIT: f32 = 64.0;
/// A stream is acknowledged ten times a second, so a clean link is not asked before this.
const CLEAN_PATIENCE: Duration = Duration::from_millis(150);
/// For this long after a loss, the end of each burst is checked at once.
const LOSSY_FOR: Duration = Duration::from_secs(10);
/// Allows for the granularity of the driver's timers.
const SLACK: Duration = Duration::from_millis(2);
/// Unanswered requests, each after twice the wait. The rest is left to the link's probes.
const MAX_REQUESTS: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    InFlight,
    /// It waits to be sent again.
    Lost,
    Arrived,
    /// It is not resent here, but may yet go another way.
    GivenUp,
}

struct Sent {
    /// `None` once it has gone another way.
    packet: Option<Packet>,
    state: State,
    /// Of its last transmission.
    stamp: u16,
    at: Time,
    resends: u8,
}

pub(super) struct Sender {
    dscp: u8,
    window: LocalRb<Heap<Sent>>,
    /// The packets by which the stream has lately run ahead of [`FAST_SPACING`].
    surplus: f32,
    /// The number of the first in `window`.
    oldest: u16,
    /// Whether the receiver waits for something that was given up.
    oldest_untold: bool,
    /// Resends that may be made now. New packets earn them.
    credit: f32,
    last_stamp: u16,
    last_sent: Time,
    /// The smoothed time between batches, and that from a datagram to its acknowledgment.
    spacing: Duration,
    rtt: Option<Duration>,
    lossy_until: Time,
    /// Whether a resent datagram is still unacknowledged.
    repairing: bool,
    /// Requests since the last datagram, and when the wait for the next began.
    requests: u32,
    waiting_since: Time,
}

impl Sender {
    pub fn new(now: Time, dscp: u8) -> Self {
        Self {
            dscp,
            window: LocalRb::new(WINDOW),
            surplus: 0.0,
            // The clock makes it unlikely that a restarted node repeats its numbers.
            oldest: now.as_micros() as u16,
            oldest_untold: false,
            credit: MAX_CREDIT,
            last_stamp: 0,
            last_sent: now,
            spacing: Duration::ZERO,
            rtt: None,
            lossy_until: Time::ZERO,
            repairing: false,
            requests: 0,
            waiting_since: now,
        }
    }

    pub fn last_sent(&self) -> Time {
        self.last_sent
    }

    /// Notes that `count` new packets are about to leave, each earning `share` of a resend.
    pub fn begin_batch(&mut self, now: Time, count: usize, share: f32) {
        self.credit = (self.credit + count as f32 * share).min(MAX_CREDIT);
        self.spacing = (7 * self.spacing + (now - self.last_sent).min(CLEAN_PATIENCE)) / 8;
        let leaked = (now - self.last_sent).div_duration_f32(FAST_SPACING);
        self.surplus = ((self.surplus - leaked).max(0.0) + count as f32).min(2.0 * WINDOW as f32);
        self.last_sent = now;
    }

    /// Makes room for one more packet, and gives its place.
    pub fn reserve(&mut self, pool: &mut Pool) -> Sequence {
        let is_fast = self.surplus > WINDOW as f32 && self.last_sent >= self.lossy_until;
        let limit = if is_fast { FAST_WINDOW } else { WINDOW };
        while (self.window.occupied_len() >= limit || pool.in_use() > MAX_MEMORY)
            && self.pop(pool).is_some()
        {}
        self.sequence(self.window.occupied_len())
    }

    /// Keeps the packet that [`reserve`](Self::reserve) made room for.
    pub fn push(&mut self, now: Time, packet: Packet, stamp: u16) {
        self.handle_transmission(now, stamp);
        let pushed = self.window.try_push(Sent {
            packet: Some(packet),
            state: State::InFlight,
            stamp,
            at: now,
            resends: 0,
        });
        debug_assert!(pushed.is_ok());
    }

    fn handle_transmission(&mut self, now: Time, stamp: u16) {
        (self.last_stamp, self.waiting_since) = (stamp, now);
        (self.requests, self.oldest_untold) = (0, false);
    }

    fn sequence(&self, offset: usize) -> Sequence {
        Sequence {
            dscp: self.dscp,
            number: self.oldest.wrapping_add(offset as u16),
            oldest: self.oldest,
        }
    }

    fn pop(&mut self, pool: &mut Pool) -> Option<State> {
        let sent = self.window.try_pop()?;
        self.oldest = self.oldest.wrapping_add(1);
        sent.packet.into_iter().for_each(|packet| pool.give(packet));
        Some(sent.state)
    }

    /// Frees what is settled or too old, and gives the number that were never acknowledged.
    pub fn trim(&mut self, now: Time, pool: &mut Pool) -> usize {
        let mut expired = 0;
        let is_over = |sent: &Sent| {
            let is_old = |packet: &Packet| now - packet.queued >= MAX_AGE;
            matches!(sent.state, State::Arrived | State::GivenUp)
                || sent.packet.as_ref().is_none_or(is_old)
        };
        while self.window.first().is_some_and(is_over) {
            match self.pop(pool) {
                Some(State::GivenUp) => self.oldest_untold = true,
                Some(State::InFlight | State::Lost) => expired += 1,
                Some(State::Arrived) | None => {}
            }
        }
        expired
    }

    /// Marks what has arrived and what is lost. Lost packets are resent if `may_resend` and the
    /// credit allow, and are otherwise shown to `given_up`. Tells whether any is to be resent.
    pub fn handle_sack(
        &mut self,
        now: Time,
        sack: &Sack,
        may_resend: bool,
        mut given_up: impl FnMut(&Packet),
    ) -> bool {
        if is_newer(sack.next, self.sequence(self.window.occupied_len()).number) {
            // The receiver still counts for this node's last run, and has discarded these.
            self.oldest = sack.next;
        }
        // The gap may be of a packet that is no longer kept.
        if !sack.arrived.is_empty() {
            self.lossy_until = now + LOSSY_FOR;
        }
        let mut resends = false;
        self.repairing = false;
        for (offset, sent) in (0..).zip(self.window.iter_mut()) {
            if sack.covers(self.oldest.wrapping_add(offset)) {
                if sent.stamp == sack.stamp && sent.state == State::InFlight && self.requests == 0 {
                    let sample = now - sent.at;
                    self.rtt = Some(self.rtt.map_or(sample, |rtt| (7 * rtt + sample) / 8));
                }
                sent.state = State::Arrived;
            } else if sent.state == State::InFlight && !is_newer(sent.stamp, sack.stamp) {
                self.lossy_until = now + LOSSY_FOR;
                if may_resend && sent.resends < MAX_RESENDS && self.credit >= 1.0 {
                    self.credit -= 1.0;
                    (sent.state, resends) = (State::Lost, true);
                    sent.resends += 1;
                } else {
                    sent.state = State::GivenUp;
                    sent.packet.iter().for_each(&mut given_up);
                }
            }
            self.repairing |=
                sent.resends > 0 && matches!(sent.state, State::InFlight | State::Lost);
        }
        resends
    }

    /// The oldest packet that waits to be sent again. `stamp` is asked for its transmission's.
    pub fn resend(
        &mut self,
        now: Time,
        stamp: impl FnOnce(&Packet) -> u16,
    ) -> Option<(&Packet, Sequence)> {
        let offset = self.window.iter().position(|s| s.state == State::Lost)?;
        let sent = self.window.iter_mut().nth(offset)?;
        let stamp = stamp(sent.packet.as_ref()?);
        (sent.state, sent.stamp, sent.at) = (State::InFlight, stamp, now);
        self.handle_transmission(now, stamp);
        let sequence = self.sequence(offset);
        Some((self.window.iter().nth(offset)?.packet.as_ref()?, sequence))
    }

    /// When the receiver must be asked, since no later datagram will show it a gap.
    fn request_at(&self, now: Time) -> Time {
        if self.oldest_untold {
            return self.waiting_since + SLACK;
        }
        if self.window.is_empty() || self.requests >= MAX_REQUESTS {
            return Time::NEVER;
        }
        let answer = self.rtt.map_or(CLEAN_PATIENCE, |rtt| 2 * rtt + SLACK);
        let wait = match (self.repairing, now < self.lossy_until) {
            (true, _) => answer,
            (false, true) => answer.max(2 * self.spacing),
            (false, false) => answer + CLEAN_PATIENCE,
        };
        self.waiting_since + wait * (1 << self.requests)
    }

    /// The request that is due, if any. Unless the node `may_ask` it is only put off.
    pub fn poll_request(&mut self, now: Time, may_ask: bool) -> Option<SackRequest> {
        if now < self.request_at(now) {
            return None;
        }
        self.oldest_untold = false;
        if !may_ask {
            self.waiting_since = now + CLEAN_PATIENCE;
            return None;
        }
        (self.requests, self.waiting_since) = (self.requests + 1, now);
        Some(SackRequest {
            dscp: self.dscp,
            stamp: self.last_stamp,
            oldest: self.oldest,
        })
    }

    /// Whether a request has had to be repeated on a stream where loss does not explain that.
    pub fn is_unanswered(&self, now: Time) -> bool {
        self.requests > 1 && now >= self.lossy_until
    }

    pub fn deadline(&mut self, now: Time) -> Time {
        // Later than the oldest packet's end, so that the timer frees many at once.
        let oldest = self.window.first().and_then(|sent| sent.packet.as_ref());
        let expiry = oldest.map_or(Time::NEVER, |p| p.queued + MAX_AGE + CLEAN_PATIENCE);
        self.request_at(now).min(expiry)
    }

    pub fn is_empty(&self) -> bool {
        self.window.is_empty()
    }

    pub fn packets(&mut self) -> impl Iterator<Item = &Packet> {
        self.window.iter().filter_map(|sent| sent.packet.as_ref())
    }

    /// Moves the packets that `picks` chooses to `out`, in order.
    pub fn extract(&mut self, picks: impl Fn(&Packet) -> bool, out: &mut Vec<Packet>) {
        for sent in self.window.iter_mut() {
            if let Some(packet) = sent.packet.take_if(|packet| picks(packet)) {
                sent.state = State::GivenUp;
                out.push(packet);
            }
        }
    }

    pub fn clear(&mut self, pool: &mut Pool) {
        while self.pop(pool).is_some() {}
    }
}
