//! One database and no router. Neighbour 2 has chosen this node as an MPR, and 3 has not.

use std::ops::Range;

use super::*;
use crate::context::Shared;
use crate::context::rig::{ME, RADIO, arrival, ms};
use crate::wire::{Mid, NodeInfo, Quality, Tc};

/// Nodes below this are connected.
struct Below(u32);

impl Mesh for Below {
    fn is_connected(&self, node: NodeId) -> bool {
        node.0 < self.0
    }

    fn is_selector(&self, neighbor: NodeId) -> bool {
        neighbor.0 == 2
    }

    fn is_next_hop(&self, neighbor: NodeId) -> bool {
        neighbor.0 != 5
    }
}

struct Node {
    lsdb: Lsdb,
    shared: Shared,
    mesh: Below,
    now_ms: u64,
}

fn message<B: Body>(origin: u32, sequence: u16, body: &B) -> Vec<u8> {
    let mut bytes = Vec::new();
    record::flooded(NodeId(origin), sequence).write(B::KIND as u8, &mut bytes, |o| body.write(o));
    bytes
}

fn links(ansn: u16, ends: Range<u32>) -> Tc {
    let links = Vec::from_iter(ends.map(|end| (NodeId(end), Quality::PERFECT.into())));
    let whole = true;
    Tc { ansn, whole, links }
}

fn tc(origin: u32, ansn: u16, ends: Range<u32>) -> Vec<u8> {
    message(origin, ansn, &links(ansn, ends))
}

fn info(origin: u32, sequence: u16) -> Vec<u8> {
    let info = NodeInfo {
        instance: 1,
        age: 0,
        willingness: 3,
        fixed: false,
        name: "heron".into(),
    };
    message(origin, sequence, &info)
}

fn extension(origin: u32, kind: u8, len: usize) -> Vec<u8> {
    let mut bytes = Vec::new();
    record::flooded(NodeId(origin), 1).write(kind, &mut bytes, |out| out.extend(vec![7; len]));
    bytes
}

const NEWS: Result<Effect, DropReason> = Ok(Effect::Stored { resized: true });
const NOTHING: Result<Effect, DropReason> = Ok(Effect::None);
const FULL: Result<Effect, DropReason> = Err(DropReason::TableFull);

impl Node {
    /// The links to 4 and 5 deliver a fifth.
    fn new() -> Self {
        Self {
            lsdb: Lsdb::new(ME),
            shared: Shared::with_neighbors(&[(2, 255), (3, 255), (4, 51), (5, 51)]),
            mesh: Below(100),
            now_ms: 10_000,
        }
    }

    fn hear_as(&mut self, arrival: Arrival, mut bytes: &[u8]) -> Result<Effect, DropReason> {
        let (cx, message) = (&mut self.shared.at(ms(self.now_ms)), &mut bytes);
        (self.lsdb).handle_record(cx, arrival, &Message::parse(message).unwrap(), &self.mesh)
    }

    fn hear(&mut self, from: u32, bytes: &[u8]) -> Result<Effect, DropReason> {
        self.hear_as(arrival(from, Cast::Broadcast), bytes)
    }

    fn ends(&self, node: u32) -> Option<Vec<u32>> {
        let links = self.lsdb.database().get(NodeId(node))?.links()?;
        Some(links.iter().map(|link| link.0.0).collect())
    }

    /// Lets time pass, and gives what is sent with the milliseconds until then.
    fn run<B: Body>(&mut self, span_ms: u64) -> Vec<(u64, To, B)> {
        let mut sent = Vec::new();
        for elapsed in 0..span_ms {
            let now = ms(self.now_ms + elapsed);
            if self.lsdb.deadline() <= now {
                let cx = &mut self.shared.at(now);
                while let Some(subject) = self.lsdb.poll_outdated(cx, &self.mesh) {
                    let compose = |draft: &mut Draft| draft.push(&links(draft.sequence(), 2..4));
                    self.lsdb.publish(cx, subject, &self.mesh, compose);
                }
                self.lsdb.handle_timeout(cx, &self.mesh);
            }
            sent.extend((self.shared.sent(now).into_iter()).map(|(to, body)| (elapsed, to, body)));
        }
        self.now_ms += span_ms;
        sent
    }

