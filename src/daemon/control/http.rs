//! As much HTTP as a Prometheus scraper needs: one request for each connection.

use crate::daemon::metrics::CONTENT_TYPE;

/// The longest request with its headers, in bytes.
pub(super) const MAX_REQUEST: usize = 8192;

/// The response to `request`, or `None` while more of it is to come.
pub(super) fn respond(request: &[u8], metrics: impl FnOnce() -> String) -> Option<Vec<u8>> {
    let text = String::from_utf8_lossy(request);
    let complete = text.contains("\r\n\r\n") || text.contains("\n\n");
    if !complete && request.len() < MAX_REQUEST {
        return None;
    }
    let mut words = text.split_whitespace();
    let method = words.next().unwrap_or_default();
    let path = words.next().and_then(|target| target.split('?').next());
    let hint = || "ukai serves GET /metrics\n".to_owned();
    let (status, body) = match (method, path) {
        _ if !complete => ("431 Request Header Fields Too Large", hint()),
        ("GET" | "HEAD", Some("/metrics")) => ("200 OK", metrics()),
        ("GET" | "HEAD", _) => ("404 Not Found", hint()),
        _ => ("405 Method Not Allowed", hint()),
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {CONTENT_TYPE}\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    Some((head + if method == "HEAD" { "" } else { &body }).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_request_for_metrics_gets_them() {
        let ask = |request: &str| {
            respond(request.as_bytes(), || "up 1\n".into())
                .map(|bytes| String::from_utf8(bytes).unwrap())
        };
        assert_eq!(ask("GET /metrics HTTP/1.1\r\nHost: a\r\n"), None);
        for (request, status, end) in [
            ("GET /metrics?a=b HTTP/1.1\r\n\r\n", "200", "\r\n\r\nup 1\n"),
            ("HEAD /metrics HTTP/1.1\r\n\r\n", "200", "\r\n\r\n"),
            ("GET / HTTP/1.0\n\n", "404", "/metrics\n"),
            ("POST /metrics HTTP/1.1\r\n\r\n", "405", "/metrics\n"),
            (&"a".repeat(MAX_REQUEST), "431", "/metrics\n"),
        ] {
            let response = ask(request).unwrap();
            assert_eq!(&response[9..12], status);
            assert!(response.ends_with(end), "{response}");
        }
    }
}
