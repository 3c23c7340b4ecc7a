//! The Prometheus text format.

use super::control::protocol::Host;
use crate::base::Time;
use crate::router::Router;

/// What an HTTP server should call the text of [`render`].
pub(super) const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

pub(super) fn render(_router: &Router, _host: &Host, _now: Time) -> String {
    String::new()
}
