//! The long-term keys: each node's, and the founder's.

use curve25519_dalek::MontgomeryPoint;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Salt};
use ring::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use ring::{digest, hmac};
use zeroize::Zeroizing;

use crate::seal::{Zeroed, nonce};
use crate::wire::enrolment::{Enrolment, Mac, RosterMessage};
use crate::wire::roster::{Page, PublicKey};

const PAGE_CONTEXT: &[u8] = b"ukai roster page 1";

/// A node's X25519 key, which never leaves it.
#[derive(Clone)]
pub(crate) struct NodeKey(pub Zeroizing<[u8; 32]>);

impl NodeKey {
    pub fn new(secret: [u8; 32]) -> Self {
        Self(secret.into())
    }

    pub fn public(&self) -> PublicKey {
        MontgomeryPoint::mul_base_clamped(*self.0).to_bytes()
    }
}

/// The first 64 bits of a key's SHA-256, for people to compare.
pub(crate) fn fingerprint(key: &PublicKey) -> String {
    let hash = digest::digest(&digest::SHA256, key);
    let groups: Vec<_> = hash.as_ref()[..8].chunks(2).map(hex::encode).collect();
    groups.join("-")
}

/// The seed of the Ed25519 key that signs rosters.
#[derive(Clone)]
pub(crate) struct SigningKey(pub Zeroizing<[u8; 32]>);

impl SigningKey {
    pub fn public(&self) -> FounderKey {
        let pair = self.pair();
        FounderKey(std::array::from_fn(|i| pair.public_key().as_ref()[i]))
    }

    pub fn sign(&self, page: &mut Page) {
        let signature = self.pair().sign(&signed_bytes(page));
        page.signature.copy_from_slice(signature.as_ref());
    }

    fn pair(&self) -> Zeroed<Ed25519KeyPair> {
        Zeroed::new(Ed25519KeyPair::from_seed_unchecked(&*self.0).expect("any 32 bytes are a seed"))
    }
}

/// The founder's public key, which is the network's identity. It is never sent in the clear.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FounderKey(pub [u8; 32]);

impl FounderKey {
    pub fn has_signed(&self, page: &Page) -> bool {
        let key = UnparsedPublicKey::new(&ED25519, &self.0);
        key.verify(&signed_bytes(page), &page.signature).is_ok()
    }

    /// Marks a message as this network's.
    pub fn tag(&self, message: RosterMessage) -> Enrolment {
        Enrolment::Roster(self.mac(&message), message)
    }

    /// A cheap check that keeps strangers from causing signature checks, like WireGuard's `mac1`.
    pub fn has_tagged(&self, mac: &Mac, message: &RosterMessage) -> bool {
        u128::from_be_bytes(*mac) ^ u128::from_be_bytes(self.mac(message)) == 0
    }

    fn mac(&self, message: &RosterMessage) -> Mac {
        let mut bytes = Vec::new();
        let kind = message.write(&mut bytes);
        bytes.push(kind);
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &self.0), &bytes);
        std::array::from_fn(|i| tag.as_ref()[i])
    }
}

fn signed_bytes(page: &Page) -> Vec<u8> {
    let mut bytes = PAGE_CONTEXT.to_vec();
    page.write_unsigned(&mut bytes);
    bytes
}

/// An AES-256-GCM key for exactly one message, drawn by HKDF-SHA-256.
pub(super) struct OneTimeKey(Zeroed<LessSafeKey>);

impl OneTimeKey {
    pub fn derive(secret: &[u8], salt: &[u8], purpose: &str) -> Self {
        let secret = Zeroed::new(Salt::new(HKDF_SHA256, salt).extract(secret));
        let info = [purpose.as_bytes()];
        let material = (secret.expand(&info, &AES_256_GCM)).expect("HKDF can give 32 bytes");
        Self(Zeroed::new(LessSafeKey::new(UnboundKey::from(material))))
    }

    pub fn encrypt(self, mut message: Vec<u8>) -> Vec<u8> {
        let sealed = (self.0).seal_in_place_append_tag(nonce(0), Aad::empty(), &mut message);
        sealed.expect("GCM takes up to 64 GiB");
        message
    }

    pub fn decrypt(&self, ciphertext: &[u8]) -> Option<Vec<u8>> {
        let mut bytes = ciphertext.to_vec();
        let opened = self.0.open_in_place(nonce(0), Aad::empty(), &mut bytes);
        opened.ok().map(|message| message.to_vec())
    }
}
