//! Where the protocols leave control messages. Each is paid for before the router may send it.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use super::floods::Floods;
use super::{Account, Cast, Priority};
use crate::base::{InterfaceId, LinkId, Map, NodeId, Time, Timer};
use crate::wire::control::MAX_MESSAGES;
use crate::wire::{Body, Envelope, Message, Path};

/// A message that has waited this long for air is out of date, or its sender has tried again.
const MAX_WAIT: Duration = Duration::from_secs(1);
/// Messages that wait for air, at each priority.
const MAX_WAITING: usize = 512;
/// The bytes that are paid for and wait to be packed.
const MAX_READY: usize = 512 * 1024;
/// A forecast of air holds only while the crowd stays the same, so none reaches further than this.
const FORECAST: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum To {
    /// Whoever hears this node, on every interface and at every peer.
    All,
    /// The same on one interface.
    Interface(InterfaceId),
    /// The neighbour at the end of one link, by unicast.
    Link(LinkId, NodeId),
    /// Any node, the way that data would go.
    Node(NodeId),
    /// A node, strictly by way of these relays.
    Route(Path, NodeId),
}

impl To {
    /// `None` if it is not known until the message is sent.
    fn interface(&self) -> Option<InterfaceId> {
        match *self {
            Self::Interface(id) => Some(id),
            Self::Link(link, _) => Some(link.interface),
            Self::All | Self::Node(_) | Self::Route(..) => None,
        }
    }
}

/// Messages that are paid for, in the order of posting. None is to [`To::All`].
#[derive(Debug, Default)]
pub(crate) struct Batch {
    messages: Vec<(To, Range<usize>)>,
    bytes: Vec<u8>,
}

impl Batch {
    pub fn iter(&self) -> impl Iterator<Item = (&To, &[u8])> {
        let messages = self.messages.iter();
        messages.map(|(to, range)| (to, &self.bytes[range.clone()]))
    }
}

#[derive(Debug)]
struct Waiting {
    until: Time,
    to: To,
    message: Box<[u8]>,
}

#[derive(Debug, Default)]
struct Channel {
    account: Account,
    /// The bytes of messages in the broadcast frame that is being filled.
    open_frame: usize,
    /// The further neighbourhoods that a hub's links form. A unicast takes the air of only one.
    further: f64,
}

/// Messages that are posted in one turn leave together, so that they share datagrams.
#[derive(Debug, Default)]
pub(crate) struct Outbox {
    channels: Map<InterfaceId, Channel>,
    floods: Floods,
    ready: Batch,
    /// The addressee of the unicast frame that is being filled, and its bytes of messages.
    open_frame: Option<(To, usize)>,
    due: Timer,
    /// By priority.
    waiting: [VecDeque<Waiting>; Priority::Essential as usize],
    retry: Timer,
    refused: usize,
    scratch: Vec<u8>,
}

impl Outbox {
    /// Names the interfaces on which a broadcast can reach someone, each with the number of nodes
    /// that divide its air.
    pub fn set_interfaces(&mut self, now: Time, divisors: &[(InterfaceId, f64)]) {
        self.channels
            .retain(|id, _| divisors.iter().any(|(other, _)| id == other));
        for &(id, divisor) in divisors {
            // Peers sort last, so that the copies for a crowd of callers cannot fill the control
            // queue ahead of the broadcasts.
            if !self.channels.contains_key(&id) {
                self.channels.insert_sorted(id, Channel::default());
            }
            self.channels[&id].account.set_divisor(now, divisor);
        }
    }

