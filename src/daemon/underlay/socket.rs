//! One UDP socket: batches in and out, and what to do when the kernel will take no more.

use std::io::{self, ErrorKind, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mio::net::UdpSocket;
use mio::{Interest, Registry, Token};
use quinn_udp::{EcnCodepoint, RecvMeta, UdpSocketState};
use socket2::SockRef;

use super::budget::Budget;
use super::reaction::Reaction;
use crate::base::{Time, Timer};
use crate::daemon::os;
use crate::wire::TrafficClass;

/// Some milliseconds at several gigabits, to ride out a turn in which the loop is not scheduled.
const RECEIVE_BUFFER: usize = 2 << 20;
/// Added to the budget to get past a full queue. It exceeds what Linux holds for one unresolved
/// neighbour (`unres_qlen_bytes`).
const HEADROOM: usize = 256 << 10;
/// A link of 128 kbit/s sends a full frame in this time, so a queue that has not moved is stuck.
const STALL: Duration = Duration::from_millis(100);
/// How long ARP and neighbour discovery try before they free what waits for them.
const RESOLUTION: Duration = Duration::from_secs(3);

/// The wait after the system has run out of buffers. No event tells when it has some again.
const BUFFER_RETRY: Duration = Duration::from_millis(1);

/// Where datagrams go, and how they are cut.
#[derive(Clone, Copy, Debug)]
pub(super) struct Envelope {
    pub to: SocketAddr,
    pub source: Option<IpAddr>,
    /// The interface to leave by, whatever the host's routes say.
    pub interface: Option<u32>,
    pub segment_size: usize,
    pub class: TrafficClass,
}

impl Envelope {
    pub fn new(to: SocketAddr, segment_size: usize) -> Self {
        Self {
            to,
            source: None,
            interface: None,
            segment_size,
            class: TrafficClass::default(),
        }
    }
}

/// Datagrams that the kernel refused for good.
#[derive(Debug)]
pub(super) struct Refused {
    pub to: SocketAddr,
    pub datagrams: usize,
    pub error: io::Error,
}

pub(super) struct Socket {
    udp: UdpSocket,
    state: UdpSocketState,
    token: Token,
    offload: bool,
    gro: bool,
    #[cfg(target_os = "macos")]
    ipv4: bool,
    /// The poll tells only of changes, so readiness is remembered until the socket is drained.
    pub readable: bool,
    budget: Budget,
    /// The rest of a batch for which there was no room, and its envelope while there is one.
    rest: Vec<u8>,
    held: Option<Envelope>,
    wants_room: bool,
    /// When to see whether the kernel's queue has moved from `queued`.
    stall_check: Timer,
    queued: Option<usize>,
    /// While this runs, the budget is raised past datagrams that wait for an absent neighbour.
    bypass: Timer,
    /// Whether the last send found no buffers, and when to try again.
    out_of_buffers: bool,
    retry: Timer,
}

impl Socket {
    pub fn new(
        socket: socket2::Socket,
        offload: bool,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        let gro = os::tune_socket(&socket, RECEIVE_BUFFER, offload)?;
        let mut udp = UdpSocket::from_std(socket.into());
        registry.register(&mut udp, token, Interest::READABLE)?;
        let socket = Self {
            #[cfg(target_os = "macos")]
            ipv4: udp.local_addr()?.is_ipv4(),
            udp,
            state,
            token,
            offload,
            gro,
            readable: true,
            budget: Budget::new(),
            rest: Vec::new(),
            held: None,
            wants_room: false,
            stall_check: Timer::default(),
            queued: None,
            bypass: Timer::default(),
            out_of_buffers: false,
            retry: Timer::default(),
        };
        socket.size_queue(0);
        Ok(socket)
    }

    pub fn token(&self) -> Token {
        self.token
    }

    pub fn options(&self) -> SockRef<'_> {
        SockRef::from(&self.udp)
    }

    pub fn has_gso(&self) -> bool {
        self.offload && self.state.max_gso_segments() > 1
    }

    pub fn has_gro(&self) -> bool {
        self.gro
    }

    pub fn is_blocked(&self) -> bool {
        self.held.is_some()
    }

    /// The most data that it sends in one call. `None` if it has carried none.
    pub fn burst(&self) -> Option<usize> {
        self.budget.is_used().then(|| self.budget.burst())
    }

    pub fn deadline(&self) -> Time {
        let timers = [self.stall_check, self.bypass, self.retry];
        timers
            .map(Timer::deadline)
            .into_iter()
            .fold(Time::NEVER, Time::min)
    }

    /// Fills some of `buffers`, and gives their number.
    pub fn receive(&mut self, buffers: &mut [IoSliceMut<'_>], meta: &mut [RecvMeta]) -> usize {
        let receive = || {
            #[cfg(target_os = "macos")]
            if self.ipv4 {
                meta[0] = os::pktinfo::receive_with_interface(&self.options(), &mut buffers[0])?;
                return Ok(1);
            }
            self.state.recv((&self.udp).into(), buffers, meta)
        };
        match self.udp.try_io(receive) {
            Ok(count) => {
                // A short batch has drained the socket, which spares the call that would say so.
                self.readable = count == buffers.len().min(quinn_udp::BATCH_SIZE);
                count
            }
            Err(error) => {
                self.readable = error.kind() == ErrorKind::Interrupted;
                0
            }
        }
    }

    /// Sends even when the queue is full, so that load never makes a link look dead.
    pub fn send_control(&mut self, envelope: Envelope, mut bytes: &[u8]) -> Result<(), Refused> {
        let mut outcome = self.send(envelope, &mut bytes);
        if outcome.is_ok() && !bytes.is_empty() {
            self.size_queue(HEADROOM);
            outcome = self.send(envelope, &mut bytes);
            self.size_queue(0);
        }
        outcome?;
        refuse_any(envelope, bytes, ErrorKind::WouldBlock.into())
    }

    /// Sends what there is room for. The socket is blocked while it holds the rest.
    pub fn send_data(
        &mut self,
        now: Time,
        envelope: Envelope,
        bytes: &[u8],
    ) -> Result<(), Refused> {
        if self.is_blocked() {
            return refuse_any(envelope, bytes, ErrorKind::WouldBlock.into());
        }
        let mut rest = bytes;
        self.send(envelope, &mut rest)?;
        self.count(now, bytes.len() - rest.len());
        if !rest.is_empty() {
            self.rest.clear();
            self.rest.extend_from_slice(rest);
            self.held = Some(envelope);
            self.plan_retry(now);
            self.watch_queue(now);
        }
        Ok(())
    }

    /// Tries again with what is held. Call it when there is room, and at the deadline.
    pub fn resume(&mut self, now: Time) -> Result<(), Refused> {
        self.retry = Timer::default();
        if self.bypass.fire(now) {
            self.size_queue(0);
        }
        if self.stall_check.fire(now) {
            let before = self.queued;
            self.watch_queue(now);
            if before.is_some() && before == self.queued {
                self.bypass = Timer::at(now + RESOLUTION);
                self.size_queue(0);
            }
        }
        let Some(envelope) = self.held else {
            return Ok(());
        };
        if os::queued_bytes(&self.options()) == Some(0) {
            self.budget.handle_starved(now);
            self.size_queue(0);
        }
        let mut held = std::mem::take(&mut self.rest);
        let mut rest = held.as_slice();
        let outcome = self.send(envelope, &mut rest);
        let (sent, done) = (held.len() - rest.len(), rest.is_empty());
        self.count(now, sent);
        held.drain(..sent);
        self.rest = held;
        self.plan_retry(now);
        if done || outcome.is_err() {
            self.held = None;
            self.stall_check = Timer::default();
        } else if sent > 0 {
            self.watch_queue(now);
        }
        outcome
    }

    /// Asks to hear of room only while blocked: otherwise each send would wake the loop.
    pub fn update_interest(&mut self, registry: &Registry) {
        if self.wants_room != self.is_blocked() {
            self.wants_room = self.is_blocked();
            let interest = match self.wants_room {
                true => Interest::READABLE | Interest::WRITABLE,
                false => Interest::READABLE,
            };
            // Failing that, the stall check still retries.
            let _ = registry.reregister(&mut self.udp, self.token, interest);
        }
    }

    /// Takes from the front of `bytes` until none is left or the kernel has no room.
    fn send(&mut self, envelope: Envelope, bytes: &mut &[u8]) -> Result<(), Refused> {
        let Some(index) = envelope.interface else {
            return self.send_routed(envelope, bytes);
        };
        os::set_unicast_interface(&self.options(), envelope.to, index);
        // Given an IPv6 source, Linux takes the interface as a mere preference.
        let source = envelope.source.filter(IpAddr::is_ipv4);
        let outcome = self.send_routed(Envelope { source, ..envelope }, bytes);
        os::set_unicast_interface(&self.options(), envelope.to, 0);
        outcome
    }

    fn send_routed(&mut self, envelope: Envelope, bytes: &mut &[u8]) -> Result<(), Refused> {
        let size = envelope.segment_size.max(1);
        let mut singly = false;
        self.out_of_buffers = false;
        while !bytes.is_empty() {
            let segments = match self.has_gso() && !singly {
                true => (self.budget.burst() / size).clamp(1, self.state.max_gso_segments()),
                false => 1,
            };
            let (contents, rest) = bytes.split_at(bytes.len().min(segments * size));
            let transmit = quinn_udp::Transmit {
                destination: envelope.to,
                ecn: EcnCodepoint::from_bits(envelope.class.0),
                contents,
                segment_size: Some(size),
                src_ip: envelope.source,
            };
            let Err(error) = self
                .udp
                .try_io(|| self.send_once(&transmit, envelope.class))
            else {
                *bytes = rest;
                continue;
            };
            match Reaction::to(&error, contents.len() > size, size) {
                Reaction::AwaitRoom => break,
                Reaction::RetrySoon => {
                    self.out_of_buffers = true;
                    break;
                }
                Reaction::StopOffload => self.offload = false,
                Reaction::SendSingly => singly = true,
                // The offload was refused in another way, and has turned itself off.
                Reaction::GiveUp if segments > 1 && !self.has_gso() => {}
                Reaction::GiveUp => return refuse_any(envelope, bytes, error),
            }
        }
        Ok(())
    }

    fn plan_retry(&mut self, now: Time) {
        if self.out_of_buffers {
            self.retry = Timer::at(now + BUFFER_RETRY);
        }
    }

    /// `quinn-udp` writes the whole TOS byte but knows only ECN, so a DSCP takes another way. Where
    /// that fails, the datagrams go without.
    fn send_once(&self, transmit: &quinn_udp::Transmit<'_>, class: TrafficClass) -> io::Result<()> {
        // It also gives an IPv4 source in a way that macOS ignores.
        let pins_source = cfg!(target_os = "macos") && transmit.src_ip.is_some();
        if class.dscp() != 0 || pins_source {
            match os::send_with_class(&self.options(), transmit, class.0) {
                Err(error) if error.kind() != ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
        }
        self.state.try_send((&self.udp).into(), transmit)
    }

    fn count(&mut self, now: Time, bytes: usize) {
        if self.budget.count(now, bytes) {
            self.size_queue(0);
        }
    }

    fn watch_queue(&mut self, now: Time) {
        self.queued = os::queued_bytes(&self.options());
        self.stall_check = Timer::at(now + STALL);
    }

    fn size_queue(&self, extra: usize) {
        let bypassing = self.bypass.deadline() != Time::NEVER;
        let bytes = self.budget.bytes() + extra + if bypassing { HEADROOM } else { 0 };
        // A system that refuses keeps its own size, which costs only delay.
        let _ = os::set_send_buffer(&self.options(), bytes);
    }
}

fn refuse_any(envelope: Envelope, bytes: &[u8], error: io::Error) -> Result<(), Refused> {
    match bytes.len().div_ceil(envelope.segment_size.max(1)) {
        0 => Ok(()),
        datagrams => Err(Refused {
            to: envelope.to,
            datagrams,
            error,
        }),
    }
}

#[cfg(test)]
mod tests {
    use mio::{Events, Poll};
    use socket2::{Domain, Type};

    use super::*;

    #[test]
    fn a_batch_arrives_as_the_same_datagrams_through_every_mix_of_offloads() {
        for (gso, gro) in [(true, true), (true, false), (false, true), (false, false)] {
            let mut poll = Poll::new().unwrap();
            let open = |offload| {
                let socket = socket2::Socket::new(Domain::IPV6, Type::DGRAM, None).unwrap();
                socket
                    .bind(&"[::1]:0".parse::<SocketAddr>().unwrap().into())
                    .unwrap();
                Socket::new(socket, offload, poll.registry(), Token(0)).unwrap()
            };
            let (mut sender, mut receiver) = (open(gso), open(gro));
            let envelope = Envelope {
                class: TrafficClass(if gso { 46 << 2 } else { 0 }),
                ..Envelope::new(receiver.udp.local_addr().unwrap(), 300)
            };
            let bytes: Vec<u8> = (0..3100).map(|i| (i % 251) as u8).collect();
            sender.send_data(Time::ZERO, envelope, &bytes).unwrap();

            let (mut buffer, mut meta) = (vec![0; 1 << 16], [RecvMeta::default()]);
            let (mut arrived, mut events) = (Vec::new(), Events::with_capacity(4));
            while arrived.len() < 11 {
                if receiver.receive(&mut [IoSliceMut::new(&mut buffer)], &mut meta) == 1 {
                    arrived.extend(buffer[..meta[0].len].chunks(meta[0].stride).map(Vec::from));
                } else {
                    poll.poll(&mut events, Some(Duration::from_secs(10)))
                        .unwrap();
                    assert!(!events.is_empty(), "only {} arrived", arrived.len());
                }
            }
            assert_eq!(arrived, bytes.chunks(300).collect::<Vec<_>>());
        }
    }
}
