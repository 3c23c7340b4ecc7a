//! A small web server with a thread for each client.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use crate::daemon::control::http::{self, Request, Response};

/// When one more comes the oldest goes, so idle clients cannot lock the browser out.
const MAX_CLIENTS: usize = 64;
/// How long a client may leave a read or a write waiting.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a failure to accept, which lasts while descriptors are short.
const ACCEPT_BACKOFF: Duration = Duration::from_millis(100);

/// Serves until the process ends.
pub(super) fn serve(listener: &TcpListener, respond: impl Fn(Request<'_>) -> Response + Sync) {
    let mut clients = VecDeque::<Weak<TcpStream>>::new();
    thread::scope(|scope| {
        for stream in listener.incoming() {
            let Ok(stream) = stream.map(Arc::new) else {
                thread::sleep(ACCEPT_BACKOFF);
                continue;
            };
            clients.retain(|client| client.strong_count() > 0);
            // A client that cannot be served or shut down is gone, and the page asks again.
            if clients.len() >= MAX_CLIENTS
                && let Some(oldest) = clients.pop_front().and_then(|client| client.upgrade())
            {
                let _ = oldest.shutdown(Shutdown::Both);
            }
            clients.push_back(Arc::downgrade(&stream));
            let respond = &respond;
            let _ = thread::Builder::new().spawn_scoped(scope, move || exchange(&stream, respond));
        }
    });
}

fn exchange(mut stream: &TcpStream, respond: impl Fn(Request<'_>) -> Response) -> io::Result<()> {
    stream.set_read_timeout(Some(IDLE_TIMEOUT))?;
    stream.set_write_timeout(Some(IDLE_TIMEOUT))?;
    let (mut request, mut length) = ([0; http::MAX_REQUEST], 0);
    loop {
        match stream.read(&mut request[length..])? {
            0 => return Ok(()),
            more => length += more,
        }
        if let Some(response) = http::respond(&request[..length], &respond) {
            return stream.write_all(&response);
        }
    }
}
