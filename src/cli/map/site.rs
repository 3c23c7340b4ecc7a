//! What the map's server holds, and who may read it. No I/O.

use std::net::SocketAddr;

use ring::digest::{SHA256, digest};

use crate::daemon::control::http::{Request, Response};

const INDEX: &str = include_str!("page/index.html");
/// Where [`INDEX`] takes the first snapshot, so that the page is whole as soon as it has loaded.
const SNAPSHOT_SLOT: &str = "{{snapshot}}";
const SCRIPT: &str = "text/javascript; charset=utf-8";
/// Name, content type and content.
const FILES: &[(&str, &str, &str)] = &[
    ("icon.svg", "image/svg+xml", include_str!("page/icon.svg")),
    ("style.css", "text/css", include_str!("page/style.css")),
    ("camera.js", SCRIPT, include_str!("page/camera.js")),
    ("dom.js", SCRIPT, include_str!("page/dom.js")),
    ("labels.js", SCRIPT, include_str!("page/labels.js")),
    ("main.js", SCRIPT, include_str!("page/main.js")),
    ("mesh.js", SCRIPT, include_str!("page/mesh.js")),
    ("panel.js", SCRIPT, include_str!("page/panel.js")),
    ("picture.js", SCRIPT, include_str!("page/picture.js")),
];

pub(super) struct Site {
    /// The secret with which every path starts.
    token: String,
}

impl Site {
    pub fn new(secret: [u8; 16]) -> Self {
        Self {
            token: format!("{:032x}", u128::from_be_bytes(secret)),
        }
    }

    pub fn url(&self, address: SocketAddr) -> String {
        format!("http://{address}/{}/", self.token)
    }

    /// `snapshot` gives the mesh as JSON.
    pub fn respond(&self, request: Request<'_>, snapshot: impl FnOnce() -> String) -> Response {
        let file = (self.file_name(request.path)).filter(|_| request.host.is_some_and(is_loopback));
        match file {
            None => Response::error("403 Forbidden", "open the address that `ukai map` printed"),
            Some("") => {
                // With `<` escaped, no name can end the script element that holds the JSON.
                let json = snapshot().replace('<', r"\u003c");
                let page = INDEX.replace(SNAPSHOT_SLOT, &json);
                Response::ok("text/html; charset=utf-8", page)
            }
            Some("snapshot.json") => Response::ok("application/json", snapshot()),
            Some(name) => match FILES.iter().find(|file| file.0 == name) {
                Some(&(_, content_type, content)) => Response::ok(content_type, content),
                None => Response::error("404 Not Found", "the map has no such file"),
            },
        }
    }

    /// What follows the token, if `path` starts with it.
    fn file_name<'a>(&self, path: &'a str) -> Option<&'a str> {
        let (token, name) = path.strip_prefix('/')?.split_once('/')?;
        // Digests are compared, so that the time taken tells nothing of the token.
        let [given, own] = [token, &self.token].map(|token| digest(&SHA256, token.as_bytes()));
        (given.as_ref() == own.as_ref()).then_some(name)
    }
}

/// A web page that points its own domain at 127.0.0.1 (DNS rebinding) still sends that domain as
/// the Host header. Any port will do, so that the map can be viewed through `ssh -L`.
fn is_loopback(host: &str) -> bool {
    let name = match host.split_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    name == "127.0.0.1" || name.eq_ignore_ascii_case("localhost")
}
