//! Suzuki and Sato's experiment: do support groups deliver more than plain ODMRP as nodes move?

use std::net::Ipv4Addr;
use std::ops::Range;
use std::time::Duration;

use serde::Serialize;
use strum::VariantArray;

use super::{Case, Experiment, Quantity, Sample, within};
use crate::odmrp::{MAX_INTERVAL, MIN_INTERVAL, Method, Settings};
use crate::sim::field::{STEP, Walk};
use crate::sim::medium::{Frame, Kind, Wifi};
use crate::sim::{Field, Flow, Link, Mesh, host, millis, secs};
use crate::wire::control::Packet;
use crate::wire::{self, Header};

const INTERVAL: Quantity = Quantity::new("query_interval_s", "query interval (s)", 1);
const SPEED: Quantity = Quantity::new("speed_km_h", "mean speed (km/h)", 0);
const GROUP: Ipv4Addr = Ipv4Addr::new(239, 1, 2, 3);
const SENDERS: Range<usize> = 0..2;
const MEMBERS: Range<usize> = 2..7;
const PACKETS_PER_SECOND: f64 = 10.0;
/// The paper's nodes when it varies the interval, and when it varies the speed.
const NODES: [usize; 2] = [30, 25];
/// The paper's speed while it varies the interval.
const STROLL_KM_H: f64 = 10.0;
/// The paper's 10 ms on the air and 10 ms in each node.
const LINK: Link = Link {
    delay: millis(20),
    ..Link::CLEAN
};
/// The mean of the time in each node, on a radio.
const PROCESSING: Duration = millis(10);
const WARM_UP: Duration = secs(10);
/// In which the last packets may still arrive.
const DRAIN: Duration = secs(1);

#[derive(Debug, Serialize, clap::Args)]
pub(crate) struct Odmrp {
    /// The paper's size: 100,000 simulated seconds for each point, as 100 runs
    #[arg(long)]
    full: bool,
    /// The times between queries to try, at 10 km/h
    #[arg(long = "intervals", value_name = "SECONDS,...", value_delimiter = ',', default_value = "0.5,1.5,3,6,10", value_parser = within(MIN_INTERVAL.as_secs_f64(), MAX_INTERVAL.as_secs_f64()))]
    intervals_s: Vec<f64>,
    /// The mean speeds to try, with ukai's own query interval
    #[arg(long = "speeds", value_name = "KM/H,...", value_delimiter = ',', default_value = "1,10,20,40,80", value_parser = within(0.0, 300.0))]
    speeds_km_h: Vec<f64>,
    /// Nodes in the field [default: 30 against the interval, 25 against the speed]
    #[arg(long, value_name = "N", value_parser = within(MEMBERS.end, 300))]
    nodes: Option<usize>,
    /// The side of the square field
    #[arg(long = "side", value_name = "METRES", default_value = "1000", value_parser = within(1.0, 100_000.0))]
    side_m: f64,
    /// How far a radio is heard
    #[arg(long = "range", value_name = "METRES", default_value = "200", value_parser = within(1.0, 100_000.0))]
    range_m: f64,
    /// Share one 802.11 channel of this bit rate, instead of the paper's links of 20 ms
    #[arg(long = "radio-rate", value_name = "MBIT/S", value_parser = within(1.0, 54.0))]
    radio_rate_mbit_s: Option<f64>,
    /// Simulated seconds of traffic in each run
    #[arg(long = "duration", value_name = "SECONDS", default_value = "60", default_value_if("full", "true", "1000"), value_parser = within(1_u64, 7200))]
    duration_s: u64,
}

pub(crate) struct Setting {
    multicast: Settings,
    nodes: usize,
    speed_km_h: f64,
}

impl Odmrp {
    fn mesh(&self, setting: &Setting, seed: u64) -> Mesh {
        let ranges = self.range_m..=self.range_m;
        let field = Field::random(setting.nodes, self.side_m, ranges, seed);
        let mut mesh = Mesh::configured(field.graph(LINK), seed, |_, config| {
            config.multicast = setting.multicast;
        });
        if let Some(rate) = self.radio_rate_mbit_s {
            mesh.use_wifi(Wifi {
                latency: 2 * PROCESSING,
                ..Wifi::on_field(rate * 1e6)
            });
        }
        mesh.set_walking(Walk::new(field, LINK, setting.speed_km_h / 3.6, seed));
        for member in MEMBERS {
            mesh.send(member, &host::report(member, GROUP, true));
        }
        mesh.run_for(WARM_UP);
        mesh
    }
}

