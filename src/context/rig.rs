//! The surroundings in which one protocol is tested with no router: node 1 and its links.

use std::time::Duration;

use rand::SeedableRng as _;

use super::Shared;
use crate::airtime::{Batch, Cast, Outbox, To};
use crate::base::{InterfaceId, LinkId, NodeId, Rng, Time};
use crate::link::{Arrival, Links, Sensed};
use crate::wire::{Body, Message};

pub const ME: NodeId = NodeId(1);
pub const RADIO: InterfaceId = InterfaceId(0);

pub fn ms(millis: u64) -> Time {
    Time::ZERO + Duration::from_millis(millis)
}

pub fn arrival(from: u32, cast: Cast) -> Arrival {
    let (interface, remote) = (RADIO, ([192, 0, 2, from as u8], 6081).into());
    let (link, from) = (LinkId { interface, remote }, NodeId(from));
    Arrival { link, from, cast }
}

impl Shared {
    /// Each neighbour is heard without loss, and hears so many 255ths in return.
    pub fn with_neighbors(neighbors: &[(u32, u8)]) -> Self {
        let (mut links, mut outbox) = (Links::new(ME, None, 0), Outbox::default());
        outbox.set_interfaces(Time::ZERO, &[(RADIO, 2.0)]);
        for &(node, nlq) in neighbors {
            let Arrival { link, from, .. } = arrival(node, Cast::Broadcast);
            (0..64).for_each(|sequence| links.handle_broadcast(Time::ZERO, link, from, sequence));
            let sensed = Sensed {
                from,
                sequence: 0,
                validity: Duration::from_secs(120),
                interval: Duration::from_secs(60),
                crowd: None,
                nlq: Some(nlq),
                needed: true,
                offered: false,
            };
            (links.handle_hello(Time::ZERO, link, sensed, &mut outbox)).unwrap();
        }
        links.take_changes();
        let rng = Rng::seed_from_u64(1);
        Self { links, outbox, rng }
    }

    /// Empties the outbox, and gives the messages of one type.
    pub fn sent<B: Body>(&mut self, now: Time) -> Vec<(To, B)> {
        let mut batch = Batch::default();
        self.outbox.take(now, &mut batch);
        let of_type = batch.iter().filter_map(|(to, mut bytes)| {
            let message = Message::parse(&mut bytes).unwrap();
            (message.kind == B::KIND as u8).then(|| (to.clone(), B::parse(message.body).unwrap()))
        });
        of_type.collect()
    }
}
