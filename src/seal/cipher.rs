//! AES-256-GCM, under keys that HKDF-SHA-256 draws from the network key.

use arrayvec::ArrayVec;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce, Tag, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Prk, Salt};

use super::{Key, Zeroed};
use crate::base::NodeId;
use crate::wire::Header;
use crate::wire::seal::{Sealed, SessionId};

const SALT: &[u8] = b"ukai seal 1";
/// The datagrams that one key seals. RFC 8446 §5.5 allows 2^24.5 records of 16 KiB.
pub(super) const EPOCH: u64 = 1 << 24;
/// The longest Geneve header, and the receiver.
const MAX_AAD: usize = Header::MAX_LEN + 4;

/// What every key is drawn from.
pub(super) struct Secret(Zeroed<Prk>);

impl Secret {
    pub fn new(key: &Key) -> Self {
        Self(Zeroed::new(
            Salt::new(HKDF_SHA256, SALT).extract(key.bytes()),
        ))
    }

    /// The cipher for a session's datagram of number `count`.
    pub fn cipher(&self, session: SessionId, count: u64) -> Cipher {
        let epoch = count / EPOCH;
        let info = [&session.0[..], &epoch.to_be_bytes()];
        let material = self.0.expand(&info, &AES_256_GCM);
        let material = material.expect("HKDF can give 32 bytes");
        Cipher {
            epoch,
            key: Zeroed::new(LessSafeKey::new(UnboundKey::from(material))),
        }
    }
}

/// The key of one session for one epoch.
pub(super) struct Cipher {
    epoch: u64,
    key: Zeroed<LessSafeKey>,
}

impl Cipher {
    pub fn covers(&self, count: u64) -> bool {
        self.epoch == count / EPOCH
    }

    pub fn encrypt(&self, sealed: &mut Sealed<'_>, to: NodeId) {
        let nonce = nonce(sealed.label.count);
        let (header, payload, tag) = sealed.parts();
        let made = (self.key).seal_in_place_separate_tag(nonce, aad(header, to), payload);
        tag.copy_from_slice(made.expect("GCM takes up to 64 GiB").as_ref());
    }

    /// Tells whether the datagram is authentic. If not, its payload is left unusable.
    #[must_use]
    pub fn decrypt(&self, sealed: &mut Sealed<'_>, to: NodeId) -> bool {
        let nonce = nonce(sealed.label.count);
        let (header, payload, tag) = sealed.parts();
        let open = |tag| {
            (self.key)
                .open_in_place_separate_tag(nonce, aad(header, to), tag, payload, 0..)
                .map(drop)
        };
        Tag::try_from(&*tag).and_then(open).is_ok()
    }
}

/// GCM's nonce for the message of number `count`.
pub(crate) fn nonce(count: u64) -> Nonce {
    let mut bytes = [0; 12];
    bytes[4..].copy_from_slice(&count.to_be_bytes());
    Nonce::assume_unique_for_key(bytes)
}

/// The receiver is not sent: a datagram that is taken to another node just fails there.
fn aad(header: &[u8], to: NodeId) -> Aad<ArrayVec<u8, MAX_AAD>> {
    let mut bytes = ArrayVec::new();
    for part in [header, &to.0.to_be_bytes()] {
        (bytes.try_extend_from_slice(part)).expect("six bits count a Geneve header's words");
    }
    Aad::from(bytes)
}