impl Experiment for Odmrp {
    type Setting = Setting;
    const NAME: &str = "odmrp";
    const TITLE: &str = "Two senders and five members on the move";
    const MEASURES: &[Quantity] = &[
        Quantity::new("reachable_delivery_percent", "delivery of reachable (%)", 1),
        Quantity::new("transmissions_per_packet", "transmissions a packet", 2),
        Quantity::new("control_per_packet", "of them control", 2),
        Quantity::new("delivery_percent", "delivery of all (%)", 1),
    ];
    const PLOTTED: usize = 2;

    fn runs(&self) -> u32 {
        if self.full { 100 } else { 10 }
    }

    fn cases(&self) -> Vec<Case<Setting>> {
        let [more, fewer] = NODES.map(|nodes| self.nodes.unwrap_or(nodes));
        let usual = Settings::default().query_interval;
        let intervals = (self.intervals_s.iter()).map(|&s| {
            (
                (&INTERVAL, s),
                more,
                Duration::from_secs_f64(s),
                STROLL_KM_H,
            )
        });
        let speeds = (self.speeds_km_h.iter()).map(|&v| ((&SPEED, v), fewer, usual, v));
        let methods = |(x, nodes, query_interval, speed_km_h)| {
            Method::VARIANTS.iter().map(move |&method| Case {
                series: method.to_string(),
                x: Some(x),
                setting: Setting {
                    multicast: Settings {
                        method,
                        query_interval,
                    },
                    nodes,
                    speed_km_h,
                },
            })
        };
        intervals.chain(speeds).flat_map(methods).collect()
    }

    fn run(&self, setting: &Setting, seed: u64) -> Sample {
        let (mut mesh, lasts) = (self.mesh(setting, seed), secs(self.duration_s));
        let flow = |sender| Flow {
            to: GROUP,
            ..Flow::new(sender, sender, PACKETS_PER_SECOND, lasts)
        };
        // Senders in step would collide at every packet.
        let start = |sender| {
            let phase = flow(sender).offset(sender) / SENDERS.len() as u32;
            mesh.start_at(flow(sender), mesh.now() + phase)
        };
        let flows = Vec::from_iter(SENDERS.map(start));

        let (mut control, mut reachable) = (0_u64, 0.0);
        let end = mesh.now() + lasts;
        while mesh.now() < end {
            for sender in SENDERS {
                let hops = mesh.graph.search(sender, |_, _| 1.0);
                let members = hops[MEMBERS].iter().filter(|hops| hops.is_finite());
                reachable += members.count() as f64 * PACKETS_PER_SECOND * STEP.as_secs_f64();
            }
            mesh.run_tapped(STEP, |_, frame| {
                control += u64::from(is_about_groups(frame));
                true
            });
            for member in MEMBERS {
                if !mesh.received(member).is_empty() {
                    mesh.send(member, &host::report(member, GROUP, true));
                }
            }
        }
        mesh.run_for(DRAIN);

        let (mut sent, mut data, mut delivered) = (0.0, 0.0, 0.0);
        for flow in flows {
            let tally = mesh.tally_at(flow, MEMBERS.start);
            (sent, data) = (sent + tally.sent as f64, data + tally.transmissions as f64);
            let arrived = MEMBERS.map(|member| mesh.tally_at(flow, member).delivered);
            delivered += arrived.sum::<u64>() as f64;
        }
        Sample {
            values: vec![
                100.0 * delivered / reachable,
                (data + control as f64) / sent,
                control as f64 / sent,
                100.0 * delivered / (sent * MEMBERS.len() as f64),
            ],
            drops: mesh.drops(),
        }
    }
}

/// Whether a frame has a message of ODMRP's, beside whatever else.
pub(in crate::sim) fn is_about_groups(frame: &Frame) -> bool {
    let ours = wire::Kind::JoinQuery as u8..=wire::Kind::Brake as u8;
    let packet = |(_, len)| Packet::parse(&frame.bytes[len..]).ok();
    frame.kind == Kind::Control
        && (Header::parse(&frame.bytes).ok().and_then(packet)).is_some_and(|packet| {
            packet
                .messages()
                .any(|message| ours.contains(&message.kind))
        })
}
