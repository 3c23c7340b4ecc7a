//! `ukai keygen`.

use ring::rand::SystemRandom;

use super::{Failure, key_file, output};

pub(super) fn run() -> Result<(), Failure> {
    #[expect(clippy::disallowed_methods, reason = "a key must not come from a seed")]
    let key = ring::rand::generate(&SystemRandom::new()).map_err(|_| {
        Failure::failed("the system gives no random numbers; make the key on another machine")
    })?;
    output::print(&key_file::format(&key.expose()))
}
