//! Where control sockets live when no `--socket` is given.
//!
//! A socket is named for its daemon's TUN device, which is unique within a network namespace, and
//! on Linux for that namespace too, because several may share one `/run`.

use std::path::PathBuf;

/// The places for the socket of the daemon that has `tun`, best first. The daemon takes the first
/// whose directory it can make or write to.
pub(crate) fn defaults(tun: &str) -> Vec<PathBuf> {
    let name = format!("{tun}{}", suffix());
    directories().iter().map(|dir| dir.join(&name)).collect()
}

/// The sockets of this network namespace. Some may have outlived their daemons.
pub(crate) fn existing() -> Vec<PathBuf> {
    let suffix = suffix();
    let mut paths: Vec<_> = directories()
        .iter()
        .filter_map(|directory| directory.read_dir().ok())
        .flatten()
        .filter_map(|entry| Some(entry.ok()?.path()))
        .filter(|path| path.to_string_lossy().ends_with(&suffix))
        .collect();
    paths.sort();
    paths
}

fn directories() -> Vec<PathBuf> {
    if cfg!(windows) {
        return vec![r"\\.\pipe\".into()];
    }
    let system = if cfg!(target_os = "linux") {
        "/run"
    } else {
        "/var/run"
    };
    // A user who runs the daemon with capabilities cannot write to the system's directory.
    let user = std::env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    [Some(system.into()), user.filter(|path| path.is_absolute())]
        .into_iter()
        .flatten()
        .map(|directory| directory.join("ukai"))
        .collect()
}

fn suffix() -> String {
    if cfg!(windows) {
        return ".ukai".to_owned();
    }
    // On Linux the link reads `net:[4026531840]`.
    match std::fs::read_link("/proc/self/ns/net") {
        Ok(link) => {
            let link = link.to_string_lossy();
            format!(".{}.sock", link.trim_matches(|c: char| !c.is_ascii_digit()))
        }
        Err(_) => ".sock".to_owned(),
    }
}
