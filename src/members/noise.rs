//! The two Noise patterns in use, run by `snow`: KK for sessions, and N to wrap the group key.

use curve25519_dalek::MontgomeryPoint;
use snow::params::{CipherChoice, DHChoice, HashChoice};
use snow::resolvers::{CryptoResolver, RingResolver};
use snow::types::{Cipher, Dh, Hash, Random};
use snow::{Builder, Error, HandshakeState};
use zeroize::Zeroizing;

use super::{Entropy, NodeKey};
use crate::seal::{Key, Zeroed};
use crate::wire::roster::{PublicKey, WrappedKey};
use crate::wire::tunnel::Handshake;

const SESSION: &str = "Noise_KK_25519_AESGCM_SHA256";
const WRAP: &str = "Noise_N_25519_AESGCM_SHA256";

/// The keys of a session as one end sees them.
pub(super) struct SessionKeys {
    pub sending: Key,
    pub receiving: Key,
}

/// The two ends of a handshake. Both must give the same prologue.
pub(super) struct Ends<'a> {
    pub own: &'a NodeKey,
    pub remote: &'a PublicKey,
}

/// A handshake that waits for its response.
pub(super) struct Initiator(Box<Zeroed<HandshakeState>>);

impl Initiator {
    /// Fails only if the remote key is a weak point.
    pub fn start(ends: &Ends, prologue: &[u8], entropy: &mut Entropy) -> Option<(Self, Handshake)> {
        let state = ends.builder(prologue, entropy)?.build_initiator().ok()?;
        let mut state = Box::new(Zeroed::new(state));
        let initiation = write(&mut state, &[])?;
        Some((Self(state), initiation))
    }

    /// A response that is not authentic leaves the handshake as it was.
    pub fn finish(&mut self, response: &Handshake) -> Option<SessionKeys> {
        self.0.read_message(response, &mut []).ok()?;
        let (sending, receiving) = split(&mut self.0);
        Some(SessionKeys { sending, receiving })
    }
}

pub(super) fn respond(
    ends: &Ends,
    prologue: &[u8],
    initiation: &Handshake,
    entropy: &mut Entropy,
) -> Option<(SessionKeys, Handshake)> {
    let mut state = Zeroed::new(ends.builder(prologue, entropy)?.build_responder().ok()?);
    state.read_message(initiation, &mut []).ok()?;
    let response = write(&mut state, &[])?;
    let (receiving, sending) = split(&mut state);
    Some((SessionKeys { sending, receiving }, response))
}

/// Encrypts `key` so that only the owner of `member` can read it. Fails if that is a weak point.
pub(super) fn wrap(key: &Key, member: &PublicKey, entropy: &mut Entropy) -> Option<WrappedKey> {
    let builder = builder(WRAP, entropy.draw())?.remote_public_key(member);
    let mut state = Zeroed::new(builder.ok()?.build_initiator().ok()?);
    write(&mut state, key.bytes())
}

pub(super) fn unwrap(wrapped: &WrappedKey, own: &NodeKey) -> Option<Key> {
    // The receiver of a one-way message draws nothing.
    let builder = builder(WRAP, [0; 32])?.local_private_key(&*own.0);
    let mut state = Zeroed::new(builder.ok()?.build_responder().ok()?);
    let mut key = Zeroizing::new([0; 32]);
    state.read_message(wrapped, &mut *key).ok()?;
    Some(Key::from_bytes(*key))
}

impl Ends<'_> {
    fn builder<'a>(&'a self, prologue: &'a [u8], entropy: &mut Entropy) -> Option<Builder<'a>> {
        (builder(SESSION, entropy.draw())?.prologue(prologue))
            .and_then(|builder| builder.local_private_key(&*self.own.0))
            .and_then(|builder| builder.remote_public_key(self.remote))
            .ok()
    }
}

fn builder<'a>(pattern: &str, seed: [u8; 32]) -> Option<Builder<'a>> {
    let resolver = Box::new(Resolver(seed.into()));
    Some(Builder::with_resolver(pattern.parse().ok()?, resolver))
}

fn write<const N: usize>(state: &mut HandshakeState, payload: &[u8]) -> Option<[u8; N]> {
    let mut buffer = [0; 128];
    let len = state.write_message(payload, &mut buffer).ok()?;
    buffer[..len].try_into().ok()
}

/// The initiator's sending key, then the responder's.
fn split(state: &mut HandshakeState) -> (Key, Key) {
    let (first, second) = state.dangerously_get_raw_split();
    (Key::from_bytes(first), Key::from_bytes(second))
}

/// Gives `snow` a seed in place of the system's randomness, and an X25519 that wipes its keys.
struct Resolver(Zeroizing<[u8; 32]>);

impl CryptoResolver for Resolver {
    fn resolve_rng(&self) -> Option<Box<dyn Random>> {
        Some(Box::new(Entropy::new(*self.0)))
    }

    fn resolve_dh(&self, _: &DHChoice) -> Option<Box<dyn Dh>> {
        Some(Box::new(X25519 {
            secret: NodeKey::new([0; 32]),
            public: [0; 32],
        }))
    }

    fn resolve_hash(&self, choice: &HashChoice) -> Option<Box<dyn Hash>> {
        RingResolver.resolve_hash(choice)
    }

    fn resolve_cipher(&self, choice: &CipherChoice) -> Option<Box<dyn Cipher>> {
        RingResolver.resolve_cipher(choice)
    }
}

impl Random for Entropy {
    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Error> {
        self.fill(bytes);
        Ok(())
    }
}

struct X25519 {
    secret: NodeKey,
    public: PublicKey,
}

impl Dh for X25519 {
    fn name(&self) -> &'static str {
        "25519"
    }

    fn pub_len(&self) -> usize {
        32
    }

    fn priv_len(&self) -> usize {
        32
    }

    fn set(&mut self, secret: &[u8]) {
        self.secret.0.copy_from_slice(secret);
        self.public = self.secret.public();
    }

    fn generate(&mut self, random: &mut dyn Random) -> Result<(), Error> {
        random.try_fill_bytes(&mut *self.secret.0)?;
        self.public = self.secret.public();
        Ok(())
    }

    fn pubkey(&self) -> &[u8] {
        &self.public
    }

    fn privkey(&self) -> &[u8] {
        &*self.secret.0
    }

    /// A point of low order gives a secret that anyone can compute, and is refused (RFC 7748 §6.1).
    fn dh(&self, remote: &[u8], out: &mut [u8]) -> Result<(), Error> {
        let remote = MontgomeryPoint(*remote.first_chunk().ok_or(Error::Dh)?);
        let shared = Zeroizing::new(remote.mul_clamped(*self.secret.0));
        *out.first_chunk_mut().ok_or(Error::Dh)? = shared.to_bytes();
        (*shared != MontgomeryPoint([0; 32]))
            .then_some(())
            .ok_or(Error::Dh)
    }
}
