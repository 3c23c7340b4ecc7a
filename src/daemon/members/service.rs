//! The running daemon's part: it stores each roster, and on the founder it invites and expels.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Store;
use crate::base::{NodeId, Time};
use crate::daemon::control::protocol::{self, Request};
use crate::daemon::control::server::{Server, Ticket};
use crate::daemon::{Error, entropy};
use crate::members::{
    Entropy, InvitationId, Invitations, LONGEST_VALIDITY, Membership, Outcome, fingerprint,
};
use crate::router::Router;
use crate::wire::enrolment::Enrolment;
use crate::wire::roster::Member;

/// The first answer to [`Request::Invite`].
#[derive(Serialize, Deserialize)]
pub(crate) struct Invited {
    pub code: String,
}

/// The last answer to [`Request::Invite`], and the answer to [`Request::Expel`].
#[derive(Serialize, Deserialize)]
pub(crate) struct MemberInfo {
    pub name: String,
    pub address: NodeId,
    pub fingerprint: String,
}

impl From<&Member> for MemberInfo {
    fn from(member: &Member) -> Self {
        Self {
            name: member.name.clone(),
            address: member.node,
            fingerprint: fingerprint(&member.key),
        }
    }
}

pub(in crate::daemon) struct Service {
    store: Store,
    invitations: Invitations,
    /// The clients that wait for the end of an invitation.
    inviters: Vec<(InvitationId, Ticket)>,
}

impl Service {
    pub fn new(store: Store) -> Result<Self, Error> {
        Ok(Self {
            store,
            invitations: Invitations::new(Entropy::new(entropy()?)),
            inviters: Vec::new(),
        })
    }

    /// Call this after [`Server::serve`].
    pub fn serve(&mut self, now: Time, router: &mut Router, server: &mut Server) {
        if let Some(membership) = router.poll_membership() {
            if membership.expelled {
                log::warn!(
                    "the founder has expelled this node; it needs a new invitation to come back"
                );
            }
            if let Err(error) = self.store.save(&membership) {
                log::warn!("the new roster holds only until a restart: {error}");
            }
        }
        while let Some((ticket, request, argument)) = server.poll_command() {
            let reply = match request {
                Request::Invite => self.invite(now, router, ticket, &argument),
                _ => self.expel(now, router, &argument),
            };
            let is_last = request != Request::Invite || reply.is_err();
            server.reply(
                ticket,
                reply.unwrap_or_else(|cause| protocol::refusal(&cause)),
                is_last,
            );
        }
        self.inviters
            .retain(|&(_, ticket)| server.is_waiting(ticket));
        (self.invitations).retain(|id| self.inviters.iter().any(|(awaited, _)| *awaited == id));
        while let Some((link, attempt, message)) = router.poll_newcomer() {
            let reply = self
                .invitations
                .handle(now, (attempt, message), |key, name| {
                    revise(now, router, &mut self.store, |old, entropy| {
                        old.admit([(key, name)], entropy)
                            .map_err(|error| error.to_string())
                    })
                });
            if let Some(reply) = reply {
                router.send_enrolment(Some(link), &Enrolment::Join(attempt, reply));
            }
        }
        for (id, outcome) in self.invitations.take_outcomes(now) {
            if let Some(&(_, ticket)) = self.inviters.iter().find(|(awaited, _)| *awaited == id) {
                server.reply(ticket, describe(outcome), true);
            }
        }
    }

    /// `seconds` is how long the invitation is good for.
    fn invite(
        &mut self,
        now: Time,
        router: &Router,
        ticket: Ticket,
        seconds: &str,
    ) -> Result<Vec<u8>, String> {
        current(router)?
            .check_room()
            .map_err(|error| error.to_string())?;
        let validity = seconds
            .parse()
            .map_or(LONGEST_VALIDITY, Duration::from_secs);
        let (id, code) = self.invitations.invite(now, validity)?;
        self.inviters.push((id, ticket));
        let code = code.to_string();
        Ok([protocol::reply(&Invited { code }), b"\n".into()].concat())
    }

    fn expel(&mut self, now: Time, router: &mut Router, whom: &str) -> Result<Vec<u8>, String> {
        let membership = current(router)?;
        let member = membership.signer().and_then(|_| membership.find(whom));
        let member = MemberInfo::from(member.map_err(|error| error.to_string())?);
        revise(now, router, &mut self.store, |old, entropy| {
            old.expel(member.address, entropy)
                .map_err(|error| error.to_string())
        })?;
        log::info!("expelled {:?} at {}", member.name, member.address);
        Ok(protocol::reply(&member))
    }
}

fn current(router: &Router) -> Result<&Membership, String> {
    let membership = router.membership().map(|membership| &**membership);
    membership.ok_or_else(|| protocol::NO_ROSTER.to_owned())
}

/// Stores a new roster and only then puts it in force, so that after a crash no member holds a
/// version that the founder has forgotten.
fn revise(
    now: Time,
    router: &mut Router,
    store: &mut Store,
    change: impl FnOnce(&Membership, &mut Entropy) -> Result<Membership, String>,
) -> Result<Membership, String> {
    let seed = entropy().map_err(|error| error.to_string())?;
    let revised = change(current(router)?, &mut Entropy::new(seed))?;
    store.save(&revised).map_err(|error| error.to_string())?;
    router.set_membership(now, revised.clone());
    Ok(revised)
}

fn describe(outcome: Outcome) -> Vec<u8> {
    match outcome {
        Outcome::Joined(member) => {
            log::info!("{:?} joined as {}", member.name, member.node);
            protocol::reply(&MemberInfo::from(&member))
        }
        Outcome::WrongCode => protocol::refusal(
            "someone tried a wrong code, which used up the invitation; run `ukai invite` again",
        ),
        Outcome::Expired => {
            protocol::refusal("the invitation has expired unused; run `ukai invite` again")
        }
        Outcome::Failed(cause) => protocol::refusal(&cause),
    }
}
