use std::net::SocketAddr;
use std::time::Duration;

use proptest::prelude::*;

use super::newcomer::JoinError;
use super::*;
use crate::base::Time;
use crate::members::{Membership, NodeKey};
use crate::wire::enrolment::{Enrolment, Refusal, RosterMessage};

struct Founder {
    membership: Membership,
    invitations: Invitations,
    entropy: Entropy,
}

impl Founder {
    fn new(seed: u8) -> Self {
        let mut entropy = Entropy::new([seed; 32]);
        let overlay = "10.9.0.0/24".parse().unwrap();
        Self {
            membership: Membership::found(&format!("net{seed}"), "first", overlay, &mut entropy),
            invitations: Invitations::new(Entropy::new(entropy.draw())),
            entropy,
        }
    }

    fn invite(&mut self) -> String {
        let (_, code) = self
            .invitations
            .invite(Time::ZERO, LONGEST_VALIDITY)
            .unwrap();
        code.to_string()
    }

    fn answer(&mut self, now: Time, message: Enrolment) -> Vec<Enrolment> {
        let Enrolment::Join(attempt, message) = message else {
            let pages = self.membership.pages().iter().cloned();
            return (pages.map(|page| self.membership.founder.tag(RosterMessage::Page(page))))
                .collect();
        };
        let reply = self
            .invitations
            .handle(now, (attempt, message), |key, name| {
                self.membership = self
                    .membership
                    .admit([(key, name)], &mut self.entropy)
                    .unwrap();
                Ok(self.membership.clone())
            });
        Vec::from_iter(reply.map(|reply| Enrolment::Join(attempt, reply)))
    }
}

/// Runs a join with the node key `key`, over a medium on which `passes` sees every datagram.
fn join_over(
    founders: &mut [Founder],
    (mut now, code, key): (Time, &str, u8),
    mut passes: impl FnMut(&[u8]) -> bool,
) -> Result<Membership, JoinError> {
    let mut entropy = Entropy::new([key; 32]);
    code.bytes()
        .for_each(|byte| entropy = Entropy::new(entropy.draw().map(|b: u8| b ^ byte)));
    let (code, key) = (code.parse().unwrap(), NodeKey::new([key; 32]));
    let mut newcomer = Newcomer::new(now, &code, key, "laptop", &mut entropy);
    let mut carry = |message: &Enrolment| {
        let datagram = message.datagram(false);
        passes(&datagram).then(|| Enrolment::parse(&datagram).unwrap().0)
    };
    while newcomer.result().is_none() {
        now = now.max(newcomer.deadline());
        let Some((to, message)) = newcomer.poll_transmit(now).map(|(to, m)| (to, m.clone())) else {
            continue;
        };
        for (port, founder) in (1..).zip(&mut *founders) {
            let at = SocketAddr::from(([192, 0, 2, 1], port));
            let heard = carry(&message).filter(|_| to.is_none_or(|to| to == at));
            let replies = heard
                .map(|message| founder.answer(now, message))
                .unwrap_or_default();
            for reply in replies.iter().filter_map(&mut carry) {
                newcomer.handle_message(now, at, reply);
            }
        }
    }
    newcomer.result().unwrap().clone()
}

fn join(founders: &mut [Founder], code: &str, key: u8) -> Result<String, JoinError> {
    let joined = join_over(founders, (Time::ZERO, code, key), |_| true)?;
    Ok(format!(
        "{} {} {}",
        joined.roster().network,
        joined.me().name,
        joined.address()
    ))
}

#[test]
fn a_code_works_however_it_is_typed_and_names_never_clash() {
    let founders = &mut [Founder::new(1)];
    let wide = |c| char::from_u32(u32::from(c) + 0xfee0).unwrap();
    let codes: [_; 3] = std::array::from_fn(|_| founders[0].invite());
    let shouted = format!(
        "\u{feff} {}\r\n",
        codes[2].to_uppercase().replace('-', "  ")
    );
    assert_eq!(
        join(founders, &shouted, 1).unwrap(),
        "net1 laptop 10.9.0.2/24"
    );
    assert_eq!(
        join(founders, &codes[0].replace('-', ""), 2).unwrap(),
        "net1 laptop-2 10.9.0.3/24"
    );
    let wide: String = codes[1].chars().map(wide).collect();
    assert_eq!(
        join(founders, &wide, 3).unwrap(),
        "net1 laptop-3 10.9.0.4/24"
    );
}

