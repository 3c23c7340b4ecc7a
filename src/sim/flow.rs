//! Constant-rate flows, and what became of their packets.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::{host, secs};
use crate::base::Time;

/// A packet ends with this, its flow's number and its own, so that it is known inside a datagram.
const MAGIC: [u8; 4] = *b"flow";
const TAIL: usize = 12;
/// IPv4 with UDP, or with ICMP.
const HEADERS: usize = 28;
/// Bytes of payload, unless a flow says otherwise.
pub(super) const SIZE: usize = 512;
/// A packet is followed for this long, which no queue on its way outlasts.
const FOLLOWED: Duration = secs(30);

/// UDP packets at a constant rate.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flow {
    pub from: usize,
    /// A node, a group or any other address.
    pub to: Ipv4Addr,
    pub per_second: f64,
    /// Bytes of UDP payload, at least 12.
    pub size: usize,
    pub lasts: Duration,
}

impl Flow {
    /// Packets of 512 bytes from one node to another.
    pub fn new(from: usize, to: usize, per_second: f64, lasts: Duration) -> Self {
        Self {
            from,
            to: host::address(to),
            per_second,
            size: SIZE,
            lasts,
        }
    }

    /// The same, at so many kilobits of payload a second.
    pub fn at_rate(from: usize, to: usize, kbit_s: f64, lasts: Duration) -> Self {
        Self::new(from, to, kbit_s * 1e3 / (8 * SIZE) as f64, lasts)
    }

