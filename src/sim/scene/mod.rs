//! The four scenes on which ukai is also judged in ns-3, with the same parameters and layouts.

mod stream;
mod waypoints;

use std::collections::BTreeMap;
use std::time::Duration;

use super::field::Station;
use super::flow::{FlowId, Tally};
use super::medium::{Driver, Propagation, Wifi};
use super::{Field, Flow, Link, Mesh, Point, secs};
use crate::base::Time;
use crate::router::DetourMode;
use crate::seal::Key;
use stream::Stream;
use waypoints::Waypoints;

/// Where 16 dBm fall to -82 dBm, at a loss of 26.08 dB in the first metre and an exponent of 3.
const RANGE: f64 = 250.05;
/// Metres a second. A lower bound keeps random waypoint from slowing down for ever.
pub(super) const MIN_SPEED: f64 = 0.5;
const MAX_FLOWS: usize = 10;
/// In which the last packets may still arrive.
const DRAIN: Duration = secs(1);

#[derive(Clone, Copy, Debug)]
pub(crate) enum SceneKind {
    /// All hear each other on 20 m × 20 m. Unicast has 54 Mbit/s, and broadcast 1.
    Room,
    /// Random waypoint on 1500 m × 300 m, at up to so many metres a second.
    Walk { speed: f64 },
    /// Still nodes on 700 m × 700 m, with Nakagami fading.
    Fade,
    /// Kaji and Yoshihiro's field: one flow from edge to edge, and a jammer in the middle.
    Jam { kbit_s: f64 },
}

/// Flows go from node 0 to 1, from 2 to 3 and so on, and begin 2 to 3 s before the measurement.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scene {
    pub kind: SceneKind,
    pub nodes: usize,
    /// Metres. It makes the field a square of this size, in place of the scene's own.
    pub side: Option<f64>,
    /// Metres.
    pub range: f64,
    /// Nodes start at random within this time.
    pub stagger: Duration,
    /// The time before the measurement, at least 3 s. A jammer starts when it is over.
    pub settle: Duration,
    pub measure: Duration,
    /// Of each flow, in packets of 512 bytes.
    pub load_kbit_s: f64,
    pub keyed: bool,
    /// Whether the nodes are a member network, which is sealed whatever `keyed` says.
    pub members: bool,
    pub detour: DetourMode,
    pub(super) wifi: Wifi,
}

/// What happened during the measurement. Bytes are those of whole 802.11 frames.
#[derive(Debug)]
pub(super) struct Outcome {
    /// Shares of the packets sent, from 0 to 1.
    pub delivered: f64,
    pub looped: f64,
    /// NaN if nothing arrived.
    pub mean_delay_ms: f64,
    pub broadcast_bytes_per_node_s: f64,
    /// Data, retries and acknowledgements too.
    pub air_bytes_per_node_s: f64,
    /// UDP payload of control, unicast too.
    pub control_bytes_per_node_s: f64,
    pub flows: Vec<Tally>,
    pub drops: BTreeMap<String, u64>,
}

/// A scene under way, for those who want to look inside or to interfere.
pub(super) struct Run {
    pub mesh: Mesh,
    scene: Scene,
    /// The flows of the measurement.
    flows: Vec<FlowId>,
}

impl Scene {
    pub fn new(kind: SceneKind) -> Self {
        let (nodes, load_kbit_s, rates) = match kind {
            SceneKind::Room => (50, 16.0, (54e6, 1e6)),
            SceneKind::Walk { .. } => (50, 16.0, (6e6, 6e6)),
            SceneKind::Fade => (40, 16.0, (6e6, 6e6)),
            SceneKind::Jam { .. } => (100, 300.0, (6e6, 6e6)),
        };
        Self {
            kind,
            nodes,
            side: None,
            range: RANGE,
            stagger: secs(1),
            settle: secs(30),
            measure: secs(20),
            load_kbit_s,
            keyed: true,
            members: false,
            detour: DetourMode::default(),
            wifi: Wifi {
                broadcast_rate: rates.1,
                propagation: Propagation::PathLoss {
                    fading: matches!(kind, SceneKind::Fade),
                },
                driver: Driver::Silent,
                ..Wifi::at(rates.0)
            },
        }
    }

    pub(super) fn run(&self, seed: u64) -> Outcome {
        self.settled(seed).measure()
    }

