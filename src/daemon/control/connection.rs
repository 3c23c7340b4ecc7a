//! One client of the control socket or of the metrics port. No call here blocks.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Duration;

use crate::base::Time;

/// The time to ask and to read the answer. A capture has no limit.
const TIMEOUT: Duration = Duration::from_secs(10);
/// What a capture may lag by before records are left out: over 100 ms at 250 Mbit/s.
const MAX_LAG: usize = 4 << 20;

pub(super) trait Stream: Read + Write {}

impl<T: Read + Write> Stream for T {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    /// On the control socket, as the daemon's own user or as root.
    Owner,
    /// On the control socket, as anyone else.
    OtherUser,
    Http,
}

/// Names a client that waits for the answer to a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::daemon) struct Ticket(pub u64);

enum Phase {
    Asking(Vec<u8>),
    Answering,
    /// The daemon has yet to give its last answer to a command.
    Waiting(Ticket),
    Capturing {
        missed: u64,
    },
}

pub(super) struct Connection {
    pub kind: Kind,
    stream: Box<dyn Stream>,
    phase: Phase,
    output: VecDeque<u8>,
    deadline: Time,
}

impl Connection {
    pub fn new(now: Time, kind: Kind, stream: Box<dyn Stream>) -> Self {
        Self {
            kind,
            stream,
            phase: Phase::Asking(Vec::new()),
            output: VecDeque::new(),
            deadline: now + TIMEOUT,
        }
    }

    /// What the client has asked so far, up to `limit` bytes. `None` once it has its answer.
    pub fn read(&mut self, limit: usize) -> io::Result<Option<&[u8]>> {
        let (request, room) = match &mut self.phase {
            Phase::Asking(request) => {
                let room = limit.saturating_sub(request.len());
                (request, room)
            }
            Phase::Answering => return Ok(None),
            // Such a client says no more, so whatever can be read is its leaving.
            Phase::Waiting(_) | Phase::Capturing { .. } => {
                return match self.stream.read(&mut [0]) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
                    _ => Err(ErrorKind::UnexpectedEof.into()),
                };
            }
        };
        match (&mut self.stream).take(room as u64).read_to_end(request) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            Ok(_) if request.is_empty() => Err(ErrorKind::UnexpectedEof.into()),
            _ => Ok(Some(request)),
        }
    }

    pub fn answer(&mut self, bytes: Vec<u8>) {
        (self.phase, self.output) = (Phase::Answering, bytes.into());
    }

    pub fn start_capture(&mut self, preamble: Vec<u8>) {
        (self.phase, self.output) = (Phase::Capturing { missed: 0 }, preamble.into());
        self.deadline = Time::NEVER;
    }

    pub fn start_waiting(&mut self, ticket: Ticket) {
        (self.phase, self.deadline) = (Phase::Waiting(ticket), Time::NEVER);
    }

    pub fn ticket(&self) -> Option<Ticket> {
        match self.phase {
            Phase::Waiting(ticket) => Some(ticket),
            _ => None,
        }
    }

    /// Adds an answer for a client that waits.
    pub fn push_answer(&mut self, bytes: Vec<u8>, is_last: bool) {
        self.output.extend(bytes);
        if is_last {
            self.phase = Phase::Answering;
        }
    }

    pub fn is_capturing(&self) -> bool {
        matches!(self.phase, Phase::Capturing { .. })
    }

    pub fn push_record(&mut self, record: &[u8]) {
        match &mut self.phase {
            Phase::Capturing { missed } if self.output.len() >= MAX_LAG => *missed += 1,
            Phase::Capturing { .. } => self.output.extend(record),
            Phase::Asking(_) | Phase::Answering | Phase::Waiting(_) => {}
        }
    }

    /// Writes what the client will take, and tells whether the connection is to stay.
    pub fn flush(&mut self, now: Time) -> bool {
        while !self.output.is_empty() {
            match self.stream.write(self.output.as_slices().0) {
                Ok(written @ 1..) => drop(self.output.drain(..written)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => return now < self.deadline,
                _ => return false,
            }
        }
        now < self.deadline && !matches!(self.phase, Phase::Answering)
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        if let Phase::Capturing {
            missed: missed @ 1..,
        } = self.phase
        {
            log::warn!("a capture missed {missed} datagrams because its reader was too slow");
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A client that neither sends nor reads.
    struct Stuck;

    impl Read for Stuck {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(ErrorKind::WouldBlock.into())
        }
    }

    impl Write for Stuck {
        fn write(&mut self, _: &[u8]) -> io::Result<usize> {
            Err(ErrorKind::WouldBlock.into())
        }

        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }

    #[test]
    fn a_stuck_client_is_dropped_in_time() {
        let mut connection = Connection::new(Time::ZERO, Kind::OtherUser, Box::new(Stuck));
        assert_eq!(connection.read(9).unwrap(), Some(&[][..]));
        connection.answer(vec![0; 9]);
        assert!(connection.flush(Time::ZERO));
        assert!(!connection.flush(Time::ZERO + TIMEOUT));
    }

    #[test]
    fn a_stuck_capture_stays_and_misses_whole_records() {
        let mut connection = Connection::new(Time::ZERO, Kind::Owner, Box::new(Stuck));
        connection.start_capture(Vec::new());
        for _ in 0..10_000 {
            connection.push_record(&[0; 1000]);
        }
        assert!(connection.flush(Time::ZERO + TIMEOUT));
        assert_eq!(connection.output.len(), MAX_LAG.next_multiple_of(1000));
    }
}
