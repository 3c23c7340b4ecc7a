//! What Wi-Fi drivers tell: retries, which show congestion that the radio hides from UDP, and the
//! ad-hoc cells that a radio hears.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::control::protocol::Cell;
use super::interfaces::Interface;
use super::worker::Worker;
use super::{os, underlay};
use crate::base::{RateLimit, Time};
use crate::router::Router;

/// Quick enough for a detour within a second, and long enough to span many frames.
const PERIOD: Duration = Duration::from_millis(200);

/// The frames and retries so far, by interface index and neighbour.
pub(super) type Totals = BTreeMap<(u32, IpAddr), (u32, u32)>;

/// A cell whose beacon is older than this has merged or left.
const CELL_KEPT: Duration = Duration::from_secs(10);

/// An ad-hoc cell that a radio is in, or has heard.
#[derive(Debug, PartialEq, Eq)]
#[cfg_attr(not(target_os = "linux"), allow(dead_code))]
pub(super) struct HeardCell {
    pub bssid: [u8; 6],
    pub ssid: Vec<u8>,
    pub frequency_mhz: u32,
    pub joined: bool,
    pub age: Duration,
}

pub(super) struct Radios {
    /// Some drivers ask their firmware, which takes milliseconds.
    reader: Option<Worker<Vec<u32>, Totals>>,
    /// The name of each radio, by interface index.
    names: BTreeMap<u32, String>,
    pace: RateLimit,
    last: Totals,
}

impl Radios {
    pub fn new() -> Self {
        Self {
            reader: None,
            names: BTreeMap::new(),
            pace: RateLimit::new(PERIOD, 1),
            last: Totals::new(),
        }
    }

    pub fn follow(&mut self, interfaces: &[&Interface], waker: &Arc<Waker>) {
        let radios = interfaces.iter().filter(|interface| interface.radio);
        self.names = radios.map(|i| (i.index, i.name.clone())).collect();
        if self.reader.is_none() && !self.names.is_empty() {
            let read = |indexes: Vec<u32>| {
                os::retry_totals(&indexes)
                    .inspect_err(|error| log::debug!("no Wi-Fi counters: {error}"))
                    .unwrap_or_default()
            };
            self.reader = Worker::spawn("radio", waker, read).ok();
        }
    }

    /// The ad-hoc cells that the radios are in. The kernel answers from memory, without a scan.
    pub fn cells(&self) -> Vec<Cell> {
        let cells = self.names.iter().filter_map(|(&index, name)| {
            let heard = os::ad_hoc_cells(index)
                .inspect_err(|error| log::debug!("no Wi-Fi cells for {name}: {error}"));
            joined_cell(name, &heard.ok()?)
        });
        cells.collect()
    }

    /// Counters are read only while data flows, so that an idle node stays idle.
    pub fn handle_data_sent(&mut self, now: Time) {
        if let Some(reader) = &self.reader
            && self.pace.allow(now)
        {
            reader.ask(self.names.keys().copied().collect());
        }
    }

    pub fn report(&mut self, now: Time, router: &mut Router) {
        let Some(totals) = self.reader.as_ref().and_then(Worker::take) else {
            return;
        };
        for ((index, to), frames, retries) in growth(&self.last, &totals) {
            let interface = underlay::medium_id(index, to);
            router.handle_retries(now, interface, to, frames, retries);
        }
        self.last = totals;
    }
}

fn joined_cell(interface: &str, heard: &[HeardCell]) -> Option<Cell> {
    let bssid = |cell: &HeardCell| cell.bssid.map(|byte| format!("{byte:02x}")).join(":");
    let own = heard.iter().find(|cell| cell.joined)?;
    let is_rival =
        |cell: &&HeardCell| !cell.joined && cell.ssid == own.ssid && cell.age < CELL_KEPT;
    Some(Cell {
        interface: interface.to_owned(),
        bssid: bssid(own),
        frequency_mhz: own.frequency_mhz,
        others: heard.iter().filter(is_rival).map(bssid).collect(),
    })
}

/// Totals that fell belong to a station that has associated anew, and tell nothing yet.
fn growth(before: &Totals, after: &Totals) -> impl Iterator<Item = ((u32, IpAddr), u32, u32)> {
    after.iter().filter_map(|(station, (frames, retries))| {
        let before = before.get(station)?;
        let frames = frames.checked_sub(before.0).filter(|frames| *frames > 0)?;
        Some((*station, frames, retries.checked_sub(before.1)?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_cell_of_the_same_name_that_is_still_heard_is_a_separate_one() {
        let cell = |last, ssid: &str, joined, age| HeardCell {
            bssid: [2, 0, 0, 0, 0, last],
            ssid: ssid.into(),
            frequency_mhz: 2437,
            joined,
            age: Duration::from_secs(age),
        };
        let heard = [
            cell(1, "mesh", true, 99),
            cell(2, "mesh", false, 1),
            cell(3, "other", false, 1),
            cell(4, "mesh", false, 25),
        ];
        assert_eq!(
            joined_cell("wlan0", &heard).unwrap().others,
            ["02:00:00:00:00:02"]
        );
        assert!(joined_cell("wlan0", &heard[1..]).is_none());
    }

    #[test]
    fn new_idle_and_reset_stations_report_nothing() {
        let station = |n| (1, IpAddr::from([192, 0, 2, n]));
        let totals =
            |rows: &[(u8, u32, u32)]| rows.iter().map(|r| (station(r.0), (r.1, r.2))).collect();
        let before = totals(&[(1, 10, 5), (2, 10, 5), (3, 10, 5)]);
        let after = totals(&[(1, 30, 12), (2, 10, 5), (3, 2, 0), (4, 9, 9)]);
        let grown: Vec<_> = growth(&before, &after).collect();
        assert_eq!(grown, [(station(1), 20, 7)]);
    }
}