    /// Runs up to the beginning of the measurement.
    pub(super) fn settled(&self, seed: u64) -> Run {
        let mut stream = Stream::new(0, seed);
        let field = self.lay_out(&mut stream);
        let memberships = self
            .members
            .then(|| super::host::memberships(self.nodes))
            .flatten();
        let mut mesh = Mesh::configured(field.graph(Link::CLEAN), seed, |node, config| {
            config.key = self.keyed.then(|| Key::from_bytes([7; 32]));
            if let Some(membership) = memberships.as_ref().and_then(|of| of(node)) {
                config.set_membership(membership.into());
            }
            config.detour = self.detour;
        });
        mesh.use_wifi(self.wifi);
        mesh.follows_sealed = self.keyed;
        if let SceneKind::Walk { speed } = self.kind {
            mesh.set_walking(Waypoints::new(
                field,
                self.corner(),
                MIN_SPEED..=speed,
                seed,
            ));
        }
        (0..mesh.nodes.len()).for_each(|node| mesh.stop(node));
        let mut span = |least, most| Duration::from_secs_f64(stream.uniform(least, most));
        for node in 0..self.nodes {
            mesh.boot_at(node, Time::ZERO + span(0.0, self.stagger.as_secs_f64()));
        }

        let count = match self.kind {
            SceneKind::Jam { .. } => 1,
            _ => MAX_FLOWS.min(self.nodes / 2),
        };
        let start = |index: usize| {
            let lead = span(2.0, 3.0);
            let early = Flow::at_rate(2 * index, 2 * index + 1, self.load_kbit_s, lead);
            let begins = Time::ZERO + self.settle.saturating_sub(lead);
            mesh.start_at(early, begins);
            // The measured packets keep the beat of the early ones.
            let beat = early.offset((lead.as_secs_f64() * early.per_second).ceil() as usize);
            let lasts = (lead + self.measure).saturating_sub(beat);
            mesh.start_at(Flow { lasts, ..early }, begins + beat)
        };
        let flows = (0..count).map(start).collect();
        mesh.run_for(self.settle);
        let scene = *self;
        Run { mesh, scene, flows }
    }

    /// Where the nodes start. A jammer comes after them.
    pub(super) fn field(&self, seed: u64) -> Field {
        self.lay_out(&mut Stream::new(0, seed))
    }

    fn corner(&self) -> Point {
        let (x, y) = match self.kind {
            SceneKind::Room => (20.0, 20.0),
            SceneKind::Walk { .. } => (1500.0, 300.0),
            SceneKind::Fade => (700.0, 700.0),
            // The paper's density, of 100 nodes on 1200 m × 1200 m.
            SceneKind::Jam { .. } => [120.0 * (self.nodes as f64).sqrt(); 2].into(),
        };
        let (x, y) = self.side.map_or((x, y), |side| (side, side));
        Point { x, y }
    }

    fn lay_out(&self, stream: &mut Stream) -> Field {
        let corner = self.corner();
        let place = |_| Point {
            y: stream.uniform(0.0, corner.y),
            x: stream.uniform(0.0, corner.x),
        };
        let mut places = Vec::from_iter((0..self.nodes).map(place));
        if let SceneKind::Jam { .. } = self.kind {
            let y = corner.y / 2.0;
            let [source, sink, jammer] = [0.0, corner.x, corner.x / 2.0].map(|x| Point { x, y });
            places[..2].copy_from_slice(&[source, sink]);
            places.push(jammer);
        }
        let station = |at| Station {
            at,
            range: self.range,
        };
        Field {
            side: corner.x,
            stations: places.into_iter().map(station).collect(),
        }
    }
}

impl Run {
    pub fn measure(&mut self) -> Outcome {
        let Self { mesh, scene, flows } = self;
        if let SceneKind::Jam { kbit_s } = scene.kind
            && kbit_s > 0.0
        {
            mesh.jam(Flow::at_rate(scene.nodes, 0, kbit_s, scene.measure + DRAIN));
        }
        let (before, mut earlier_drops) = (mesh.on_air(), mesh.drops());
        let control_before = mesh.traffic.control_bytes;
        mesh.run_for(scene.measure);
        let (after, control) = (mesh.on_air(), mesh.traffic.control_bytes - control_before);
        mesh.run_for(DRAIN);

        let mut drops = mesh.drops();
        drops.retain(|reason, count| {
            *count -= earlier_drops.remove(reason).unwrap_or(0);
            *count > 0
        });
        let flows = Vec::from_iter(flows.iter().map(|&flow| mesh.tally(flow)));
        let sum = |of: fn(&Tally) -> f64| flows.iter().map(of).sum::<f64>();
        let (sent, delivered) = (sum(|f| f.sent as f64), sum(|f| f.delivered as f64));
        let node_seconds = scene.nodes as f64 * scene.measure.as_secs_f64();
        Outcome {
            delivered: delivered / sent,
            looped: sum(|f| f.looped as f64) / sent,
            mean_delay_ms: sum(|f| 1e3 * f.mean_delay.as_secs_f64() * f.delivered as f64)
                / delivered,
            broadcast_bytes_per_node_s: (after.broadcast_bytes - before.broadcast_bytes) as f64
                / node_seconds,
            air_bytes_per_node_s: (after.bytes - before.bytes) as f64 / node_seconds,
            control_bytes_per_node_s: control as f64 / node_seconds,
            flows,
            drops,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::field::Movement as _;

    /// The places are those that ns-3 3.37 printed for its run 3, at the start and after 50 s.
    #[test]
    fn walkers_start_and_go_where_they_do_in_ns3() {
        let scene = Scene::new(SceneKind::Walk { speed: 20.0 });
        let mut walk = Waypoints::new(scene.field(3), scene.corner(), MIN_SPEED..=20.0, 3);
        let graphs = Vec::from_iter((0..=500).map(|_| walk.step()));
        for (step, node, x, y) in [
            (0, 0, 365.277, 280.638),
            (0, 49, 945.69, 260.964),
            (500, 0, 381.382, 32.670),
            (500, 49, 933.436, 191.741),
        ] {
            let at = graphs[step].stations[node].at;
            assert!(at.distance(Point { x, y }) < 0.01, "{step}, {node}: {at:?}");
        }
    }
}
