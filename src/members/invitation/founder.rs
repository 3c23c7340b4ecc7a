//! The founder's side of invitations.

use std::collections::VecDeque;
use std::time::Duration;

use super::{Channel, Code, Exchange, Side};
use crate::base::{RateLimit, Time};
use crate::members::{Entropy, Membership};
use crate::wire::enrolment::{AttemptId, JoinMessage, Nameplate, Refusal, Spake};
use crate::wire::roster::{Member, PublicKey, get_text};

pub(crate) const LONGEST_VALIDITY: Duration = Duration::from_secs(600);
const MAX_OPEN: usize = 16;
/// Ended invitations are remembered to tell a late newcomer why it fails.
const MAX_ENDED: usize = 64;
/// More than [`KNOCKS`] lets in while a newcomer waits for a better offer.
const MAX_ATTEMPTS: usize = 128;
/// New attempts, each of which costs about 0.5 ms.
const KNOCKS: RateLimit = RateLimit::new(Duration::from_millis(50), 32);

/// No two invitations that are remembered have one nameplate.
pub(crate) type InvitationId = Nameplate;

/// How an invitation has ended.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Joined(Member),
    WrongCode,
    Expired,
    /// The code was right, but this stood in the way.
    Failed(String),
}

struct Attempt {
    invitation: InvitationId,
    channel: Channel,
    offer: JoinMessage,
    /// The answer to its request, which is repeated if it was lost.
    verdict: Option<JoinMessage>,
}

pub(crate) struct Invitations {
    entropy: Entropy,
    /// Each with when it expires.
    open: Vec<(Code, Time)>,
    ended: VecDeque<(InvitationId, Refusal)>,
    attempts: VecDeque<Attempt>,
    knocks: RateLimit,
    outcomes: Vec<(InvitationId, Outcome)>,
}

impl Invitations {
    pub fn new(entropy: Entropy) -> Self {
        Self {
            entropy,
            open: Vec::new(),
            ended: VecDeque::new(),
            attempts: VecDeque::new(),
            knocks: KNOCKS,
            outcomes: Vec::new(),
        }
    }

    pub fn invite(
        &mut self,
        now: Time,
        validity: Duration,
    ) -> Result<(InvitationId, Code), String> {
        if self.open.len() >= MAX_OPEN {
            return Err(format!(
                "{MAX_OPEN} invitations are open, which is the limit; end one"
            ));
        }
        loop {
            let code = Code::draw(&mut self.entropy);
            let id = code.nameplate();
            if self.position(id).is_none() && self.refusal(id).is_none() {
                self.open
                    .push((code.clone(), now + validity.min(LONGEST_VALIDITY)));
                return Ok((id, code));
            }
        }
    }

    /// Withdraws the invitations for which nobody waits any longer.
    pub fn retain(&mut self, is_awaited: impl Fn(InvitationId) -> bool) {
        self.expire(|code, _| !is_awaited(code.nameplate()));
    }

    /// Gives the outcome of each invitation that has ended since the last call.
    pub fn take_outcomes(&mut self, now: Time) -> Vec<(InvitationId, Outcome)> {
        self.expire(|_, expires| expires <= now);
        std::mem::take(&mut self.outcomes)
    }

    /// Gives the reply. `admit` must have stored the new roster by the time that it returns it.
    pub fn handle(
        &mut self,
        now: Time,
        (id, message): (AttemptId, JoinMessage),
        admit: impl FnOnce(PublicKey, &str) -> Result<Membership, String>,
    ) -> Option<JoinMessage> {
        self.expire(|_, expires| expires <= now);
        let known = self
            .attempts
            .iter()
            .position(|attempt| attempt.channel.attempt == id);
        match (message, known) {
            (JoinMessage::Knock(..), Some(index)) => Some(self.attempts[index].offer.clone()),
            (JoinMessage::Knock(nameplate, spake), None) if self.knocks.allow(now) => {
                self.offer(id, nameplate, &spake)
            }
            (JoinMessage::Request(request), Some(index)) => {
                let mut attempt = self.attempts.remove(index)?;
                let verdict = attempt.verdict.take();
                let verdict = verdict.unwrap_or_else(|| self.judge(&attempt, &request, admit));
                attempt.verdict = Some(verdict.clone());
                self.attempts.push_back(attempt);
                Some(verdict)
            }
            _ => None,
        }
    }

