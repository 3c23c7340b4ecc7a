//! Whole meshes in the radio scenes.

use super::*;
use crate::sim::scene::{Scene, SceneKind};

fn brief(kind: SceneKind, nodes: usize) -> Scene {
    Scene {
        nodes,
        settle: secs(10),
        measure: secs(5),
        ..Scene::new(kind)
    }
}

#[test]
fn a_small_room_delivers_everything_and_its_sealed_packets_are_followed() {
    let outcome = brief(SceneKind::Room, 6).run(1);
    assert_eq!(outcome.delivered, 1.0, "{outcome:?}");
    for (index, flow) in outcome.flows.iter().enumerate() {
        assert!((19..=20).contains(&flow.sent), "{flow:?}");
        assert_eq!(flow.paths[&vec![2 * index, 2 * index + 1]], flow.sent);
    }
    // Each packet crosses the air once, and three flows of 2,000 B/s are spread over six nodes.
    let unicast = outcome.air_bytes_per_node_s - outcome.broadcast_bytes_per_node_s;
    assert!((1000.0..2500.0).contains(&unicast), "{outcome:?}");
}

/// Four nodes stand 240 m apart at most, so the flow has one hop and all are within the jammer's range.
#[test]
fn a_jammer_takes_air_from_a_flow_and_is_not_counted_as_control() {
    let run = |kbit_s| {
        let scene = Scene {
            load_kbit_s: 3000.0,
            ..brief(SceneKind::Jam { kbit_s }, 4)
        };
        scene.run(1)
    };
    let (calm, jammed) = (run(0.0), run(6000.0));
    assert!(calm.delivered > 0.99, "{calm:?}");
    assert!(jammed.delivered < 0.8, "{jammed:?}");
    assert!(jammed.broadcast_bytes_per_node_s < 20_000.0, "{jammed:?}");
}

#[test]
fn a_flow_gets_round_a_jammer_of_4_mbit_s() {
    let scene = Scene {
        measure: secs(10),
        ..Scene::new(SceneKind::Jam { kbit_s: 4000.0 })
    };
    let outcomes = [1, 2, 3].map(|seed| scene.run(seed));
    let delivered = outcomes.each_ref().map(|outcome| outcome.delivered);
    assert!(delivered.iter().sum::<f64>() >= 3.0 * 0.95, "{delivered:?}");
    for outcome in outcomes {
        assert!(outcome.broadcast_bytes_per_node_s < 600.0, "{outcome:?}");
        assert!(!outcome.drops.contains_key("ttl_exceeded"), "{outcome:?}");
    }
}
