//! Keys, AEAD and replay windows.

mod key;

pub use key::Key;
