//! Read-only HTTP/1.1 with one request for each connection, for the metrics port and `ukai map`.

use httparse::{EMPTY_HEADER, Error, Status};

/// The longest request with its headers, in bytes.
pub(crate) const MAX_REQUEST: usize = 8192;
const MAX_HEADERS: usize = 100;

/// Sent with every response. They let a page of ours load its own files and nothing else, and keep
/// pages of other origins from embedding a response or learning its address.
const FIXED_HEADERS: &str = "\
    Allow: GET, HEAD\r\n\
    Cache-Control: no-store\r\n\
    Connection: close\r\n\
    Content-Security-Policy: default-src 'self'; base-uri 'none'; frame-ancestors 'none'\r\n\
    Cross-Origin-Resource-Policy: same-origin\r\n\
    Referrer-Policy: no-referrer\r\n\
    X-Content-Type-Options: nosniff\r\n";

/// A GET or HEAD request.
pub(crate) struct Request<'a> {
    /// The target without its query.
    pub path: &'a str,
    /// The Host header, if there is exactly one.
    pub host: Option<&'a str>,
}

pub(crate) struct Response {
    status: &'static str,
    content_type: &'static str,
    body: String,
}

impl Response {
    pub fn ok(content_type: &'static str, body: impl Into<String>) -> Self {
        Self {
            status: "200 OK",
            content_type,
            body: body.into(),
        }
    }

    /// `status` is a code with its phrase, as in `404 Not Found`.
    pub fn error(status: &'static str, explanation: &str) -> Self {
        Self {
            status,
            content_type: "text/plain; charset=utf-8",
            body: format!("{explanation}\n"),
        }
    }

    fn encode(&self, with_body: bool) -> Vec<u8> {
        format!(
            "HTTP/1.1 {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{FIXED_HEADERS}\r\n{}",
            self.status,
            self.content_type,
            self.body.len(),
            if with_body { &self.body } else { "" }
        )
        .into()
    }
}

/// The bytes to send to a client that has sent `bytes`, or `None` while more is to come.
pub(crate) fn respond(
    bytes: &[u8],
    serve: impl FnOnce(Request<'_>) -> Response,
) -> Option<Vec<u8>> {
    let mut headers = [EMPTY_HEADER; MAX_HEADERS];
    let mut request = httparse::Request::new(&mut headers);
    let response = match request.parse(bytes) {
        Ok(Status::Partial) if bytes.len() < MAX_REQUEST => return None,
        Ok(Status::Partial) | Err(Error::TooManyHeaders) => Response::error(
            "431 Request Header Fields Too Large",
            &format!("a request may have {MAX_HEADERS} headers and {MAX_REQUEST} bytes"),
        ),
        Err(error) => Response::error("400 Bad Request", &format!("this is not HTTP/1: {error}")),
        Ok(Status::Complete(_)) if matches!(request.method, Some("GET" | "HEAD")) => {
            let target = request.path.unwrap_or_default();
            serve(Request {
                path: target.split_once('?').map_or(target, |(path, _)| path),
                host: host(request.headers),
            })
        }
        Ok(Status::Complete(_)) => Response::error("405 Method Not Allowed", "use GET"),
    };
    Some(response.encode(request.method != Some("HEAD")))
}

fn host<'a>(headers: &[httparse::Header<'a>]) -> Option<&'a str> {
    let mut hosts = (headers.iter()).filter(|header| header.name.eq_ignore_ascii_case("host"));
    match (hosts.next(), hosts.next()) {
        (Some(only), None) => str::from_utf8(only.value).ok(),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ask(request: &str) -> Option<String> {
        let echo = |Request { path, host }: Request<'_>| {
            Response::ok("text/plain", format!("{path} {host:?}"))
        };
        respond(request.as_bytes(), echo).map(|bytes| String::from_utf8(bytes).unwrap())
    }

    #[test]
    fn only_a_whole_get_or_head_request_is_served() {
        assert_eq!(ask("GET /a HTTP/1.1\r\nHost: a\r\n"), None);
        for (request, status, end) in [
            (
                "GET /a?b HTTP/1.1\r\nHOST: c\r\n\r\n",
                200,
                "\n/a Some(\"c\")",
            ),
            ("GET / HTTP/1.1\nHost: a\nHost: b\n\n", 200, "\n/ None"),
            ("HEAD /a HTTP/1.0\r\n\r\n", 200, "\r\n\r\n"),
            ("POST /a HTTP/1.1\r\n\r\n", 405, "use GET\n"),
            ("\u{16}\u{3}\u{1}", 400, "\n"),
            (&"a".repeat(MAX_REQUEST), 431, "bytes\n"),
        ] {
            let response = ask(request).unwrap();
            assert_eq!(response[9..12].parse(), Ok(status), "{response}");
            assert!(response.ends_with(end), "{response}");
        }
    }
}
