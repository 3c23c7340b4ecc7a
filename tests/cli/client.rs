//! Talking to a daemon that is absent, stuck or unwilling, for a reader that may leave.

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;

use serde_json::json;

use crate::stand_in::StandIn;
use crate::{failure, stdout, ukai};

#[test]
fn every_view_says_when_no_daemon_runs() {
    for view in [
        "status",
        "neighbors",
        "routes",
        "hosts",
        "topology",
        "metrics",
    ] {
        let line = failure(ukai(&[view, "--socket", "/nonexistent"]).output().unwrap());
        assert!(
            line.contains("no daemon is running") && line.contains("ukai up"),
            "{line}"
        );
    }
}

#[test]
fn a_stuck_daemon_is_given_up_on() {
    let directory = tempfile::tempdir().unwrap();
    let socket = directory.path().join("socket");
    let _never_accepts = UnixListener::bind(&socket).unwrap();
    let line = failure(ukai(&["status", "--socket"]).arg(socket).output().unwrap());
    assert!(line.contains("did not answer within 5 s"), "{line}");
}

#[test]
fn each_bad_reply_gets_its_own_line() {
    for (reply, expected) in [
        ("", "hung up"),
        ("ok\n[{", "hung up"),
        ("ok\n[{}]", "restart it if ukai was upgraded"),
        ("HTTP/1.1 400\r\n\r\n", "is not ukai"),
        ("error not now\u{1b}\n", r"not now\u{1b}"),
    ] {
        let daemon = StandIn::replying("routes", reply);
        let line = failure(daemon.command(&["routes"]).output().unwrap());
        assert!(line.contains(expected), "{line}");
    }
}

#[test]
fn a_reader_that_leaves_is_no_failure() {
    let metrics = StandIn::answering("metrics", &json!("ukai_up 1\n"));
    let capture = StandIn::replying("capture", "ok\npackets");
    for mut command in [
        ukai(&["keygen"]),
        ukai(&["completions", "bash"]),
        metrics.command(&["metrics"]),
        capture.command(&["capture", "-w", "-"]),
    ] {
        let (_, writer) = std::io::pipe().unwrap();
        stdout(command.stdout(writer).output().unwrap());
    }
}

#[test]
fn a_capture_is_private_and_outlasts_a_later_refusal() {
    let directory = tempfile::tempdir().unwrap();
    let file = directory.path().join("mesh.pcap");
    let args = ["capture", "-w", file.to_str().unwrap()];
    let willing = StandIn::replying("capture", "ok\npackets");
    assert_eq!(willing.text(&["capture", "-w", "-"]), "packets");
    willing.text(&args);
    assert_eq!(file.metadata().unwrap().permissions().mode() & 0o077, 0);

    let unwilling = StandIn::replying("capture", "error not yours\n");
    failure(unwilling.command(&args).output().unwrap());
    assert_eq!(std::fs::read(file).unwrap(), b"packets");
}
