//! DNS over UDP and TCP on a loopback address. No call here blocks, and each does bounded work.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use mio::net::{TcpListener, TcpStream, UdpSocket};
use mio::{Interest, Registry};

use super::zone::MAX_QUERY;
use crate::base::Time;
use crate::daemon::token;

/// Datagrams that are answered between two rounds of forwarding.
const DATAGRAMS_PER_TURN: usize = 16;
/// Bytes that are read from a TCP client between two rounds of forwarding: a few queries.
const BYTES_PER_TURN: usize = 256;
/// When one more comes the oldest goes, so idle clients cannot lock others out.
const MAX_CLIENTS: usize = 16;
/// How long a TCP client may go without a whole query (RFC 7766 §6.2.3).
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

pub(super) struct Server {
    pub address: IpAddr,
    registry: Registry,
    udp: UdpSocket,
    tcp: TcpListener,
    /// Oldest first.
    clients: Vec<Client>,
    /// Whether a socket may have something to read.
    pub ready: bool,
}

struct Client {
    stream: TcpStream,
    /// The start of the next query, with its two bytes of length.
    input: Vec<u8>,
    deadline: Time,
}

impl Server {
    pub fn bind(address: SocketAddr, registry: &Registry) -> io::Result<Self> {
        let mut udp = UdpSocket::bind(address)?;
        let mut tcp = TcpListener::bind(address)?;
        registry.register(&mut udp, token::DNS, Interest::READABLE)?;
        registry.register(&mut tcp, token::DNS, Interest::READABLE)?;
        Ok(Self {
            address: address.ip(),
            registry: registry.try_clone()?,
            udp,
            tcp,
            clients: Vec::new(),
            ready: true,
        })
    }

    /// `respond` gives the response to a query, if it is to have one.
    pub fn serve(&mut self, now: Time, mut respond: impl FnMut(&[u8]) -> Option<Vec<u8>>) {
        self.clients.retain(|client| now < client.deadline);
        if !self.ready {
            return;
        }
        self.ready = self.serve_datagrams(&mut respond) | self.accept(now).is_ok();
        self.clients
            .retain_mut(|client| match client.serve(now, &mut respond) {
                Ok(more) => {
                    self.ready |= more;
                    true
                }
                Err(_) => false,
            });
    }

    /// Tells whether more may be waiting.
    fn serve_datagrams(&self, mut respond: impl FnMut(&[u8]) -> Option<Vec<u8>>) -> bool {
        let mut query = [0; MAX_QUERY as usize];
        for _ in 0..DATAGRAMS_PER_TURN {
            match self.udp.recv_from(&mut query) {
                Ok((length, from)) => {
                    if let Some(response) = respond(&query[..length]) {
                        // A client that misses its response asks again.
                        let _ = self.udp.send_to(&response, from);
                    }
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return false,
                // Windows reports here an overlong datagram, or that an earlier client has left.
                Err(_) => {}
            }
        }
        true
    }

    fn accept(&mut self, now: Time) -> io::Result<()> {
        let (mut stream, _) = self.tcp.accept()?;
        (self.registry).register(&mut stream, token::DNS, Interest::READABLE)?;
        if self.clients.len() >= MAX_CLIENTS {
            self.clients.remove(0);
        }
        self.clients.push(Client {
            stream,
            input: Vec::new(),
            deadline: now + IDLE_TIMEOUT,
        });
        Ok(())
    }
}

impl Client {
    /// Tells whether more may be waiting. An error ends the connection.
    fn serve(
        &mut self,
        now: Time,
        mut respond: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> io::Result<bool> {
        let mut bytes = [0; BYTES_PER_TURN];
        match self.stream.read(&mut bytes) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(length) => self.input.extend(&bytes[..length]),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error),
        }
        while let Some((&length, rest)) = self.input.split_first_chunk() {
            let length = u16::from_be_bytes(length);
            if length > MAX_QUERY {
                return Err(ErrorKind::InvalidData.into());
            }
            let Some((query, next)) = rest.split_at_checked(length.into()) else {
                break;
            };
            let response = respond(query).ok_or(ErrorKind::InvalidData)?;
            let prefix = (response.len() as u16).to_be_bytes();
            // The kernel holds hundreds of responses. A client that lets them pile up is dropped.
            self.stream.write_all(&[&prefix, &response[..]].concat())?;
            (self.input, self.deadline) = (next.to_vec(), now + IDLE_TIMEOUT);
        }
        Ok(true)
    }
}
