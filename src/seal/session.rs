//! A sender that has answered a challenge.

use std::net::SocketAddr;
use std::time::Duration;

use arrayvec::ArrayVec;

use super::cipher::{Cipher, EPOCH, Secret};
use super::window::Window;
use crate::base::{DropReason, InterfaceId, NodeId, Time};
use crate::wire::seal::Sealed;

/// Longer than an access point holds a broadcast for sleeping stations.
const ECHO_TIME: Duration = Duration::from_millis(500);

/// A control broadcast of late. A laptop that is on one LAN by cable and by Wi-Fi hears it twice,
/// and must count it on both links.
struct Echo {
    count: u64,
    until: Time,
    heard_on: ArrayVec<InterfaceId, 4>,
}

pub(super) struct Session {
    /// For even and odd epochs, so that stragglers at a turnover cost no derivation.
    ciphers: [Option<Cipher>; 2],
    /// Control overtakes data, and broadcasts take other queues and interfaces than unicast, so
    /// each of the four kinds has a window. The tag covers the bits that choose it.
    windows: [Window; 4],
    echoes: ArrayVec<Echo, 16>,
    /// Where it has answered as a peer, the oldest first. A host has a few addresses at most, and
    /// a NAT uses one at a time.
    addresses: ArrayVec<SocketAddr, 8>,
}

impl Session {
    /// Datagrams with a count below `floor` are refused.
    pub fn starting_at(floor: u64) -> Self {
        Self {
            ciphers: [None, None],
            windows: std::array::from_fn(|_| Window::starting_at(floor)),
            echoes: ArrayVec::new(),
            addresses: ArrayVec::new(),
        }
    }

    pub fn is_at(&self, address: SocketAddr) -> bool {
        self.addresses.contains(&address)
    }

    pub fn add_address(&mut self, address: SocketAddr) {
        if self.addresses.is_full() {
            self.addresses.remove(0);
        }
        self.addresses.push(address);
    }

    /// The windows start afresh too: nothing was ever accepted under the new key, and a holder of
    /// the old one may have forged counts to spoil them.
    pub fn rekey(&mut self) {
        (self.ciphers, self.windows) = Default::default();
        self.echoes.clear();
    }

    pub fn open(
        &mut self,
        now: Time,
        secret: &Secret,
        (interface, to): (InterfaceId, NodeId),
        sealed: &mut Sealed<'_>,
    ) -> Result<(), DropReason> {
        if !self.decrypt(secret, to, sealed) {
            return Err(DropReason::Altered);
        }
        let (count, to_all, control) =
            (sealed.label.count, sealed.label.to_all, sealed.is_control());
        let window = &mut self.windows[2 * usize::from(to_all) + usize::from(control)];
        if !window.is_new(count) {
            let echo = self.is_echo(now, count, interface);
            return echo.then_some(()).ok_or(DropReason::Replayed);
        }
        window.insert(count);
        if to_all && control {
            if self.echoes.is_full() {
                self.echoes.remove(0);
            }
            self.echoes.push(Echo {
                count,
                until: now + ECHO_TIME,
                heard_on: ArrayVec::from_iter([interface]),
            });
        }
        Ok(())
    }

    /// A new key is kept only once a datagram has borne it out.
    fn decrypt(&mut self, secret: &Secret, to: NodeId, sealed: &mut Sealed<'_>) -> bool {
        let label = sealed.label;
        let slot = &mut self.ciphers[(label.count / EPOCH % 2) as usize];
        if let Some(cipher) = slot.as_ref().filter(|cipher| cipher.covers(label.count)) {
            return cipher.decrypt(sealed, to);
        }
        let cipher = secret.cipher(label.session, label.count);
        let authentic = cipher.decrypt(sealed, to);
        if authentic {
            *slot = Some(cipher);
        }
        authentic
    }

    fn is_echo(&mut self, now: Time, count: u64, interface: InterfaceId) -> bool {
        let mut recent = self.echoes.iter_mut().filter(|echo| now < echo.until);
        recent.find(|echo| echo.count == count).is_some_and(|echo| {
            !echo.heard_on.contains(&interface) && echo.heard_on.try_push(interface).is_ok()
        })
    }
}
