//! Invitations: a few words, which SPAKE2 turns into a channel between founder and newcomer.
//!
//! ```text
//! newcomer                                         founder
//!   Knock    nameplate, SPAKE2 message A   ──►
//!                                          ◄──     Offer    SPAKE2 message B
//!   Request  { node key, name }            ──►     the one try
//!                                          ◄──     Welcome  { founder's key, address }
//!   Summary                                ──►
//!                                          ◄──     the roster's pages
//! ```
//!
//! Neither SPAKE2 message tells anything of the code, so knocking is free and tests no guess.

mod code;
mod founder;
mod newcomer;
#[cfg(test)]
mod tests;

use spake2::{Ed25519Group, Identity, Password, Spake2};
use zeroize::Zeroizing;

pub(crate) use code::Code;
pub(crate) use founder::{InvitationId, Invitations, LONGEST_VALIDITY, Outcome};
pub(crate) use newcomer::Newcomer;

use super::Entropy;
use super::keys::OneTimeKey;
use crate::wire::enrolment::{AttemptId, Spake};

#[derive(Clone, Copy)]
enum Side {
    Newcomer,
    Founder,
}

/// One side's half of SPAKE2.
struct Exchange(Spake2<Ed25519Group>);

impl Exchange {
    fn start(side: Side, code: &Code, entropy: &mut Entropy) -> (Self, Spake) {
        let password = Password::new(code.secret());
        let (a, b) = (
            Identity::new(b"ukai newcomer 1"),
            Identity::new(b"ukai founder 1"),
        );
        let (state, message) = match side {
            Side::Newcomer => Spake2::start_a_with_rng(&password, &a, &b, entropy),
            Side::Founder => Spake2::start_b_with_rng(&password, &a, &b, entropy),
        };
        (
            Self(state),
            message.try_into().expect("a side's byte and a point"),
        )
    }

    /// The two sides get the same channel only if they had the same code.
    fn finish(self, attempt: AttemptId, theirs: &Spake) -> Option<Channel> {
        let secret = Zeroizing::new(self.0.finish(theirs).ok()?);
        Some(Channel { secret, attempt })
    }
}

/// Carries one message each way.
struct Channel {
    secret: Zeroizing<Vec<u8>>,
    attempt: AttemptId,
}

impl Channel {
    fn key_of(&self, sender: Side) -> OneTimeKey {
        let purpose = match sender {
            Side::Newcomer => "ukai request 1",
            Side::Founder => "ukai welcome 1",
        };
        OneTimeKey::derive(&self.secret, &self.attempt, purpose)
    }
}