    fn hear_digest(&mut self, from: u32, core: u32, ends_answer: bool) {
        let (arrival, extensions) = (arrival(from, Cast::Broadcast), 0);
        let digest = Digest { core, extensions };
        (self.lsdb).handle_digest(ms(self.now_ms), arrival, digest, ends_answer);
    }

    fn pull_times(&mut self, span_ms: u64) -> Vec<u64> {
        Vec::from_iter(self.run::<Pull>(span_ms).iter().map(|sent| sent.0))
    }

    /// The first link of each TC with which it answers the pull of `other`.
    fn answer(&mut self, other: &Self) -> Vec<u32> {
        let pull = message(3, 0, &sync::pull(other.lsdb.database(), Class::Core));
        let (now, pull) = (ms(self.now_ms), Message::parse(&mut &pull[..]).unwrap());
        let (cx, arrival) = (&mut self.shared.at(now), arrival(3, Cast::Unicast));
        (self.lsdb.handle_pull(cx, arrival, &pull, &self.mesh)).unwrap();
        let sent = self.shared.sent::<Tc>(now);
        Vec::from_iter(sent.iter().map(|(_, tc)| tc.links[0].0.0))
    }
}

#[test]
fn a_newer_edition_replaces_the_old_and_of_two_texts_under_one_number_the_greater_stays() {
    let mut node = Node::new();
    assert_eq!(node.hear(3, &tc(9, u16::MAX, 10..12)), NEWS);
    assert_eq!(node.hear(3, &tc(9, u16::MAX, 10..12)), NOTHING);
    assert_eq!(node.hear(3, &tc(9, u16::MAX - 1, 10..13)), NOTHING);
    let same_size = Ok(Effect::Stored { resized: false });
    assert_eq!(node.hear(3, &tc(9, 0, 20..22)), same_size);
    assert_eq!(node.hear(3, &tc(9, 0, 19..21)), NOTHING);
    assert_eq!(node.hear(3, &tc(9, 0, 21..23)), same_size);
    assert_eq!(node.ends(9), Some(vec![21, 22]));
    assert_eq!(node.lsdb.take_changed(), [NodeId(9)].into());
    assert_eq!(node.hear(77, &tc(8, 0, 10..12)), NOTHING, "a stranger");
}

#[test]
fn an_edition_has_eight_tcs_at_most_and_a_node_its_eight_lowest_extensions() {
    let mut node = Node::new();
    for part in 0..9 {
        let tc = message(9, part as u16, &links(0, 10 + part..11 + part));
        assert_eq!(node.hear(3, &tc), if part < 8 { NEWS } else { NOTHING });
    }
    for kind in (240..250).rev() {
        assert!(node.hear(3, &extension(9, kind, 4)) != NOTHING);
    }
    assert_eq!(node.hear(3, &extension(9, 248, 4)), NOTHING);
    let record = node.lsdb.database().get(NodeId(9)).unwrap();
    let has = |&kind: &u8| record.messages(Subject::Extension(kind)).count() == 1;
    assert!((240..250).filter(has).eq(240..248));
    assert_eq!(record.size(), 8 * 24 + 8 * 16);
    assert_eq!(node.ends(9), Some((10..18).collect()));
}

#[test]
fn addresses_belong_to_the_node_info_before_them_whichever_arrives_first() {
    let mut node = Node::new();
    let mid = |sequence| message(9, sequence, &Mid(vec![[10, 0, 0, 9].into()]));
    let announcers = |node: &Node| node.lsdb.database().announcers().count();
    for bytes in [mid(6), info(9, 5)] {
        assert_eq!(node.hear(3, &bytes), NEWS);
        assert_eq!(announcers(&node), 1);
    }
    assert_eq!(node.hear(3, &info(9, 7)), NEWS);
    assert_eq!(node.hear(3, &mid(6)), NOTHING);
    assert_eq!(announcers(&node), 0);
    let record = node.lsdb.database().get(NodeId(9)).unwrap();
    assert_eq!(record.info().unwrap().name, "heron");
}

