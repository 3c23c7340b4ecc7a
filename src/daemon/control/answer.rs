//! What the daemon answers on the control socket and on the metrics port.
//!
//! `host` is a function because it reads system files, which most requests have no need of.

use super::http::{self, Response};
use super::protocol::{Host, NO_ROSTER, OK, Request, Status, refusal, reply};
use crate::base::Time;
use crate::daemon::metrics;
use crate::router::Router;

/// The bytes to send in reply on the control socket.
pub(super) fn control(
    request: Request,
    router: &Router,
    host: impl Fn() -> Host,
    now: Time,
) -> Vec<u8> {
    match request {
        Request::Status => reply(&Status::new(router, host(), now)),
        Request::Neighbors => reply(&router.neighbors(now)),
        Request::Routes => reply(&router.routes(now)),
        Request::Detours => reply(&router.detours(now)),
        Request::Groups => reply(&router.groups(now)),
        Request::Topology => reply(&router.topology(now)),
        Request::Metrics => reply(&metrics::render(router, host(), now)),
        Request::Members => {
            (router.members(now)).map_or_else(|| refusal(NO_ROSTER), |all| reply(&all))
        }
        Request::Capture | Request::Invite | Request::Expel => OK.into(),
    }
}

/// The bytes to send in reply on the metrics port, or `None` while more of the request is to come.
pub(super) fn scrape(
    request: &[u8],
    router: &Router,
    host: impl Fn() -> Host,
    now: Time,
) -> Option<Vec<u8>> {
    http::respond(request, |request| match request.path {
        "/metrics" => Response::ok(metrics::CONTENT_TYPE, metrics::render(router, host(), now)),
        _ => Response::error("404 Not Found", "ukai serves GET /metrics"),
    })
}