    /// When a packet is due, counted from the start.
    pub fn offset(&self, number: usize) -> Duration {
        Duration::try_from_secs_f64(number as f64 / self.per_second).unwrap_or(Duration::MAX)
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct FlowId(pub usize);

/// A flow so far, as one receiver saw it. Sealed datagrams hide `transmissions`, `looped` and
/// `paths` unless the mesh `follows_sealed`; a group has only the first of these.
#[derive(Clone, Debug, Default)]
pub(super) struct Tally {
    pub sent: u64,
    /// Distinct packets.
    pub delivered: u64,
    pub duplicates: u64,
    /// Packets that came after a later one.
    pub reordered: u64,
    /// The longest time without a new packet, from the flow's start to its end or the present.
    pub longest_gap: Duration,
    pub mean_delay: Duration,
    /// Bits of payload a second.
    pub throughput: f64,
    /// Datagrams that carried its packets, not counting a radio's retries.
    pub transmissions: u64,
    /// Packets that left some node for a second time.
    pub looped: u64,
    /// The ways that delivered packets took, both ends included, and how many took each.
    pub paths: BTreeMap<Vec<usize>, u64>,
}

impl Tally {
    /// The share of packets that arrived; 0 if none was sent.
    pub fn delivery(&self) -> f64 {
        self.delivered as f64 / self.sent.max(1) as f64
    }
}

/// The flow and the packet number that `bytes` end with.
pub(super) fn recognise(bytes: &[u8]) -> Option<(usize, usize)> {
    let (words, _) = bytes.last_chunk::<TAIL>()?.as_chunks();
    let number = |index| u32::from_be_bytes(words[index]) as usize;
    (words[0] == MAGIC).then(|| (number(1), number(2)))
}

#[derive(Default)]
struct Trace {
    senders: Vec<usize>,
    looped: bool,
}

#[derive(Default)]
struct Receiver {
    tally: Tally,
    /// Up to the highest packet number that has arrived.
    seen: Vec<bool>,
    /// Since the flow's start.
    last_arrival: Duration,
    total_delay: Duration,
}

/// The source of one flow and the record of its packets.
pub(super) struct FlowLog {
    pub flow: Flow,
    start: Time,
    sent: usize,
    transmissions: u64,
    looped: u64,
    /// Of the newest packets.
    traces: VecDeque<Trace>,
    receivers: BTreeMap<usize, Receiver>,
}

impl FlowLog {
    pub fn new(mut flow: Flow, start: Time) -> Self {
        flow.size = flow.size.max(TAIL);
        Self {
            flow,
            start,
            sent: 0,
            transmissions: 0,
            looped: 0,
            traces: VecDeque::new(),
            receivers: BTreeMap::new(),
        }
    }

    /// When the next packet is due, if there is one.
    pub fn next(&self) -> Option<Time> {
        let offset = self.flow.offset(self.sent);
        (offset < self.flow.lasts).then(|| self.start + offset)
    }

    pub fn emit(&mut self, id: FlowId, source: Ipv4Addr) -> Vec<u8> {
        let mut payload = vec![0; self.flow.size - TAIL];
        payload.extend(MAGIC);
        payload.extend((id.0 as u32).to_be_bytes());
        payload.extend((self.sent as u32).to_be_bytes());
        self.sent += 1;
        if self.flow.offset(self.traces.len()) > FOLLOWED {
            self.traces.pop_front();
        }
        self.traces.push_back(Trace::default());
        host::udp(source, self.flow.to, &payload)
    }

    /// Whether `bytes`, which end like one of this flow's packets, are an ICMP error that quotes it.
    pub fn is_quoted(&self, bytes: &[u8]) -> bool {
        let length = self.flow.size + 2 * HEADERS;
        let Some(start) = bytes.len().checked_sub(length) else {
            return false;
        };
        let header = &bytes[start..];
        header[0] == 0x45 && header[2..4] == (length as u16).to_be_bytes() && header[9] == 1
    }

    pub fn transmitted(&mut self, number: usize, node: usize) {
        self.transmissions += 1;
        let Some(trace) = self.trace(number) else {
            return;
        };
        // The same sender twice in a row is a resend, not a loop.
        if trace.senders.last() != Some(&node) {
            let first_loop = !trace.looped && trace.senders.contains(&node);
            trace.looped |= first_loop;
            trace.senders.push(node);
            self.looped += u64::from(first_loop);
        }
    }

    pub fn arrived(&mut self, now: Time, number: usize, node: usize) {
        let since_start = now - self.start;
        let delay = since_start.saturating_sub(self.flow.offset(number));
        let path = (self.trace(number)).map(|trace| [&trace.senders[..], &[node]].concat());
        let receiver = self.receivers.entry(node).or_default();
        let tally = &mut receiver.tally;
        match receiver.seen.get(number) {
            Some(true) => return tally.duplicates += 1,
            Some(false) => tally.reordered += 1,
            None => receiver.seen.resize(number + 1, false),
        }
        receiver.seen[number] = true;
        tally.delivered += 1;
        tally.longest_gap = tally.longest_gap.max(since_start - receiver.last_arrival);
        receiver.last_arrival = since_start;
        receiver.total_delay += delay;
        if let Some(path) = path {
            *tally.paths.entry(path).or_default() += 1;
        }
    }

    pub fn tally(&self, now: Time, node: usize) -> Tally {
        let nothing = Receiver::default();
        let receiver = self.receivers.get(&node).unwrap_or(&nothing);
        let Tally { delivered, .. } = receiver.tally;
        let elapsed = (now - self.start).min(self.flow.lasts);
        let silence = elapsed.saturating_sub(receiver.last_arrival);
        let bits = (delivered * 8 * self.flow.size as u64) as f64;
        Tally {
            sent: self.sent as u64,
            longest_gap: receiver.tally.longest_gap.max(silence),
            mean_delay: receiver.total_delay.div_f64(delivered.max(1) as f64),
            throughput: bits / elapsed.as_secs_f64().max(f64::MIN_POSITIVE),
            transmissions: self.transmissions,
            looped: self.looped,
            ..receiver.tally.clone()
        }
    }

    fn trace(&mut self, number: usize) -> Option<&mut Trace> {
        if self.flow.to.is_multicast() {
            return None;
        }
        let index = (number + self.traces.len()).checked_sub(self.sent)?;
        self.traces.get_mut(index)
    }
}
