//! What browsers, and other programs on the host, send to `ukai map`.

use super::site::Site;
use crate::daemon::control::http;

/// Only a request that holds the token, here 32 zeros, gets anything but an error.
pub fn map_request(bytes: &[u8]) {
    let site = Site::new([0; 16]);
    let response = http::respond(bytes, |request| site.respond(request, String::new));
    if response.is_some_and(|response| !response.starts_with(b"HTTP/1.1 4")) {
        assert!(bytes.windows(32).any(|part| part == [b'0'; 32]));
    }
}
