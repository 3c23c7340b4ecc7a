//! Two nodes with one address.
//!
//! A NodeInfo of another instance may be this node's own from before a restart. Only a living
//! rival answers each new edition with a newer one.

use std::cmp::Reverse;
use std::time::Duration;

use crate::base::Time;
use crate::wire::NodeInfo;

/// Editions of one foreign instance that prove it alive.
const PROOF: u32 = 2;
const REMEMBERED: Duration = Duration::from_secs(60);
/// If the rival should move and has not after this long, this node does.
const STANDOFF: Duration = Duration::from_secs(5);
/// Ages that differ by less count as equal, since each is read at another moment.
const AGE_SLACK: u32 = 3;

#[derive(Debug)]
struct Rival {
    info: NodeInfo,
    sequence: u16,
    editions: u32,
    first_seen: Time,
    last_seen: Time,
}

#[derive(Debug, Default)]
pub(super) struct Clash {
    rival: Option<Rival>,
    /// A clash is logged once a minute at most, however many rivals there seem to be.
    next_warning: Time,
}

impl Clash {
    /// Takes a NodeInfo in this node's name, and tells whether to give up the address.
    pub fn handle_claim(
        &mut self,
        now: Time,
        own: &NodeInfo,
        claim: NodeInfo,
        sequence: u16,
    ) -> bool {
        if claim.instance == own.instance {
            return false;
        }
        self.rival
            .take_if(|r| r.info.instance != claim.instance || now >= r.last_seen + REMEMBERED);
        let rival = self.rival.get_or_insert(Rival {
            info: claim.clone(),
            sequence,
            editions: 0,
            first_seen: now,
            last_seen: now,
        });
        if rival.sequence == sequence {
            return false;
        }
        rival.editions += 1;
        (rival.sequence, rival.last_seen) = (sequence, now);
        if rival.editions == PROOF && now >= self.next_warning {
            self.next_warning = now + REMEMBERED;
            let name = claim.name.escape_debug();
            log::warn!(
                "another node, \"{name}\", has this node's address; give one of them another --address"
            );
        }
        let outranked = yields(own, &claim) || now - rival.first_seen >= STANDOFF;
        rival.editions >= PROOF && !own.fixed && outranked
    }

    /// The name of the node that has lately claimed this one's address.
    pub fn rival(&self, now: Time) -> Option<&str> {
        let rival = self.rival.as_ref()?;
        (rival.editions >= PROOF && now < rival.last_seen + REMEMBERED).then_some(&rival.info.name)
    }
}

/// A hand-set address wins, then the older one.
fn yields(own: &NodeInfo, rival: &NodeInfo) -> bool {
    let same_age = own.age.abs_diff(rival.age) < AGE_SLACK;
    let rank = |info: &NodeInfo| {
        let age = if same_age { 0 } else { info.age };
        (info.fixed, age, Reverse(info.instance))
    };
    rank(own) < rank(rival)
}
