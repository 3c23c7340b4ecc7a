//! Why packets are dropped, and how many.

use strum::{EnumCount, EnumIter, IntoEnumIterator, IntoStaticStr};

/// Why a packet or datagram went no further. The names appear in `status` and `metrics`.
/// `status` explains each reason by its comment here.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, EnumCount, EnumIter, IntoStaticStr, strum::EnumMessage,
)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum DropReason {
    /// It does not parse.
    Malformed,
    /// It has a critical Geneve option that this version does not know.
    UnknownOption,
    /// It belongs to a network with another name.
    OtherNetwork,
    /// It is sealed with another key, or was changed on the way.
    OtherKey,
    /// It names a member as its sender, but was changed on the way or is for another node.
    Altered,
    /// It has been seen before, or is too old to tell.
    Replayed,
    /// Its sender has the key, but has not yet answered a challenge. A few are usual at first contact.
    Unproven,
    /// It is unicast that is not encrypted from end to end, and this is a member network.
    Unencrypted,
    /// Its origin is not on this node's roster.
    NotMember,
    /// It is encrypted for a session that this node does not have. A few are usual after a restart.
    NoSession,
    /// It claims to be from a member or from the founder, and fails the check.
    Forged,
    /// It needed a handshake or a signature check, and too many had been asked for.
    HandshakeLimit,
    /// It is not sealed, and this network is keyed.
    Unsealed,
    /// It is sealed, and this network is open.
    Sealed,
    /// Its sender is not a neighbour.
    UnknownSender,
    /// No way to its destination is known.
    NoRoute,
    /// The only loop found to its destination has more than 26 hops there or back.
    LoopTooLong,
    /// It needed a search for a route, and too many had been asked for.
    SearchLimit,
    /// No other node has joined its group.
    NoMember,
    /// It was sent to a group faster than this node or a link on the way can take.
    Braked,
    /// Its origin sent more than 200 broadcast or link-local packets a second.
    FloodLimit,
    /// Its next hop is congested, and the paper's detour tables offer no other.
    NoDetour,
    /// A piece of it was lost on a link with a small MTU.
    Incomplete,
    /// The inner packet's TTL ran out.
    TtlExceeded,
    /// The overlay's own hop limit ran out.
    HopLimit,
    /// This node has willingness 0 and relays nothing.
    Unwilling,
    /// The queue towards the next hop was full.
    QueueFull,
    /// It waited too long in a queue, or was dropped to keep its flow's queue short.
    QueueStale,
    /// It is a control message that waited a second for its share of the air.
    NoAir,
    /// It has arrived before, or may have: a link resent it, or it came by two ways.
    Duplicate,
    /// The underlay marked it with ECN, which its flow does not use.
    CongestionMark,
    /// It is larger than any link carries.
    TooLarge,
    /// A table that it needed room in was full.
    TableFull,
    /// It is one of this node's own datagrams, which the host routed back into the TUN device.
    TunnelLoop,
    /// The operating system refused to send it.
    SendFailed,
    /// The TUN device refused it.
    DeliveryFailed,
    /// Its source address is neither its sender's nor in a network that the sender announces.
    SpoofedSource,
    /// Its destination is neither this node nor in a network that this node announces.
    NotAnnounced,
    /// It is a router advertisement, a redirect or the like, which would reconfigure this host.
    LinkControl,
    /// It is from a peer that called in, and this node has `--accept-callers off`.
    CallerRefused,
}

/// A counter per [`DropReason`].
#[derive(Debug)]
pub(crate) struct Drops([u64; DropReason::COUNT]);

impl Default for Drops {
    fn default() -> Self {
        Self([0; DropReason::COUNT])
    }
}

impl Drops {
    pub fn count(&mut self, reason: DropReason, packets: usize) {
        self.0[reason as usize] += packets as u64;
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        DropReason::iter().map(|reason| (reason.into(), self.0[reason as usize]))
    }
}
