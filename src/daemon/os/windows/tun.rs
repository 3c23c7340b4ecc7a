//! The Wintun adapter.
//!
//! This uses Wintun's bindings without the `tun` crate, whose blocking read cannot be ended, so
//! that its adapter could never be replaced. The loop reads and writes Wintun's rings itself; a
//! thread only turns Wintun's event, on which the poll cannot wait, into a wake.

use std::io;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use ipnet::IpNet;
use mio::{Registry, Waker};
use ring::digest;
use wintun_bindings::{Adapter, Session, Wintun};

use super::{address, interfaces};
use crate::daemon::os::plain::{Frame, MAX_PACKET};
use crate::daemon::{DEFAULT_TUN, Error};

/// Each way: some 10 ms at a gigabit, to ride out a turn in which the loop is not scheduled.
const RING_BYTES: u32 = 1 << 20;
/// IP binds to a new adapter a moment after it appears. WireGuard waits about as long for that.
const BINDING_TRIES: usize = 100;
const BINDING_PAUSE: Duration = Duration::from_millis(50);

pub(in crate::daemon) struct Tun {
    session: Arc<Session>,
    waiter: Option<JoinHandle<()>>,
    name: String,
    index: u32,
    buffer: Vec<u8>,
}

impl Tun {
    pub fn open(
        name: Option<&str>,
        _offload: bool,
        _: &Registry,
        waker: &Arc<Waker>,
    ) -> Result<Self, Error> {
        let name = name.unwrap_or(DEFAULT_TUN);
        // Wintun would rename the other adapter.
        let present = interfaces().unwrap_or_default();
        if (present.iter()).any(|other| other.up && other.name.eq_ignore_ascii_case(name)) {
            return Err(Error::device_in_use());
        }
        let adapter = Adapter::create(&load()?, name, "ukai", Some(guid(name)));
        let adapter = adapter.map_err(|error| {
            Error::new(
                format!("cannot make the Wintun adapter: {error}"),
                "run ukai as an administrator",
            )
        })?;
        Self::start(&adapter, name, waker.clone())
            .map_err(|error| Error::system("start the Wintun adapter", error))
    }

    fn start(adapter: &Arc<Adapter>, name: &str, waker: Arc<Waker>) -> io::Result<Self> {
        let (session, index) = (
            adapter.start_session(RING_BYTES)?,
            adapter.get_adapter_index()?,
        );
        let is_bound = |ipv4| address::settings(index, ipv4).is_ok();
        for _ in (0..BINDING_TRIES).take_while(|_| !(is_bound(true) && is_bound(false))) {
            thread::sleep(BINDING_PAUSE);
        }
        address::prepare(index, true)?;
        // Where IPv6 is turned off, adding the address says so.
        let _ = address::prepare(index, false);
        let watched = session.clone();
        let wait = move || while watched.wait_read().is_ok() && waker.wake().is_ok() {};
        Ok(Self {
            waiter: Some(thread::Builder::new().name("wintun".into()).spawn(wait)?),
            name: name.to_owned(),
            buffer: vec![0; MAX_PACKET],
            session,
            index,
        })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn index(&self) -> u32 {
        self.index
    }

    pub fn offloads(&self) -> impl Iterator<Item = &'static str> {
        std::iter::empty()
    }

    pub fn add_address(&self, address: IpNet) -> io::Result<()> {
        address::add(self.index, address)
    }

    pub fn read(&mut self) -> io::Result<Frame<'_>> {
        let length = self.session.try_recv(&mut self.buffer)?;
        Ok(Frame(&self.buffer[..length]))
    }

    /// Gives the number of packets for which the ring had no room.
    pub fn write<'a>(&mut self, packets: impl Iterator<Item = &'a [u8]>) -> usize {
        // `Session::send` is shorter, but writes through a null pointer when the ring is full.
        let write = |packet: &[u8]| {
            let length = packet.len().try_into().ok()?;
            let mut slot = self.session.allocate_send_packet(length).ok()?;
            slot.bytes_mut().copy_from_slice(packet);
            self.session.send_packet(slot);
            Some(())
        };
        packets.map(write).filter(Option::is_none).count()
    }
}

/// The adapter goes with the last hold on its session, so the thread's must end first.
impl Drop for Tun {
    fn drop(&mut self) {
        if let (Ok(()), Some(waiter)) = (self.session.shutdown(), self.waiter.take()) {
            let _ = waiter.join();
        }
    }
}

/// Looks only beside the program. The usual search includes directories that others can write to.
fn load() -> Result<Wintun, Error> {
    let program = std::env::current_exe().map_err(|error| Error::system("find ukai.exe", error))?;
    let library = program.with_file_name("wintun.dll");
    // SAFETY: loading runs the library's code, and whoever can put it there can replace ukai too.
    unsafe { wintun_bindings::load_from_path(&library) }.map_err(|error| {
        Error::new(
            format!("cannot load {}: {error}", library.display()),
            "copy the wintun.dll for this processor there, from https://www.wintun.net",
        )
    })
}

/// The same at each start, so that Windows keeps the adapter's firewall profile.
pub(super) fn guid(name: &str) -> u128 {
    let digest = digest::digest(&digest::SHA256, format!("ukai {name}").as_bytes());
    u128::from_be_bytes(std::array::from_fn(|i| digest.as_ref()[i]))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_missing_library_is_named_with_its_cure() {
        let message = super::load().err().unwrap().to_string();
        assert!(message.contains(r"\wintun.dll") && message.contains("wintun.net"));
    }
}
