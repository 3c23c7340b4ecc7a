//! Member networks: a key for each node, a roster that the founder signs, and encryption from end to
//! end. `docs/members.md` gives the construction and its reasons.

mod entropy;
mod invitation;
mod keys;
mod noise;
mod roster;
mod tunnel;

use std::collections::VecDeque;
use std::sync::Arc;

pub(crate) use entropy::Entropy;
pub(crate) use invitation::{Code, InvitationId, Invitations, LONGEST_VALIDITY, Newcomer, Outcome};
pub(crate) use keys::{FounderKey, NodeKey, SigningKey, fingerprint};
use roster::Dissemination;
pub(crate) use roster::{Assembly, Membership};
use tunnel::Tunnels;
pub(crate) use tunnel::{Action, Encryptor};

use crate::base::{DropReason, LinkId, Time};
use crate::context::Context;
use crate::wire::enrolment::{AttemptId, Enrolment, JoinMessage, RosterMessage};

/// Newcomers' messages that may wait for the driver.
const MAX_JOIN_MESSAGES: usize = 64;

/// One node's part in a member network.
pub(crate) struct Members {
    membership: Arc<Membership>,
    pub tunnels: Tunnels,
    dissemination: Dissemination,
    /// The driver answers newcomers, because it must store a roster before that takes effect.
    pub from_newcomers: VecDeque<(LinkId, AttemptId, JoinMessage)>,
}

impl Members {
    pub fn new(membership: Arc<Membership>, entropy: Entropy) -> Self {
        Self {
            tunnels: Tunnels::new(&membership, entropy),
            dissemination: Dissemination::new(membership.founder, membership.pages().clone()),
            from_newcomers: VecDeque::new(),
            membership,
        }
    }

    /// Changes to a newer roster, or notes that this node has been left out of one.
    pub fn adopt(&mut self, cx: &mut Context<'_>, membership: Arc<Membership>) {
        if !membership.expelled {
            log::debug!("roster {} is in force", membership.pages().number());
            self.tunnels.follow(&membership);
            let is_author = membership.signing_key.is_some();
            self.dissemination
                .publish(cx, membership.pages().clone(), is_author);
        }
        self.membership = membership;
    }

    /// Gives the membership to adopt, if the message completes a newer roster.
    pub fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        link: LinkId,
        message: Enrolment,
    ) -> Result<Option<Membership>, DropReason> {
        match message {
            _ if self.membership.expelled => {}
            Enrolment::Roster(mac, message)
                if !self.membership.founder.has_tagged(&mac, &message) =>
            {
                return Err(DropReason::OtherNetwork);
            }
            Enrolment::Roster(_, RosterMessage::Summary(summary)) => {
                self.dissemination.handle_summary(cx, link, summary);
            }
            Enrolment::Roster(_, RosterMessage::Page(page)) => {
                let pages = self.dissemination.handle_page(cx, link, page)?;
                return Ok(pages.map(|pages| self.membership.follow(pages)));
            }
            Enrolment::Join(..) if self.membership.signing_key.is_none() => {}
            Enrolment::Join(..) if self.from_newcomers.len() >= MAX_JOIN_MESSAGES => {
                return Err(DropReason::QueueFull);
            }
            Enrolment::Join(attempt, message) => {
                self.from_newcomers.push_back((link, attempt, message))
            }
        }
        Ok(None)
    }

    /// Something, heard on `link` if that is given, suggests that rosters differ.
    pub fn handle_hint(&mut self, cx: &mut Context<'_>, link: Option<LinkId>) {
        if !self.membership.expelled {
            self.dissemination.handle_hint(cx, link);
        }
    }

    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.tunnels.handle_timeout(cx.now);
        if !self.membership.expelled {
            self.dissemination.handle_timeout(cx);
        }
    }

    /// What is to be sent outside the seal, on one link or to all.
    pub fn take_output(&mut self) -> Vec<(Option<LinkId>, Enrolment)> {
        let output = self.dissemination.output.drain(..);
        (output.map(|(to, message)| (to, self.membership.founder.tag(message)))).collect()
    }

    pub fn deadline(&self) -> Time {
        match self.membership.expelled {
            true => self.tunnels.deadline(),
            false => self.tunnels.deadline().min(self.dissemination.deadline()),
        }
    }
}
