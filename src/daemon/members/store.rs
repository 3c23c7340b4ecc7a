//! The file that holds a node's membership, secret keys included.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use hex::FromHex;
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

use crate::base::NodeId;
use crate::daemon::{Error, entropy, os, state_file};
use crate::members::{Assembly, FounderKey, Membership, NodeKey, SigningKey};
use crate::wire::roster::Page;

const NAME: &str = "membership.json";
const VERSION: u32 = 1;
/// The largest roster takes 120 kB in hexadecimal, and twice that in UTF-16.
const MAX_FILE: usize = 1 << 20;

/// The format. Keys and pages are in hexadecimal.
#[derive(Default, Serialize, Deserialize)]
struct State {
    version: u32,
    node_key: String,
    /// Absent until a join has ended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    network: Option<Network>,
}

#[derive(Serialize, Deserialize)]
struct Network {
    address: NodeId,
    founder: String,
    /// On the founder.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    signing_key: Option<String>,
    #[serde(default)]
    expelled: bool,
    roster: Vec<String>,
}

impl Drop for State {
    fn drop(&mut self) {
        self.node_key.zeroize();
        if let Some(network) = &mut self.network {
            network.signing_key.zeroize();
        }
    }
}

/// What is wrong with a file. No message quotes any part of one.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Flaw {
    Damaged,
    Version(u32),
}

#[derive(Debug)]
pub(crate) struct Store {
    /// The places for the file, best first. Once it has been found or written there is only one.
    paths: Vec<PathBuf>,
}

impl Store {
    pub fn new(directory: Option<&Path>) -> Self {
        let directories = state_file::directories(directory);
        let paths: Vec<_> = directories
            .iter()
            .map(|directory| directory.join(NAME))
            .collect();
        match paths.iter().find(|path| path.symlink_metadata().is_ok()) {
            Some(path) => Self {
                paths: vec![path.clone()],
            },
            None => Self { paths },
        }
    }

    pub fn path(&self) -> &Path {
        self.paths.first().map_or(Path::new(NAME), PathBuf::as_path)
    }

    pub fn is_in_default_place(&self) -> bool {
        self.path().parent() == os::state_directories().first().map(PathBuf::as_path)
    }

    /// `None` if this machine has joined no network.
    pub fn load(&self) -> Result<Option<Membership>, Error> {
        Ok(self.read()?.and_then(|(_, membership)| membership))
    }

    /// Fails if founding or joining a network would overwrite a membership that still holds.
    pub(super) fn check_vacant(&self) -> Result<(), Error> {
        match self.load()?.filter(|membership| !membership.expelled) {
            None => Ok(()),
            Some(membership) => Err(Error::new(
                format!(
                    "this machine is already a member of network {:?}",
                    membership.roster().network
                ),
                format!(
                    "run `ukai up`, name another --state-dir, or delete {} to leave for good",
                    self.path().display()
                ),
            )),
        }
    }

    /// The key with which to join. It is stored first, so that a join which is cut short and run
    /// again takes the same place on the roster, and so that no code is spent if it cannot be stored.
    pub(super) fn prepare_join(&mut self) -> Result<NodeKey, Error> {
        self.check_vacant()?;
        let key = match self.read()? {
            Some((key, None)) => key,
            _ => NodeKey::new(entropy()?),
        };
        self.write(&state(&key, None))?;
        Ok(key)
    }

    pub fn save(&mut self, membership: &Membership) -> Result<(), Error> {
        self.write(&encode(membership))
    }

    fn read(&self) -> Result<Option<(NodeKey, Option<Membership>)>, Error> {
        let (path, mut bytes) = (self.path().display(), Zeroizing::new(Vec::new()));
        let read = state_file::read(self.path(), MAX_FILE, &mut bytes);
        match read.map(|()| decode(&bytes)) {
            Ok(Ok(stored)) => Ok(Some(stored)),
            Ok(Err(Flaw::Damaged)) => Err(Error::new(
                format!("{path} is damaged"),
                "restore it from a backup, or delete it and join again",
            )),
            Ok(Err(Flaw::Version(version))) => Err(Error::new(
                format!("{path} has format {version}, and this ukai reads format {VERSION}"),
                "upgrade ukai",
            )),
            Err(error)
                if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) =>
            {
                Ok(None)
            }
            // A directory that cannot be searched may or may not hold one.
            Err(_) if self.path().symlink_metadata().is_err() => Ok(None),
            Err(error) => Err(Error::new(
                format!("cannot read {path}: {error}"),
                "run as the user who joined, or with sudo",
            )),
        }
    }

    fn write(&mut self, state: &State) -> Result<(), Error> {
        let text = Zeroizing::new(serde_json::to_string_pretty(state).unwrap_or_default());
        let mut cause = "there is no directory for state".to_owned();
        for path in self.paths.clone() {
            match state_file::replace(&path, text.as_bytes()) {
                Ok(()) => {
                    self.paths = vec![path];
                    return Ok(());
                }
                Err(error) => cause = format!("cannot write {}: {error}", path.display()),
            }
        }
        Err(Error::new(cause, "name a writable --state-dir"))
    }
}

