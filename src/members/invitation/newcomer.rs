//! The newcomer's side of an invitation. It repeats its last message until it is answered.

use std::net::SocketAddr;
use std::time::Duration;

use super::{Channel, Code, Exchange, Side};
use crate::base::{NodeId, Time};
use crate::members::{Assembly, Entropy, FounderKey, Membership, NodeKey};
use crate::wire::enrolment::{AttemptId, Enrolment, JoinMessage, Refusal, RosterMessage, Spake};
use crate::wire::roster::put_text;

const RETRY: Duration = Duration::from_millis(200);
/// The wait for each step of the founder's: fifty tries.
const TIMEOUT: Duration = Duration::from_secs(10);
/// Several founders may be in range. The right one has this long to answer after a wrong one has.
const GRACE: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum JoinError {
    #[error("no founder answers")]
    NoFounder,
    #[error("the founder stopped answering")]
    Interrupted,
    #[error("{}", match .0 {
        Refusal::Unknown => "the code is wrong, or its invitation is no longer open",
        Refusal::Expired => "the invitation has expired or was withdrawn",
        Refusal::Used => "the invitation has been used, and was good for one try",
        Refusal::Wrong => "the code is wrong, and the invitation was good for one try",
        Refusal::Failed => "the founder could not add a member, and its `ukai invite` says why",
    })]
    Refused(Refusal),
}

impl JoinError {
    pub fn cure(self) -> &'static str {
        match self {
            Self::NoFounder => {
                "check that it runs `ukai up`, and get on one link with it or name it with --peer"
            }
            Self::Interrupted | Self::Refused(_) => {
                "get a new code with `ukai invite` on the founder"
            }
        }
    }
}

enum Step {
    Knocking {
        exchange: Exchange,
        /// An offer for another nameplate, taken only if no better one comes.
        other_offer: Option<(SocketAddr, Spake)>,
        refusal: Option<Refusal>,
    },
    Requesting(Channel),
    Fetching(FounderKey, NodeId, Assembly),
    Done(Result<Membership, JoinError>),
}

pub(crate) struct Newcomer {
    key: NodeKey,
    name: String,
    attempt: AttemptId,
    step: Step,
    /// What is being repeated, and to which founder if one has been chosen.
    message: Enrolment,
    founder: Option<SocketAddr>,
    next_try: Time,
    step_ends: Time,
}

impl Newcomer {
    pub fn new(now: Time, code: &Code, key: NodeKey, name: &str, entropy: &mut Entropy) -> Self {
        let (exchange, spake) = Exchange::start(Side::Newcomer, code, entropy);
        let attempt = entropy.draw();
        Self {
            key,
            name: name.to_owned(),
            attempt,
            step: Step::Knocking {
                exchange,
                other_offer: None,
                refusal: None,
            },
            message: Enrolment::Join(attempt, JoinMessage::Knock(code.nameplate(), spake)),
            founder: None,
            next_try: now,
            step_ends: now + TIMEOUT,
        }
    }

    pub fn handle_message(&mut self, now: Time, from: SocketAddr, message: Enrolment) {
        match (message, &mut self.step) {
            (Enrolment::Join(attempt, message), _) if attempt == self.attempt => {
                self.handle_reply(now, from, message);
            }
            (
                Enrolment::Roster(_, RosterMessage::Page(page)),
                Step::Fetching(founder, me, assembly),
            ) => {
                if !assembly.add(founder, page) {
                    return;
                }
                self.message = founder.tag(RosterMessage::Summary(assembly.summary(0)));
                self.step_ends = now + TIMEOUT;
                let open = |pages| Membership::open(self.key.clone(), *me, *founder, pages);
                if let Some(membership) = assembly.take_whole().and_then(open) {
                    self.step = Step::Done(Ok(membership));
                }
            }
            _ => {}
        }
    }

