//! What clients send to the daemon.

use super::{http, protocol};

/// A line on the control socket, and a request to the metrics port.
pub fn requests(bytes: &[u8]) {
    _ = protocol::Request::parse(bytes);
    match http::respond(bytes, |request| {
        http::Response::ok("text/plain", request.path)
    }) {
        Some(response) => assert!(response.starts_with(b"HTTP/1.1 ")),
        None => assert!(bytes.len() < http::MAX_REQUEST),
    }
}
