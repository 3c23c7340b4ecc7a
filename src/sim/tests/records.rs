//! Flooded records: types that a node does not know, and repairs by digest and pull.

use super::*;
use crate::lsdb::Subject;
use crate::wire;

/// A record of a type that no version has a meaning for.
const UNKNOWN: u8 = 250;

fn publish(mesh: &mut Mesh, node: usize, kind: u8, word: u32) {
    mesh.drive(node, |router, now| {
        (router.lsdb()).set_extension(now, kind, word.to_be_bytes().into())
    });
}

fn held(mesh: &mut Mesh, at: usize, origin: usize, kind: u8) -> Option<Vec<u8>> {
    mesh.drive(at, |router, _| {
        let record = router.lsdb().database().get(id(origin))?;
        let message = record.messages(Subject::Extension(kind)).next()?;
        Some(message.body.to_vec())
    })
}

fn count(frames: &[(Time, Frame)], kind: wire::Kind) -> usize {
    let messages = frames.iter().flat_map(|(_, frame)| frame.messages());
    messages.filter(|m| m.kind == kind as u8).count()
}

fn is_quiet(mesh: &mut Mesh) -> bool {
    let frames = mesh.record(secs(10));
    count(&frames, wire::Kind::Pull) + count(&frames, wire::Kind::ExtensionPull) == 0
}

#[test]
fn a_record_of_an_unknown_type_is_flooded_replaced_and_handed_to_newcomers() {
    let mut mesh = Mesh::new(Graph::line(6), 1);
    mesh.stop(5);
    mesh.run_for(secs(5));
    for word in [7, 3] {
        publish(&mut mesh, 0, UNKNOWN, word);
        let frames = mesh.record(millis(300));
        assert_eq!(
            held(&mut mesh, 4, 0, UNKNOWN),
            Some(vec![0, 0, 0, word as u8])
        );
        assert_eq!(count(&frames, wire::Kind::LqTc), 0);
    }
    mesh.run_for(secs(20));
    mesh.restart(5);
    mesh.run_for(secs(1));
    assert_eq!(held(&mut mesh, 5, 0, UNKNOWN), Some(vec![0, 0, 0, 3]));
    assert!(is_quiet(&mut mesh));
}

#[test]
fn a_restarted_node_withdraws_the_records_that_it_no_longer_has() {
    let mut mesh = Mesh::new(Graph::line(3), 1);
    publish(&mut mesh, 0, UNKNOWN, 7);
    mesh.run_for(secs(5));
    mesh.restart(0);
    mesh.run_for(secs(5));
    assert_eq!(held(&mut mesh, 2, 0, UNKNOWN), Some(Vec::new()));
    assert!(is_quiet(&mut mesh));
}

#[test]
fn all_nodes_keep_the_same_eight_types_of_one_origin() {
    let mut mesh = Mesh::new(Graph::line(3), 1);
    for kind in (230..242).rev() {
        publish(&mut mesh, 0, kind, 1);
        mesh.run_for(secs(1));
    }
    let kept = Vec::from_iter((230..242).filter(|&kind| held(&mut mesh, 2, 0, kind).is_some()));
    assert_eq!(kept, Vec::from_iter(230..238));
    assert!(is_quiet(&mut mesh));
}

#[test]
fn a_repair_costs_what_was_missed_and_not_what_is_stored() {
    let mut mesh = Mesh::new(Graph::grid(8, 8), 1);
    mesh.run_for(secs(30));
    mesh.cut(0, 1);
    // Node 63 misses the floods about the cut, and nobody may pull meanwhile.
    mesh.stop(63);
    mesh.start(Flow::new(0, 1, 20.0, secs(1)));
    mesh.run_for(secs(4));
    mesh.thaw(63);
    let frames = mesh.record(secs(6));
    let answers = frames.iter().filter(|(_, frame)| frame.to == Some(63));
    let tcs = count(&Vec::from_iter(answers.cloned()), wire::Kind::LqTc);
    assert!((1..=10).contains(&tcs), "{tcs} of 64 TCs");
    assert_eq!(mesh.router(63).topology(mesh.now()).links.len(), 2 * 111);
}

#[test]
fn pulls_stay_rare_while_the_mesh_never_stands_still() {
    let mut mesh = Mesh::new(Graph::grid(4, 4), 1);
    mesh.run_for(secs(10));
    let mut pulls = 0;
    for word in 0..600 {
        publish(&mut mesh, word as usize % 16, UNKNOWN, word);
        // No flood arrives, so all digests always differ.
        mesh.run_tapped(millis(100), |_, frame| {
            let is = |kind| frame.messages().any(|message| message.kind == kind);
            pulls += usize::from(is(wire::Kind::ExtensionPull as u8));
            frame.to.is_some() || !is(UNKNOWN) || is(wire::Kind::LqHello as u8)
        });
    }
    // One in four seconds from each node, once the pause has grown.
    assert!((16 * 8..=16 * 25).contains(&pulls), "{pulls}");
    mesh.run_for(secs(45));
    assert_eq!(
        held(&mut mesh, 15, 0, UNKNOWN),
        Some(592u32.to_be_bytes().into())
    );
    assert!(is_quiet(&mut mesh));
}
