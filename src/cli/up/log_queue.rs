//! A log that never holds up the loop. On Windows, a write to the console waits for as long as
//! text is selected in it.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

/// Lines that wait beyond this many are left out.
const MAX_LINES: usize = 1024;
/// How long the end of the program waits for the last lines.
const DRAIN: Duration = Duration::from_secs(1);

/// `None` ends the writing thread.
pub(super) struct LogQueue(SyncSender<Option<Vec<u8>>>);

/// Lets the queued lines out when it is dropped.
pub(super) struct Drain {
    lines: SyncSender<Option<Vec<u8>>>,
    ended: Receiver<()>,
}

impl LogQueue {
    pub fn spawn(mut out: impl Write + Send + 'static) -> io::Result<(Self, Drain)> {
        let (lines, queue) = mpsc::sync_channel::<Option<Vec<u8>>>(MAX_LINES);
        let (running, ended) = mpsc::channel();
        std::thread::Builder::new()
            .name("log".into())
            .spawn(move || {
                let _running = running;
                queue
                    .iter()
                    .map_while(|line| line)
                    .try_for_each(|line| out.write_all(&line))
            })?;
        Ok((Self(lines.clone()), Drain { lines, ended }))
    }
}

impl Write for LogQueue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let _ = self.0.try_send(Some(line.to_vec()));
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for Drain {
    fn drop(&mut self) {
        let _ = self.lines.try_send(None);
        let _ = self.ended.recv_timeout(DRAIN);
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn a_blocked_console_costs_lines_and_no_waiting() {
        let (mut console, out) = io::pipe().unwrap();
        let (mut log, drain) = LogQueue::spawn(out).unwrap();
        for _ in 0..10 * MAX_LINES {
            log.write_all(&[b'x'; 1000]).unwrap();
        }
        drop((log, drain));
        let shown = console.read_to_end(&mut Vec::new()).unwrap() / 1000;
        assert!((MAX_LINES..3 * MAX_LINES).contains(&shown), "{shown}");
    }
}