fn state(key: &NodeKey, network: Option<Network>) -> State {
    State {
        version: VERSION,
        node_key: hex::encode(&key.0),
        network,
    }
}

fn encode(membership: &Membership) -> State {
    let page = |page: &Page| {
        let mut bytes = Vec::new();
        page.write(&mut bytes);
        hex::encode(bytes)
    };
    let network = Network {
        address: membership.me().node,
        founder: hex::encode(membership.founder.0),
        signing_key: membership
            .signing_key
            .as_ref()
            .map(|key| hex::encode(&key.0)),
        expelled: membership.expelled,
        roster: membership.pages().iter().map(page).collect(),
    };
    state(&membership.node_key, Some(network))
}

pub(crate) fn decode(bytes: &[u8]) -> Result<(NodeKey, Option<Membership>), Flaw> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    let text = Zeroizing::new(crate::base::decode_text(bytes).ok_or(Flaw::Damaged)?);
    let Versioned { version } = serde_json::from_str(&text).map_err(|_| Flaw::Damaged)?;
    if version != VERSION {
        return Err(Flaw::Version(version));
    }
    let state: State = serde_json::from_str(&text).map_err(|_| Flaw::Damaged)?;
    let key = NodeKey::new(key_of(&state.node_key).ok_or(Flaw::Damaged)?);
    let membership = state
        .network
        .as_ref()
        .map(|network| open(key.clone(), network));
    Ok((
        key,
        membership
            .map(|opened| opened.ok_or(Flaw::Damaged))
            .transpose()?,
    ))
}

/// Checks the roster as if it had come over the air.
fn open(key: NodeKey, network: &Network) -> Option<Membership> {
    let (founder, mut assembly) = (FounderKey(key_of(&network.founder)?), Assembly::default());
    for page in &network.roster {
        assembly.add(
            &founder,
            Page::parse(&mut &hex::decode(page.trim()).ok()?[..]).ok()?,
        );
    }
    let mut membership = Membership::open(key, network.address, founder, assembly.take_whole()?)?;
    membership.expelled = network.expelled;
    if let Some(seed) = &network.signing_key {
        let key = SigningKey(key_of(seed)?.into());
        membership.signing_key = Some((key.public() == founder).then_some(key)?);
    }
    Some(membership)
}

fn key_of(text: &str) -> Option<[u8; 32]> {
    FromHex::from_hex(text.trim()).ok()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::daemon::members::create;

    fn found(directory: &Path) -> Result<Membership, Error> {
        create(
            &mut Store::new(Some(directory)),
            "club",
            "anna",
            "10.9.0.0/24".parse().unwrap(),
        )
    }

    #[test]
    fn a_membership_comes_back_whole_and_is_never_overwritten_by_another() {
        let directory = tempfile::tempdir().unwrap();
        let founded = found(directory.path()).unwrap();
        let mut store = Store::new(Some(directory.path()));
        assert!(
            found(directory.path())
                .unwrap_err()
                .to_string()
                .contains("already a member")
        );
        assert!(store.prepare_join().is_err());
        let loaded = store.load().unwrap().unwrap();
        assert_eq!(
            (loaded.roster(), loaded.pages()),
            (founded.roster(), founded.pages())
        );
        assert_eq!(loaded.signer().unwrap().public(), founded.founder);
    }

    #[test]
    fn a_join_that_was_cut_short_leaves_a_key_and_no_membership() {
        let directory = tempfile::tempdir().unwrap();
        let store = || Store::new(Some(directory.path()));
        let first = store().prepare_join().unwrap();
        assert!(store().load().unwrap().is_none());
        assert_eq!(store().prepare_join().unwrap().public(), first.public());
    }

    #[test]
    fn any_changed_digit_and_any_later_format_is_noticed() {
        let directory = tempfile::tempdir().unwrap();
        let text = serde_json::to_string(&encode(&found(directory.path()).unwrap())).unwrap();
        let flaw = |text: &str| decode(text.as_bytes()).err();
        assert_eq!(flaw(&format!("\u{feff}{text}\r\n")), None);
        assert_eq!(
            flaw(r#"{"version":2,"node_key":[]}"#),
            Some(Flaw::Version(2))
        );
        for field in ["node_key", "founder", "signing_key", "roster"] {
            let at = text.find(field).unwrap() + 40;
            let digit = if &text[at..=at] == "0" { "1" } else { "0" };
            assert_eq!(
                flaw(&[&text[..at], digit, &text[at + 1..]].concat()),
                Some(Flaw::Damaged)
            );
            assert_eq!(flaw(&text[..at]), Some(Flaw::Damaged));
        }
    }
}
