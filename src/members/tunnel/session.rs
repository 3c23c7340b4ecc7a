//! The keys that one handshake gives two members, and packets under them.

use std::sync::Arc;
use std::time::Duration;

use ring::aead::{AES_256_GCM, Aad, LessSafeKey, UnboundKey};

use crate::base::{DropReason, Time};
use crate::members::noise::SessionKeys;
use crate::seal::{Key, Window, Zeroed, nonce};
use crate::wire::tunnel::{self, Content, Handshake, Index, Outer};

/// WireGuard's times. The responder waits longer, so that the two do not both renew.
const INITIATOR_RENEWS: Duration = Duration::from_secs(120);
const RESPONDER_RENEWS: Duration = Duration::from_secs(150);
const LIFETIME: Duration = Duration::from_secs(180);
/// Nothing is sent so late that the other end, whose clock started first, may have erased its keys.
const LAST_SENDING: Duration = Duration::from_secs(170);
/// As many full-size packets are 2^38.3 bytes, within the limit of RFC 8446 §5.5.
const MAX_COUNT: u32 = 1 << 28;
const RENEW_COUNT: u32 = MAX_COUNT / 2;

pub(super) struct Session {
    pub local: Index,
    pub remote: Index,
    started: Time,
    renews: Time,
    /// On the responder: the initiation and the response, until a packet shows that the initiator
    /// is alive. Till then the initiation may be a recording, and nothing is sent.
    pub unconfirmed: Option<(Handshake, Handshake)>,
    sending: Arc<Zeroed<LessSafeKey>>,
    sent: u32,
    receiving: Box<Zeroed<LessSafeKey>>,
    window: Window,
}

impl Session {
    pub fn new(
        now: Time,
        keys: &SessionKeys,
        (local, remote): (Index, Index),
        unconfirmed: Option<(Handshake, Handshake)>,
    ) -> Self {
        Self {
            local,
            remote,
            started: now,
            renews: now + unconfirmed.map_or(INITIATOR_RENEWS, |_| RESPONDER_RENEWS),
            unconfirmed,
            sending: Arc::new(cipher(&keys.sending)),
            sent: 0,
            receiving: Box::new(cipher(&keys.receiving)),
            window: Window::default(),
        }
    }

    pub fn can_send(&self, now: Time, packets: usize) -> bool {
        self.unconfirmed.is_none()
            && now < self.started + LAST_SENDING
            && packets <= (MAX_COUNT - self.sent) as usize
    }

    pub fn is_stale(&self, now: Time) -> bool {
        now >= self.renews || self.sent >= RENEW_COUNT
    }

    pub fn started(&self) -> Time {
        self.started
    }

    pub fn ends(&self) -> Time {
        self.started + LIFETIME
    }

    /// Sets counts aside for packets that [`can_send`](Self::can_send) has allowed.
    pub fn reserve(&mut self, packets: usize) -> Encryptor {
        let first = self.sent;
        self.sent += packets as u32;
        Encryptor {
            key: self.sending.clone(),
            receiver: self.remote,
            counts: first..self.sent,
        }
    }

    /// Decrypts in place what follows a data packet's headers, and gives the inner packet.
    pub fn decrypt<'a>(
        &mut self,
        count: u32,
        bytes: &'a mut [u8],
    ) -> Result<&'a mut [u8], DropReason> {
        let count = u64::from(count);
        if !self.window.is_new(count) {
            return Err(DropReason::Replayed);
        }
        let packet = self
            .receiving
            .open_in_place(nonce(count), Aad::empty(), bytes);
        let packet = packet.map_err(|_| DropReason::Forged)?;
        self.window.insert(count);
        self.unconfirmed = None;
        Ok(packet)
    }

    /// Decrypts the start of a packet that this node sent, as an ICMP error quotes it. GCM is a
    /// stream cipher, so encrypting again undoes it. The result is not authenticated, like any quote.
    pub fn recover(&self, count: u32, quote: &mut [u8]) -> bool {
        let undo =
            || (self.sending).seal_in_place_separate_tag(nonce(count.into()), Aad::empty(), quote);
        count < self.sent && { undo }().is_ok()
    }
}

/// Encrypts a run of packets straight into the buffers in which they leave.
pub(crate) struct Encryptor {
    key: Arc<Zeroed<LessSafeKey>>,
    receiver: Index,
    counts: std::ops::Range<u32>,
}

impl Encryptor {
    /// Appends packet `index` of the run, whose `len` bytes of plaintext `write` appends. One index
    /// must always be given the same plaintext.
    pub fn write(
        &self,
        outer: Outer,
        (index, len): (usize, usize),
        out: &mut Vec<u8>,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        let count = self.counts.clone().nth(index);
        let count = count.expect("a count that was not reserved would repeat a nonce");
        let receiver = self.receiver;
        tunnel::write(
            outer,
            &Content::Data { receiver, count },
            len + tunnel::TAG_LEN,
            out,
        );
        let start = out.len();
        write(out);
        let tag = (self.key).seal_in_place_separate_tag(
            nonce(count.into()),
            Aad::empty(),
            &mut out[start..],
        );
        out.extend_from_slice(tag.expect("GCM takes up to 64 GiB").as_ref());
    }
}

fn cipher(key: &Key) -> Zeroed<LessSafeKey> {
    let key = UnboundKey::new(&AES_256_GCM, key.bytes()).expect("AES-256 takes 32 bytes");
    Zeroed::new(LessSafeKey::new(key))
}
