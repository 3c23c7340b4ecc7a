//! The server of `ukai map`: who may read the page, and what bad clients can do to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::process::{Child, Stdio};

use serde_json::Value;

use crate::stand_in::StandIn;
use crate::topology::mesh;
use crate::{HOSTILE_SHOWN, failure};

struct Map {
    process: Child,
    /// `127.0.0.1:PORT`.
    host: String,
    /// `/TOKEN/`.
    root: String,
}

impl Map {
    fn serve(daemon: &StandIn) -> Self {
        let mut command = daemon.command(&["map", "--no-open"]);
        let mut process = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(process.stdout.take().unwrap()).lines();
        let url = lines.next().unwrap().unwrap();
        let url = url.strip_prefix("http://").unwrap();
        let (host, root) = url.split_at(url.find('/').unwrap());
        assert!(host.starts_with("127.0.0.1:"));
        let (host, root) = (host.to_owned(), root.to_owned());
        Self {
            process,
            host,
            root,
        }
    }

    fn send(&self, request: &[u8]) -> String {
        let mut stream = TcpStream::connect(&self.host).unwrap();
        stream.write_all(request).unwrap();
        // The server may have answered and closed already.
        let _ = stream.shutdown(Shutdown::Write);
        let mut response = String::new();
        stream.read_to_string(&mut response).unwrap();
        response
    }

    fn get(&self, host: &str, path: &str) -> String {
        self.send(format!("GET {path} HTTP/1.1\r\nHost: {host}\r\n\r\n").as_bytes())
    }

    #[track_caller]
    fn file(&self, name: &str) -> String {
        let response = self.get(&self.host, &format!("{}{name}", self.root));
        assert!(response.starts_with("HTTP/1.1 200"), "{name}: {response}");
        response.split_once("\r\n\r\n").unwrap().1.to_owned()
    }
}

impl Drop for Map {
    fn drop(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

#[test]
fn the_page_holds_the_mesh_and_no_name_as_markup() {
    let daemon = mesh();
    let map = Map::serve(&daemon);
    let snapshot: Value = serde_json::from_str(&map.file("snapshot.json")).unwrap();
    assert_eq!(snapshot["nodes"][1]["name"], HOSTILE_SHOWN);
    assert_eq!(snapshot["nodes"][2]["hostname"], "gate.ukai.internal");
    let page = map.file("");
    assert!(
        page.contains(r"\u003cb>") && !page.contains("<b>"),
        "{page}"
    );
    assert!(map.file("main.js").contains("snapshot.json"));
}

#[test]
fn only_a_request_with_the_token_and_a_loopback_host_is_served() {
    let daemon = mesh();
    let (map, other) = (Map::serve(&daemon), Map::serve(&daemon));
    for response in [
        map.get(&map.host, "/"),
        map.get(&map.host, "/snapshot.json"),
        map.get(&map.host, &other.root),
        map.get("rebound.example", &map.root),
        map.get("127.0.0.1.rebound.example:80", &map.root),
        map.send(format!("GET {} HTTP/1.0\r\n\r\n", map.root).as_bytes()),
    ] {
        assert!(response.starts_with("HTTP/1.1 403"), "{response}");
    }
    let post = format!("POST {} HTTP/1.1\r\nHost: localhost\r\n\r\n", map.root);
    assert!(map.send(post.as_bytes()).starts_with("HTTP/1.1 405"));
}

#[test]
fn damaged_requests_and_idle_clients_do_not_stop_the_page() {
    let daemon = mesh();
    let map = Map::serve(&daemon);
    let _idle = Vec::from_iter((0..100).map(|_| TcpStream::connect(&map.host).unwrap()));
    let request = format!("GET {} HTTP/1.1\r\nHost: localhost\r\n\r\n", map.root);
    for at in 0..request.len() {
        let mut damaged = request.clone().into_bytes();
        damaged[at] = 0xff;
        let response = map.send(&damaged);
        assert!(response.starts_with("HTTP/1.1 4") || response.is_empty());
    }
    assert!(map.file("").contains("<title>"));
}

#[test]
fn without_a_daemon_there_is_an_error_and_no_address() {
    let silent = StandIn::replying("", "");
    let output = silent.command(&["map", "--no-open"]).output().unwrap();
    assert!(failure(output).contains("hung up"));
}