    /// Says into how many separate neighbourhoods the links of an interface fall.
    pub fn set_neighborhoods(&mut self, id: InterfaceId, count: f64) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.further = count - 1.0;
        }
    }

    pub fn accounts(&self) -> impl Iterator<Item = (InterfaceId, &Account)> {
        (self.channels.iter()).map(|(&id, channel)| (id, &channel.account))
    }

    pub fn account(&self, id: InterfaceId) -> Option<&Account> {
        self.channels.get(&id).map(|channel| &channel.account)
    }

    /// Counts a control frame of another node, with `len` bytes of messages.
    pub fn handle_heard(&mut self, now: Time, id: InterfaceId, cast: Cast, len: usize) {
        if let Some(channel) = self.channels.get_mut(&id) {
            channel.account.hear(now, cast.frame_time(len));
        }
    }

    /// Pays for a frame that is broadcast outside the outbox, on every interface.
    pub fn charge_broadcast(&mut self, now: Time, len: usize) {
        for channel in self.channels.values_mut() {
            channel.account.charge(now, Cast::Broadcast.frame_time(len));
        }
    }

    /// Pays this node's part of such a frame that serves its whole neighbourhood,
    /// whichever node sends it. `on` is the interface, or `None` for all.
    pub fn charge_shared(&mut self, now: Time, on: Option<InterfaceId>, len: usize) {
        for (&id, Channel { account, .. }) in &mut self.channels {
            if on.is_none_or(|only| only == id) {
                let air = Cast::Broadcast.frame_time(len);
                account.charge(now, air.div_f64(account.divisor()));
            }
        }
    }

    /// `now` if a message of this priority would leave at once, and otherwise when to ask again.
    pub fn next_air(&self, now: Time, to: &To, priority: Priority) -> Time {
        let next = |channel: &Channel| {
            let joins = matches!(to, To::Interface(_))
                && (1..MAX_MESSAGES * 3 / 4).contains(&channel.open_frame);
            channel.account.next(now, priority, joins)
        };
        let next = match to.interface() {
            Some(id) => self.channels.get(&id).map(next),
            None => self.channels.values().map(next).max(),
        };
        next.map_or(now, |next| next.min(now + FORECAST))
    }

    pub fn has_air(&self, now: Time, to: &To, priority: Priority) -> bool {
        self.next_air(now, to, priority) <= now
    }

    /// The nodes of the mesh that have lately started floods.
    pub fn set_flood_origins(&mut self, origins: usize) {
        self.floods.set_origins(origins);
    }

    /// The time that this node now leaves between floods of this priority.
    pub fn flood_gap(&self, priority: Priority) -> Duration {
        self.floods.gap(priority)
    }

    /// `now` if this node may start a flood, and otherwise when to ask again.
    pub fn next_flood(&self, now: Time, priority: Priority) -> Time {
        self.floods.next(now, priority).min(now + FORECAST)
    }

    /// Counts a flood that this node starts, if it may.
    pub fn start_flood(&mut self, now: Time, priority: Priority) -> bool {
        let allowed = self.next_flood(now, priority) <= now;
        if allowed {
            self.floods.charge(now, priority);
        }
        allowed
    }

    /// Sends a message at once if there is air for its type.
    pub fn send<B: Body>(&mut self, now: Time, to: To, envelope: Envelope, body: &B) {
        self.post(Priority::of(B::KIND as u8), now, to, |out| {
            envelope.write(B::KIND as u8, out, |out| body.write(out));
        });
    }

    pub fn send_as<B: Body>(
        &mut self,
        priority: Priority,
        now: Time,
        to: To,
        envelope: Envelope,
        body: &B,
    ) {
        self.post(Some(priority), now, to, |out| {
            envelope.write(B::KIND as u8, out, |out| body.write(out));
        });
    }

    /// [`send`](Self::send) for a message that is already bytes.
    pub fn pass_on(&mut self, now: Time, to: To, message: &Message<'_>) {
        self.post(Priority::of(message.kind), now, to, |out| {
            message.write(out)
        });
    }

    pub fn pass_on_as(&mut self, priority: Priority, now: Time, to: To, message: &Message<'_>) {
        self.post(Some(priority), now, to, |out| message.write(out));
    }

    /// A message with no `priority` is free.
    fn post(
        &mut self,
        priority: Option<Priority>,
        now: Time,
        to: To,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        let mut message = std::mem::take(&mut self.scratch);
        message.clear();
        write(&mut message);
        if to == To::All {
            for index in 0..self.channels.len() {
                let to = self.channels.get_index(index).map(|c| To::Interface(*c.0));
                to.into_iter()
                    .for_each(|to| self.admit(priority, now, to, &message));
            }
        } else {
            self.admit(priority, now, to, &message);
        }
        self.scratch = message;
    }

    fn admit(&mut self, priority: Option<Priority>, now: Time, to: To, message: &[u8]) {
        let Some(priority) = priority else {
            return self.release(now, to, message);
        };
        let next = self.next_air(now, &to, priority);
        if next <= now {
            self.charge(now, &to, message.len());
            return self.release(now, to, message);
        }
        let waiting = &mut self.waiting[priority as usize];
        if waiting.len() >= MAX_WAITING {
            self.refused += 1;
            return;
        }
        waiting.push_back(Waiting {
            until: now + MAX_WAIT,
            to,
            message: message.into(),
        });
        self.retry.no_later_than(next);
    }

    /// Pays for a message of `len` bytes, and for a frame if it needs a new one. A routed message
    /// is paid for on every interface, since its next hop is not chosen yet.
    fn charge(&mut self, now: Time, to: &To, len: usize) {
        let fill = |cast: Cast, open: &mut usize| {
            let joins = *open > 0 && *open + len <= MAX_MESSAGES;
            *open = if joins { *open + len } else { len };
            match joins {
                true => cast.byte_time(len),
                false => cast.frame_time(len),
            }
        };
        if let To::Interface(id) = to {
            if let Some(channel) = self.channels.get_mut(id) {
                let air = fill(Cast::Broadcast, &mut channel.open_frame);
                channel.account.charge(now, air);
            }
            return;
        }
        self.open_frame.take_if(|(open, _)| open != to);
        let (_, open) = self.open_frame.get_or_insert_with(|| (to.clone(), 0));
        let air = fill(Cast::Unicast, open);
        for (&id, channel) in &mut self.channels {
            if to.interface().is_none_or(|only| only == id) {
                (channel.account).charge(now, air.div_f64(1.0 + channel.further));
            }
        }
    }

    fn release(&mut self, now: Time, to: To, message: &[u8]) {
        let start = self.ready.bytes.len();
        if start >= MAX_READY {
            self.refused += 1;
            return;
        }
        self.ready.bytes.extend_from_slice(message);
        (self.ready.messages).push((to, start..self.ready.bytes.len()));
        self.due.no_later_than(now);
    }

    /// Pays for the waiting messages that there is now air for, and drops those that are stale.
    fn retry_waiting(&mut self, now: Time) {
        use Priority::{Repair, Routine, Topology, Traffic};
        for priority in [Traffic, Repair, Topology, Routine] {
            let mut queue = std::mem::take(&mut self.waiting[priority as usize]);
            queue.retain(|waiting| {
                let next = self.next_air(now, &waiting.to, priority);
                if next <= now {
                    self.charge(now, &waiting.to, waiting.message.len());
                    self.release(now, waiting.to.clone(), &waiting.message);
                } else if now < waiting.until {
                    self.retry.no_later_than(next.min(waiting.until));
                    return true;
                } else {
                    self.refused += 1;
                }
                false
            });
            queue.shrink_to(2 * queue.len());
            self.waiting[priority as usize] = queue;
        }
    }

    pub fn deadline(&self) -> Time {
        self.due.deadline().min(self.retry.deadline())
    }

    /// Puts what may now be sent in `batch`, and tells how many messages there was no air for.
    pub fn take(&mut self, now: Time, batch: &mut Batch) -> usize {
        if self.retry.fire(now) {
            self.retry_waiting(now);
        }
        batch.messages.clear();
        batch.messages.shrink_to(64);
        batch.bytes.clear();
        batch.bytes.shrink_to(16 * 1024);
        std::mem::swap(batch, &mut self.ready);
        self.open_frame = None;
        (self.channels.values_mut()).for_each(|channel| channel.open_frame = 0);
        self.due = Timer::default();
        std::mem::take(&mut self.refused)
    }
}