#[test]
fn only_usable_links_to_hosts_are_read_and_a_damaged_record_is_refused() {
    let mut node = Node::new();
    let mut listed = links(0, 10..13);
    listed.links[0].0 = NodeId::ALL;
    listed.links[1].1 = Quality { lq: 0, nlq: 0 }.into();
    assert_eq!(node.hear(3, &message(9, 0, &listed)), NEWS);
    assert_eq!(node.ends(9), Some(vec![12]));
    for kind in [Kind::NodeInfo, Kind::Hna, Kind::Hna6] {
        let refused = node.hear(3, &extension(8, kind as u8, 4));
        assert_eq!(refused, Err(DropReason::Malformed));
    }
}

#[test]
fn a_flood_is_relayed_once_for_a_selector_and_only_while_it_is_under_way() {
    let mut node = Node::new();
    for origin in [8, 9] {
        assert_eq!(node.hear(3, &tc(origin, 0, 10..11)), NEWS);
    }
    assert!(node.run::<Tc>(7900).is_empty());
    for relays in [1, 0] {
        assert_eq!(node.hear(2, &tc(8, 0, 10..11)), NOTHING);
        let sent = node.run::<Tc>(50);
        assert_eq!(sent.len(), relays);
        assert!(sent.iter().all(|s| s.0 <= 6 && s.1 == To::Interface(RADIO)));
    }
    assert_eq!(node.hear(2, &tc(9, 0, 10..11)), NOTHING);
    let mut last_hop = tc(7, 0, 10..11);
    last_hop[8] = 1;
    assert_eq!(node.hear(2, &last_hop), NEWS);
    assert!(node.run::<Tc>(50).is_empty());
}

#[test]
fn a_new_selector_has_its_recent_news_relayed_and_nobody_elses() {
    let mut node = Node::new();
    for (from, origin, pause) in [(3, 7, 8000), (3, 8, 0), (4, 9, 0)] {
        assert_eq!(node.hear(from, &tc(origin, origin as u16, 10..11)), NEWS);
        node.now_ms += pause;
    }
    (node.lsdb).handle_new_selector(&mut node.shared.at(ms(node.now_ms)), NodeId(3));
    assert!(node.run::<Tc>(50).iter().map(|sent| sent.2.ansn).eq([8]));
}

#[test]
fn nothing_is_relayed_to_the_only_neighbour_and_a_first_link_is_told_of_this_node() {
    let mut node = Node::new();
    node.shared = Shared::with_neighbors(&[(2, 255)]);
    assert_eq!(node.hear(2, &tc(9, 0, 10..11)), NEWS);
    let urgent = Some(Priority::Topology);
    (node.lsdb).set_outdated(ms(node.now_ms), Subject::Links, urgent);
    assert!(node.run::<Tc>(200).iter().map(|sent| sent.0).eq([10]));
    for times in [vec![100], vec![]] {
        (node.lsdb).handle_link_changes(&node.shared.at(ms(node.now_ms)));
        assert!(node.run::<Tc>(200).iter().map(|sent| sent.0).eq(times));
    }
}

#[test]
fn an_edition_from_before_a_restart_is_outbid() {
    let mut node = Node::new();
    assert_eq!(node.hear(3, &tc(1, 500, 10..11)), Ok(Effect::Contested));
    (node.lsdb).set_outdated(ms(node.now_ms), Subject::Links, None);
    assert!(node.run::<Tc>(50).iter().map(|sent| sent.2.ansn).eq([564]));
    assert_eq!(node.hear(3, &tc(1, 500, 10..11)), NOTHING);
    assert_eq!(node.hear(2, &tc(1, 564, 2..4)), NOTHING);
    assert!(node.run::<Tc>(50).is_empty());
    assert_eq!(node.ends(1), Some(vec![2, 3]));
    assert_eq!(node.lsdb.deadline(), Time::NEVER);
    node.lsdb.handle_broadcast_sent(ms(node.now_ms), RADIO);
    assert!(node.run::<Tc>(50).is_empty());
}

