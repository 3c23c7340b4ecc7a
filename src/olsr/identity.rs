//! What a node says of itself: its name, its further addresses and the prefixes that it announces.

use ipnet::IpNet;

use crate::base::NodeId;
use crate::lsdb::Draft;
use crate::wire::{Hna, Hna6, Mid, NodeInfo};

#[derive(Clone, Debug)]
pub(crate) struct Identity {
    pub node: NodeId,
    pub name: String,
    pub willingness: u8,
    pub fixed_address: bool,
    pub aliases: Vec<IpNet>,
    pub announced: Vec<IpNet>,
}

impl Identity {
    /// `instance` tells this run of the node from others, and `age` is in seconds.
    pub(super) fn info(&self, instance: u64, age: u64) -> NodeInfo {
        NodeInfo {
            instance,
            age: u32::try_from(age).unwrap_or(u32::MAX),
            willingness: self.willingness,
            fixed: self.fixed_address,
            name: self.name.clone(),
        }
    }

    pub(super) fn compose(&self, info: &NodeInfo, draft: &mut Draft) {
        let (mut mid, mut hna, mut hna6) = (Vec::new(), Vec::new(), Vec::new());
        for alias in &self.aliases {
            match alias {
                IpNet::V4(alias) => mid.push(alias.addr()),
                IpNet::V6(alias) => hna6.push((alias.addr().into(), true)),
            }
        }
        for prefix in &self.announced {
            match prefix.trunc() {
                IpNet::V4(prefix) => hna.push(prefix),
                IpNet::V6(prefix) => hna6.push((prefix, false)),
            }
        }
        draft.push(info);
        if !mid.is_empty() {
            draft.push(&Mid(mid));
        }
        for part in hna.chunks(Hna::MAX_PREFIXES) {
            draft.push(&Hna(part.to_vec()));
        }
        for part in hna6.chunks(Hna6::MAX_PREFIXES) {
            draft.push(&Hna6(part.to_vec()));
        }
    }
}
