//! Wi-Fi retry counters, which show congestion that the radio hides from UDP.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use mio::Waker;

use super::worker::Worker;
use super::{os, underlay};
use crate::base::{RateLimit, Time};
use crate::router::Router;

/// Quick enough for a detour within a second, and long enough to span many frames.
const PERIOD: Duration = Duration::from_millis(200);

/// The frames and retries so far, by interface index and neighbour.
pub(super) type Totals = BTreeMap<(u32, IpAddr), (u32, u32)>;

pub(super) struct Radios {
    /// Some drivers ask their firmware, which takes milliseconds.
    reader: Option<Worker<Vec<u32>, Totals>>,
    indexes: Vec<u32>,
    pace: RateLimit,
    last: Totals,
}

impl Radios {
    pub fn new() -> Self {
        Self {
            reader: None,
            indexes: Vec::new(),
            pace: RateLimit::new(PERIOD, 1),
            last: Totals::new(),
        }
    }

    pub fn follow(&mut self, indexes: Vec<u32>, waker: &Arc<Waker>) {
        if self.reader.is_none() && !indexes.is_empty() {
            let read = |indexes: Vec<u32>| {
                os::retry_totals(&indexes)
                    .inspect_err(|error| log::debug!("no Wi-Fi counters: {error}"))
                    .unwrap_or_default()
            };
            self.reader = Worker::spawn("radio", waker, read).ok();
        }
        self.indexes = indexes;
    }

    /// Counters are read only while data flows, so that an idle node stays idle.
    pub fn handle_data_sent(&mut self, now: Time) {
        if let Some(reader) = &self.reader
            && self.pace.allow(now)
        {
            reader.ask(self.indexes.clone());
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