#[test]
fn the_record_of_a_node_that_is_not_connected_stays_a_minute_and_is_not_in_the_digest() {
    let mut node = Node::new();
    let digest = |node: &Node| sync::digest(node.lsdb.database(), &node.mesh);
    assert_eq!(node.hear(3, &tc(9, 0, 10..11)), NEWS);
    let before = digest(&node);
    assert_eq!(node.hear(3, &tc(200, 0, 10..11)), NEWS);
    assert!(digest(&node) == before && before != Digest::default());
    for (elapsed, records) in [(59_999, 2), (60_000, 1), (600_000, 1)] {
        let cx = &mut node.shared.at(ms(node.now_ms + elapsed));
        node.lsdb.expire(cx, &node.mesh);
        assert_eq!(node.lsdb.database().len(), records);
    }
}

#[test]
fn a_full_database_takes_new_editions_and_neighbours_and_gives_up_the_unconnected() {
    let mut node = Node::new();
    node.mesh = Below(u32::MAX);
    for origin in 10..10 + 4096 {
        assert_eq!(node.hear(3, &tc(origin, 0, 10..11)), NEWS);
    }
    assert_eq!(node.hear(3, &tc(9, 0, 10..11)), FULL);
    assert_eq!(node.hear(3, &tc(3, 0, 10..11)), NEWS);
    assert_eq!(node.hear(3, &tc(10, 1, 10..12)), NEWS);
    assert_eq!(node.hear(3, &extension(10, 240, 4)), NEWS);
    let mut store_own = |origin| {
        let bytes = tc(origin, 0, 10..11);
        let message = Message::parse(&mut &bytes[..]).unwrap();
        (node.lsdb.database).store(ms(0), NodeId(origin), &message, &node.mesh)
    };
    let neighbors = (5000..7000).take_while(|&origin| store_own(origin).is_ok());
    assert_eq!(neighbors.count(), 1023);
    assert_eq!(store_own(ME.0), Ok(()));
    node.mesh = Below(20);
    assert_eq!(node.hear(3, &tc(9, 0, 10..11)), NEWS);
    assert_eq!(node.lsdb.database().len(), 13);
}

#[test]
fn extensions_may_fill_two_mib_and_routing_four() {
    let mut node = Node::new();
    node.mesh = Below(u32::MAX);
    let mut fill = |next: &dyn Fn(u32, u32) -> Vec<u8>| {
        let messages = (0..8 * 4000).map(|index| next(10 + index / 8, index % 8));
        (messages.take_while(|bytes| node.hear(3, bytes) == NEWS)).count()
    };
    let kib_of_extension = |origin, part| extension(origin, 240 + part as u8, 1012);
    let kib_of_links = |origin, part| message(origin, part as u16, &links(0, 10..136));
    assert_eq!((fill(&kib_of_extension), fill(&kib_of_links)), (2048, 2048));
    assert_eq!(node.hear(3, &extension(300, 240, 4)), FULL);
    assert_eq!(node.hear(3, &message(10, 9, &Mid(Vec::new()))), FULL);
    assert_eq!(node.hear(3, &info(10, 0)), NEWS);
    assert_eq!(node.hear(3, &tc(10, 1, 10..11)), NEWS);
    assert_eq!(node.hear(3, &tc(5000, 0, 10..11)), NEWS, "room was freed");
    node.mesh = Below(20);
    assert_eq!(node.hear(3, &extension(5000, 240, 4)), NEWS);
}

#[test]
fn an_answer_holds_what_differs_but_no_stale_record_of_an_unconnected_node() {
    let (mut node, mut asker) = (Node::new(), Node::new());
    for origin in (10..90).chain([200]) {
        let tc = tc(origin, 0, origin..origin + 1);
        assert_eq!(node.hear(3, &tc), NEWS);
        assert!([42, 200].contains(&origin) || asker.hear(3, &tc) == NEWS);
    }
    for is_news in [true, false] {
        let answer = node.answer(&asker);
        assert!(answer.contains(&42) && answer.len() <= 6, "{answer:?}");
        assert_eq!(answer.contains(&200), is_news);
        node.now_ms += 8000;
    }
}

