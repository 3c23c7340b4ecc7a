//! Secret random bytes from a seed.

use std::convert::Infallible;

use ring::hmac;
use zeroize::Zeroizing;

use crate::seal::Zeroed;

/// A generator that replaces its key at each draw, so that its state tells nothing of what it has
/// given. The router's own generator keeps its seed, and would undo forward secrecy.
pub(crate) struct Entropy(Zeroizing<[u8; 32]>);

impl Entropy {
    pub fn new(seed: [u8; 32]) -> Self {
        Self(seed.into())
    }

    /// At most 32 bytes.
    pub fn draw<const N: usize>(&mut self) -> [u8; N] {
        const { assert!(N <= 32) };
        let key = Zeroed::new(hmac::Key::new(hmac::HMAC_SHA256, &*self.0));
        self.0.copy_from_slice(hmac::sign(&key, b"next").as_ref());
        let output = hmac::sign(&key, b"output");
        std::array::from_fn(|i| output.as_ref()[i])
    }

    pub fn fill(&mut self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(32) {
            chunk.copy_from_slice(&self.draw::<32>()[..chunk.len()]);
        }
    }
}

impl rand_core::TryRng for Entropy {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        Ok(u32::from_be_bytes(self.draw()))
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        Ok(u64::from_be_bytes(self.draw()))
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        self.fill(bytes);
        Ok(())
    }
}

impl rand_core::TryCryptoRng for Entropy {}