#[test]
fn a_wrong_code_uses_up_the_invitation() {
    for spoil in [
        |code: &str| format!("{code}s"),
        |code: &str| format!("q{code}"),
    ] {
        let founders = &mut [Founder::new(1)];
        let code = founders[0].invite();
        assert_eq!(
            join(founders, &spoil(&code), 1),
            Err(JoinError::Refused(Refusal::Wrong))
        );
        assert_eq!(
            join(founders, &code, 1),
            Err(JoinError::Refused(Refusal::Used))
        );
        assert_eq!(
            founders[0].invitations.take_outcomes(Time::ZERO)[0].1,
            Outcome::WrongCode
        );
        assert_eq!(founders[0].membership.roster().members.len(), 1);
    }
}

#[test]
fn attempts_that_were_opened_together_still_get_one_try() {
    let (mut founder, now) = (Founder::new(1), Time::ZERO);
    let (code, at) = (founder.invite(), SocketAddr::from(([192, 0, 2, 1], 1)));
    let mut entropy = Entropy::new([2; 32]);
    let mut guesses = [format!("{code}s"), code].map(|code| {
        Newcomer::new(
            now,
            &code.parse().unwrap(),
            NodeKey::new([1; 32]),
            "",
            &mut entropy,
        )
    });
    for _knock_then_request in 0..2 {
        for guess in &mut guesses {
            let message = guess.poll_transmit(now).unwrap().1.clone();
            guess.handle_message(now, at, founder.answer(now, message).remove(0));
        }
    }
    let errors = guesses.map(|guess| guess.result().unwrap().clone().unwrap_err());
    assert_eq!(
        errors,
        [Refusal::Wrong, Refusal::Used].map(JoinError::Refused)
    );
}

#[test]
fn a_used_or_expired_code_fails_and_spoils_no_other() {
    let founders = &mut [Founder::new(1)];
    let [used, late] = std::array::from_fn(|_| founders[0].invite());
    join(founders, &used, 1).unwrap();
    assert_eq!(
        join(founders, &used, 2),
        Err(JoinError::Refused(Refusal::Used))
    );
    let ten_minutes_on = Time::ZERO + Duration::from_secs(600);
    let failure = join_over(founders, (ten_minutes_on, &late, 2), |_| true).unwrap_err();
    assert_eq!(failure, JoinError::Refused(Refusal::Expired));
    assert_eq!(join(&mut [], &late, 2), Err(JoinError::NoFounder));
}

#[test]
fn each_code_finds_its_own_founder_among_several() {
    let founders = &mut [1, 2, 3].map(Founder::new);
    let (second, third) = (founders[1].invite(), founders[2].invite());
    assert_eq!(
        join(founders, &third, 1).unwrap(),
        "net3 laptop 10.9.0.2/24"
    );
    assert_eq!(
        join(founders, &second, 2).unwrap(),
        "net2 laptop 10.9.0.2/24"
    );
}

#[test]
fn a_join_that_is_run_again_keeps_its_entry() {
    let founders = &mut [Founder::new(1)];
    for _ in 0..2 {
        let code = founders[0].invite();
        assert_eq!(join(founders, &code, 1).unwrap(), "net1 laptop 10.9.0.2/24");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(16))]

    #[test]
    fn a_join_survives_loss_and_shows_no_secret(mut lost in prop::collection::vec(any::<bool>(), 40)) {
        let founders = &mut [Founder::new(1)];
        let (code, mut recording) = (founders[0].invite(), Vec::new());
        let joined = join_over(founders, (Time::ZERO, &code, 1), |datagram| {
            recording.extend_from_slice(datagram);
            lost.pop() != Some(true)
        });
        let joined = joined.unwrap();
        prop_assert_eq!(joined.group_key().bytes(), founders[0].membership.group_key().bytes());
        for secret in [joined.group_key().bytes(), &joined.founder.0, &joined.me().key, &b"laptop"[..]] {
            prop_assert!(!recording.windows(secret.len()).any(|window| window == secret));
        }
    }
}