#[test]
fn an_answer_ends_after_48_kib() {
    let mut node = Node::new();
    for origin in 10..90 {
        assert_eq!(node.hear(3, &tc(origin, 0, 10..136)), NEWS);
    }
    assert_eq!(node.answer(&Node::new()).len(), 48);
    node.shared = Shared::with_neighbors(&[]);
    assert!(node.answer(&Node::new()).is_empty(), "a stranger gets none");
}

#[test]
fn a_stranger_is_pulled_from_at_once_and_a_known_neighbour_after_a_lull() {
    let mut node = Node::new();
    assert_eq!(node.hear(2, &tc(2, 0, 10..11)), NEWS);
    node.hear_digest(3, 7, false);
    assert_eq!(node.pull_times(1000), [0]);
    assert_eq!(node.hear(2, &tc(9, 0, 10..11)), NEWS);
    node.hear_digest(2, 7, false);
    assert_eq!(node.pull_times(1000), [100]);
    node.hear_digest(2, 7, false);
    node.hear_digest(2, node.lsdb.digest().core, false);
    assert!(node.pull_times(1000).is_empty());
}

#[test]
fn pulls_that_never_settle_a_difference_slow_down_to_one_in_four_seconds() {
    let mut node = Node::new();
    assert_eq!(node.hear(3, &tc(3, 0, 10..11)), NEWS);
    let pulled = (0..2000).filter(|_| {
        node.hear_digest(3, 7, false);
        !node.pull_times(10).is_empty()
    });
    let steps = Vec::from_iter(pulled);
    let pauses = steps.windows(2).map(|pair| 10 * (pair[1] - pair[0]));
    assert!(pauses.eq([100, 200, 400, 800, 1600, 3200, 4000, 4000, 4000]));
}

#[test]
fn a_pull_is_repeated_over_a_lossy_link_if_there_is_no_better_way() {
    let mut node = Node::new();
    node.hear_digest(5, 7, false);
    assert_eq!(node.pull_times(1000), [0]);
    node.hear_digest(4, 7, false);
    assert!((node.pull_times(9000).into_iter()).eq((0..20).map(|tries| 250 * tries)));

    // An answer ends them, unless it brought news, of which more may have been lost.
    for (news, repeats) in [(None, 0), (Some(tc(9, 0, 10..11)), 1)] {
        node.hear_digest(4, 7, false);
        assert_eq!(node.pull_times(100), [0]);
        news.inspect(|tc| assert_eq!(node.hear_as(arrival(4, Cast::Unicast), tc), NEWS));
        node.hear_digest(4, 7, true);
        assert_eq!(node.pull_times(300).len(), repeats);
    }
}

#[test]
fn connected_nodes_that_have_flooded_lately_divide_the_rate_of_floods() {
    let mut node = Node::new();
    for origin in (10..22).chain(200..210) {
        assert_eq!(node.hear(3, &tc(origin, 0, 10..11)), NEWS);
    }
    assert!(node.shared.outbox.start_flood(ms(0), Priority::Topology));
    let gaps = [14_999, 15_000].map(|elapsed| {
        let cx = &mut node.shared.at(ms(node.now_ms + elapsed));
        node.lsdb.handle_new_routes(cx, &node.mesh);
        node.shared.outbox.flood_gap(Priority::Topology).as_millis()
    });
    // Twelve origins, and then the least number, three.
    assert_eq!(gaps, [2000 / 36, 500 / 36]);
}

#[test]
fn a_message_of_an_unknown_type_is_a_record_only_if_it_holds_for_ever() {
    let bytes = extension(9, 240, 4);
    let mut message = Message::parse(&mut &bytes[..]).unwrap();
    assert_eq!(Subject::of(&message), Some(Subject::Extension(240)));
    message.envelope = Envelope::direct(NodeId(9));
    assert_eq!(Subject::of(&message), None);
}
