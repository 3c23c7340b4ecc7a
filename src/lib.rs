//! A userspace mesh router. [`Router`] is the whole protocol with no I/O in it, so a program can
//! run it over any transport and by any clock.
//!
//! # Example
//!
//! Two routers find each other in virtual time, and one sends the other a packet. A real driver
//! has a UDP socket in place of `carry`, and sleeps until [`Router::poll_timeout`].
//!
//! ```
//! use std::{net::SocketAddr, time::Duration};
//! use ukai::{Config, InterfaceId, Key, Router, Time};
//!
//! const RADIO: InterfaceId = InterfaceId(0);
//!
//! /// Runs the sender's timers, and hands the receiver all that it has to send.
//! fn carry(now: Time, sender: &mut Router, from: SocketAddr, receiver: &mut Router) {
//!     if sender.poll_timeout() <= now {
//!         sender.handle_timeout(now);
//!     }
//!     while let Some(transmit) = sender.poll_transmit(now) {
//!         for datagram in transmit.bytes.chunks(transmit.segment_size) {
//!             receiver.handle_datagram(now, RADIO, from, &mut datagram.to_vec());
//!         }
//!     }
//! }
//!
//! // Outside an example, the key and each seed must come from a secure random source.
//! let key = Key::from_bytes([7; 32]);
//! let mut now = Time::ZERO;
//! let mut a = Router::new(Config::new("10.157.0.1".parse()?, 16)?.with_key(key.clone()), [1; 32], now);
//! let mut b = Router::new(Config::new("10.157.0.2".parse()?, 16)?.with_key(key), [2; 32], now);
//! a.add_interface(now, RADIO, "radio", 1472);
//! b.add_interface(now, RADIO, "radio", 1472);
//! let (at_a, at_b) = ("192.0.2.1:6081".parse()?, "192.0.2.2:6081".parse()?);
//!
//! while now < Time::ZERO + Duration::from_secs(1) {
//!     carry(now, &mut a, at_a, &mut b);
//!     carry(now, &mut b, at_b, &mut a);
//!     now += Duration::from_millis(1);
//! }
//!
//! // Any IP packet will do, such as one read from a TUN device.
//! let mut packet = Vec::new();
//! etherparse::PacketBuilder::ipv4([10, 157, 0, 1], [10, 157, 0, 2], 64)
//!     .udp(5000, 5000)
//!     .write(&mut packet, b"hello")?;
//! a.handle_packet(now, &packet);
//! carry(now, &mut a, at_a, &mut b);
//! assert_eq!(b.poll_packets().next(), Some(&packet[..]));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod airtime;
mod base;
#[doc(hidden)]
pub mod cli;
mod context;
mod daemon;
mod datapath;
mod detour;
#[cfg(fuzzing)]
#[path = "../fuzz/harness/mod.rs"]
pub mod fuzzing;
mod lbsr;
mod link;
mod lsdb;
mod members;
mod odmrp;
mod olsr;

mod router;
mod seal;
#[cfg(feature = "sim")]
mod sim;
mod wire;

pub use base::{InterfaceId, Time};
pub use datapath::Packets;
pub use router::{Config, ConfigError, Router, Transmit};
pub use seal::Key;