    /// A nameplate that is not known is a wrong try at the open invitation, if there is just one.
    fn offer(
        &mut self,
        attempt: AttemptId,
        nameplate: Nameplate,
        theirs: &Spake,
    ) -> Option<JoinMessage> {
        let (code, _) = match (
            self.position(nameplate),
            self.refusal(nameplate),
            &self.open[..],
        ) {
            (Some(index), ..) => &self.open[index],
            (None, None, [only]) => only,
            (None, refusal, _) => {
                return Some(JoinMessage::Refusal(refusal.unwrap_or(Refusal::Unknown)));
            }
        };
        let (exchange, ours) = Exchange::start(Side::Founder, code, &mut self.entropy);
        let offer = JoinMessage::Offer(code.nameplate() == nameplate, ours);
        let channel = exchange.finish(attempt, theirs)?;
        if self.attempts.len() >= MAX_ATTEMPTS {
            self.attempts.pop_front();
        }
        self.attempts.push_back(Attempt {
            invitation: code.nameplate(),
            channel,
            offer: offer.clone(),
            verdict: None,
        });
        Some(offer)
    }

    /// The one try: whatever comes of it, the invitation ends.
    fn judge(
        &mut self,
        attempt: &Attempt,
        request: &[u8],
        admit: impl FnOnce(PublicKey, &str) -> Result<Membership, String>,
    ) -> JoinMessage {
        let (invitation, channel) = (attempt.invitation, &attempt.channel);
        let Some(position) = self.position(invitation) else {
            return JoinMessage::Refusal(self.refusal(invitation).unwrap_or(Refusal::Expired));
        };
        let admitted = channel
            .key_of(Side::Newcomer)
            .decrypt(request)
            .and_then(|request| {
                let (&key, mut name) = request.split_first_chunk()?;
                Some((key, admit(key, &get_text(&mut name).ok()?)))
            });
        let (verdict, outcome) = match admitted {
            None => (JoinMessage::Refusal(Refusal::Wrong), Outcome::WrongCode),
            Some((_, Err(cause))) => (
                JoinMessage::Refusal(Refusal::Failed),
                Outcome::Failed(cause),
            ),
            Some((key, Ok(membership))) => {
                let member = (membership.roster().members.iter()).find(|member| member.key == key);
                let member = member.expect("it has just been admitted");
                let welcome = [&membership.founder.0[..], &member.node.0.to_be_bytes()].concat();
                let welcome = channel.key_of(Side::Founder).encrypt(welcome);
                (
                    JoinMessage::Welcome(welcome),
                    Outcome::Joined(member.clone()),
                )
            }
        };
        self.end(position, Refusal::Used, outcome);
        verdict
    }

    fn expire(&mut self, has_lapsed: impl Fn(&Code, Time) -> bool) {
        while let Some(position) = self
            .open
            .iter()
            .position(|(code, at)| has_lapsed(code, *at))
        {
            self.end(position, Refusal::Expired, Outcome::Expired);
        }
    }

    fn end(&mut self, position: usize, refusal: Refusal, outcome: Outcome) {
        let id = self.open.remove(position).0.nameplate();
        if self.ended.len() >= MAX_ENDED
            && let Some((forgotten, _)) = self.ended.pop_front()
        {
            // A later invitation may draw this nameplate, and must not inherit channels.
            self.attempts
                .retain(|attempt| attempt.invitation != forgotten);
        }
        self.ended.push_back((id, refusal));
        self.outcomes.push((id, outcome));
    }

    fn position(&self, id: InvitationId) -> Option<usize> {
        self.open
            .iter()
            .position(|(code, _)| code.nameplate() == id)
    }

    fn refusal(&self, id: InvitationId) -> Option<Refusal> {
        let ended = self.ended.iter().find(|(ended, _)| *ended == id);
        ended.map(|(_, refusal)| *refusal)
    }
}