    /// Runs the timers, and gives what to send: to one address, or wherever a founder may be.
    pub fn poll_transmit(&mut self, now: Time) -> Option<(Option<SocketAddr>, &Enrolment)> {
        if now >= self.step_ends {
            match self.step {
                Step::Knocking {
                    refusal: Some(refusal @ (Refusal::Expired | Refusal::Used)),
                    ..
                }
                | Step::Knocking {
                    refusal: Some(refusal),
                    other_offer: None,
                    ..
                } => {
                    self.fail(JoinError::Refused(refusal));
                }
                Step::Knocking {
                    other_offer: Some((from, spake)),
                    ..
                } => self.request(now, from, &spake),
                Step::Knocking { .. } => self.fail(JoinError::NoFounder),
                Step::Requesting(_) | Step::Fetching(..) => self.fail(JoinError::Interrupted),
                Step::Done(_) => {}
            }
        }
        let is_due = now >= self.next_try && self.result().is_none();
        is_due.then(|| {
            self.next_try = now + RETRY;
            (self.founder, &self.message)
        })
    }

    pub fn deadline(&self) -> Time {
        self.next_try.min(self.step_ends)
    }

    pub fn result(&self) -> Option<&Result<Membership, JoinError>> {
        match &self.step {
            Step::Done(result) => Some(result),
            _ => None,
        }
    }

    fn handle_reply(&mut self, now: Time, from: SocketAddr, message: JoinMessage) {
        match (message, &mut self.step) {
            (JoinMessage::Offer(true, spake), Step::Knocking { .. }) => {
                self.request(now, from, &spake)
            }
            (JoinMessage::Offer(false, spake), Step::Knocking { other_offer, .. }) => {
                other_offer.get_or_insert((from, spake));
                self.step_ends = self.step_ends.min(now + GRACE);
            }
            (JoinMessage::Refusal(reason), Step::Knocking { refusal, .. }) => {
                *refusal = (*refusal).max(Some(reason));
                self.step_ends = self.step_ends.min(now + GRACE);
            }
            (JoinMessage::Refusal(reason), Step::Requesting(_)) if self.founder == Some(from) => {
                self.fail(JoinError::Refused(reason));
            }
            (JoinMessage::Welcome(welcome), Step::Requesting(channel)) => {
                let welcome = channel
                    .key_of(Side::Founder)
                    .decrypt(&welcome)
                    .unwrap_or_default();
                if let Some((&founder, rest)) = welcome.split_first_chunk()
                    && let Some(&address) = rest.first_chunk()
                {
                    let (founder, assembly) = (FounderKey(founder), Assembly::default());
                    let summary = founder.tag(RosterMessage::Summary(assembly.summary(0)));
                    let me = NodeId(u32::from_be_bytes(address));
                    self.begin(now, Step::Fetching(founder, me, assembly), summary);
                }
            }
            _ => {}
        }
    }

    /// The exchange is finished once only, so an impostor of the founder gets one guess too.
    fn request(&mut self, now: Time, founder: SocketAddr, offer: &Spake) {
        let step = std::mem::replace(&mut self.step, Step::Done(Err(JoinError::Interrupted)));
        if let Step::Knocking { exchange, .. } = step
            && let Some(channel) = exchange.finish(self.attempt, offer)
        {
            let mut request = self.key.public().to_vec();
            put_text(&self.name, &mut request);
            let request = JoinMessage::Request(channel.key_of(Side::Newcomer).encrypt(request));
            self.founder = Some(founder);
            self.begin(
                now,
                Step::Requesting(channel),
                Enrolment::Join(self.attempt, request),
            );
        }
    }

    fn begin(&mut self, now: Time, step: Step, message: Enrolment) {
        (self.step, self.message) = (step, message);
        (self.next_try, self.step_ends) = (now, now + TIMEOUT);
    }

    fn fail(&mut self, error: JoinError) {
        self.step = Step::Done(Err(error));
    }
}
