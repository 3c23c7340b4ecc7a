//! From the router to the sockets.

use std::time::Duration;

use mio::event::Event;

use super::attachment::Attachment;
use super::socket::{Envelope, Refused};
use super::sockets::{Bound, Role};
use super::{CALLER_HOLD, PEER_DATAGRAM, ReturnPath, Underlay};
use crate::base::{DropReason, InterfaceId, Time};
use crate::router::{Router, Transmit};
use crate::wire::{Beacon, SAFE_DATAGRAM, TrafficClass};

/// How long a smaller path is believed (RFC 8201 §4).
const NARROW_FOR: Duration = Duration::from_secs(600);

impl Underlay {
    /// Sends all that the router has, and tells whether there was data among it.
    pub fn send(&mut self, now: Time, router: &mut Router) -> bool {
        let mut any_data = false;
        while let Some(transmit) = router.poll_transmit(now) {
            let Some((position, envelope)) = self.address(now, &transmit) else {
                let datagrams = transmit.bytes.len().div_ceil(transmit.segment_size.max(1));
                router.handle_drop(DropReason::SendFailed, datagrams);
                continue;
            };
            let socket = &mut self.sockets.all[position].socket;
            any_data |= !transmit.control;
            let outcome = match transmit.control {
                true => socket.send_control(envelope, transmit.bytes),
                false => socket.send_data(now, envelope, transmit.bytes),
            };
            self.report_outcome(now, position, outcome, router);
        }
        any_data
    }

    pub fn handle_event(&mut self, now: Time, event: &Event, router: &mut Router) {
        let has_token = |bound: &Bound| bound.socket.token() == event.token();
        if let Some(position) = self.sockets.all.iter().position(has_token) {
            self.sockets.all[position].socket.readable |= event.is_readable() || event.is_error();
            if event.is_writable() {
                self.resume(now, position, router);
            }
        }
    }

    pub fn deadline(&self) -> Time {
        let of_socket = |bound: &Bound| bound.socket.deadline().min(bound.silence.deadline());
        let deadlines = (self.sockets.all.iter().map(of_socket))
            .chain(self.attachments.iter().map(Attachment::deadline));
        deadlines.min().unwrap_or(Time::NEVER)
    }

    pub fn handle_timeout(&mut self, now: Time, router: &mut Router) {
        for position in 0..self.sockets.all.len() {
            if self.sockets.all[position].socket.deadline() <= now {
                self.resume(now, position, router);
            }
        }
        if self.narrow_until.take_if(|until| *until <= now).is_some() {
            router.add_interface(now, InterfaceId::PEERS, "peers", PEER_DATAGRAM);
        }
        if self.sockets.rebind_silent(now, |peer| {
            router.verified_peers().any(|other| other == peer)
        }) {
            // What the old socket held went with it.
            let blocked = |bound: &Bound| bound.socket.is_blocked() && bound.medium().is_none();
            router.set_blocked(InterfaceId::PEERS, self.sockets.all.iter().any(blocked));
            router.handle_new_port(now);
        }
        let mut media_changed = false;
        for attachment in &mut self.attachments {
            media_changed |= attachment.handle_timeout(now);
            let send = |to, beacon: Beacon| {
                let bytes = beacon.to_bytes();
                let envelope = Envelope::new(to, bytes.len());
                let listener = self.sockets.wildcard(&Role::Listener, to);
                listener.is_none_or(|position| {
                    let socket = &mut self.sockets.all[position].socket;
                    socket.send_control(envelope, &bytes).is_ok()
                })
            };
            attachment.send_beacon(now, self.vni, |id| router.links_on(id), send);
        }
        if media_changed {
            self.reopen(now, router);
        }
    }

    fn resume(&mut self, now: Time, position: usize, router: &mut Router) {
        let outcome = self.sockets.all[position].socket.resume(now);
        self.report_outcome(now, position, outcome, router);
    }

    /// The position of the socket that sends `transmit`, and its envelope.
    fn address(&mut self, now: Time, transmit: &Transmit<'_>) -> Option<(usize, Envelope)> {
        let envelope = |to| Envelope {
            class: TrafficClass(transmit.dscp << 2).with_ecn(transmit.ecn),
            ..Envelope::new(to, transmit.segment_size)
        };
        if transmit.interface != InterfaceId::PEERS {
            let position = self
                .sockets
                .all
                .iter()
                .position(|bound| bound.id() == transmit.interface)?;
            let to = transmit.to.or_else(|| self.broadcast(transmit.interface))?;
            return Some((position, envelope(to)));
        }
        let to = transmit.to?;
        if let Some(position) = self.sockets.wildcard(&Role::Caller(to), to) {
            return Some((position, envelope(to)));
        }
        let path = self.callers.renew(now, to, now + CALLER_HOLD, || {
            let call = self.inbox.last_call.filter(|(from, _)| *from == to);
            call.map_or_else(ReturnPath::default, |(_, path)| path)
        });
        let path = path.copied().unwrap_or_default();
        let answer = Envelope {
            source: path.source,
            interface: path.pinned.then_some(path.index),
            ..envelope(to)
        };
        Some((self.sockets.wildcard(&Role::Listener, to)?, answer))
    }

    /// Tells the router how a socket fared.
    fn report_outcome(
        &mut self,
        now: Time,
        position: usize,
        outcome: Result<(), Refused>,
        router: &mut Router,
    ) {
        let bound = &mut self.sockets.all[position];
        bound.socket.update_interest(&self.sockets.registry);
        let id = bound.id();
        if let Some(bytes) = bound.socket.burst() {
            router.set_burst(id, bytes);
        }
        let blocked = |bound: &Bound| bound.socket.is_blocked() && bound.id() == id;
        router.set_blocked(id, self.sockets.all.iter().any(blocked));

        let Err(Refused {
            to,
            datagrams,
            error,
        }) = outcome
        else {
            return;
        };
        if !quinn_udp::is_msg_size_err(&error) {
            router.handle_drop(DropReason::SendFailed, datagrams);
        } else if id == InterfaceId::PEERS {
            router.handle_drop(DropReason::TooLarge, datagrams);
            router.add_interface(now, id, "peers", SAFE_DATAGRAM);
            self.narrow_until = Some(now + NARROW_FOR);
        } else {
            router.handle_drop(DropReason::TooLarge, datagrams);
            self.wants_scan = true;
        }
        if self.complaints.allow(now) {
            log::warn!("cannot send to {to}: {error}");
        }
    }
}
