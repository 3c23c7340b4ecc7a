//! The automatic address, and the file that keeps it across restarts.

use std::fs;
use std::net::{IpAddr, Ipv4Addr};
use std::path::{Path, PathBuf};

use ipnet::{IpNet, Ipv4Net};
use ring::digest;
use serde::{Deserialize, Serialize};

use super::{Error, entropy, host_name, state_file};

const VERSION: u32 = 1;
/// Far more than the format needs.
const MAX_FILE: usize = 4096;
/// Draws before a taken address is accepted, for the router to resolve. With nine in ten addresses
/// taken, all of them fail once in 10¹¹ times.
const DRAWS: u8 = u8::MAX;

#[derive(Serialize, Deserialize)]
struct State {
    version: u32,
    address: Ipv4Addr,
}

/// Where one daemon's address is kept.
pub(super) struct AddressFile {
    /// The first that can be written is used.
    paths: Vec<PathBuf>,
    overlay: Ipv4Net,
    /// What tells this daemon from others that share the file system.
    identity: String,
}

impl AddressFile {
    /// No two running daemons have one control socket, whatever else they share, so `socket` and
    /// the network name the file.
    pub fn new(directory: Option<&Path>, socket: &str, network: &str, overlay: Ipv4Net) -> Self {
        let identity = format!("{socket}\n{}", network.trim().to_lowercase());
        let name = format!("address-{:016x}.json", hash(identity.as_bytes()));
        let directories = state_file::directories(directory);
        Self {
            paths: directories.iter().map(|dir| dir.join(&name)).collect(),
            overlay: overlay.trunc(),
            identity,
        }
    }

    /// The address of the last run, or else a new one outside `taken`.
    pub fn recall(&self, taken: &[IpNet]) -> Result<Ipv4Net, Error> {
        if let Some(address) = self.paths.iter().find_map(|path| self.load(path)) {
            return Ok(address);
        }
        let address = self.draw(&entropy::<32>()?, taken);
        if self.store(address) {
            return Ok(address);
        }
        // With nowhere to keep it, only an address that follows from the machine stays the same.
        let machine = fs::read_to_string("/etc/machine-id").unwrap_or_default();
        let seed = format!("{machine}\n{}\n{}", host_name(), self.identity);
        Ok(self.draw(seed.as_bytes(), taken))
    }

    /// A new address outside `taken`.
    pub fn replace(&self, taken: &[IpNet]) -> Result<Ipv4Net, Error> {
        let address = self.draw(&entropy::<32>()?, taken);
        self.store(address);
        Ok(address)
    }

    fn draw(&self, seed: &[u8], taken: &[IpNet]) -> Ipv4Net {
        let hosts = u64::from(self.overlay.hostmask().to_bits()) - 1;
        let nth = |draw: u8| {
            let offset = 1 + hash(&[seed, &[draw]].concat()) % hosts;
            Ipv4Addr::from_bits(self.overlay.network().to_bits() + offset as u32)
        };
        let free =
            |address: &Ipv4Addr| !taken.iter().any(|net| net.contains(&IpAddr::V4(*address)));
        let address = (0..DRAWS).map(nth).find(free).unwrap_or_else(|| nth(0));
        Ipv4Net::new_assert(address, self.overlay.prefix_len())
    }

    fn load(&self, path: &Path) -> Option<Ipv4Net> {
        let mut bytes = Vec::new();
        state_file::read(path, MAX_FILE, &mut bytes).ok()?;
        let Ok(State {
            version: VERSION,
            address,
        }) = serde_json::from_slice(&bytes)
        else {
            log::warn!("{path:?} is damaged or from a newer ukai; choosing a new address");
            return None;
        };
        let inside = self.overlay.network() < address && address < self.overlay.broadcast();
        inside.then(|| Ipv4Net::new_assert(address, self.overlay.prefix_len()))
    }

    fn store(&self, address: Ipv4Net) -> bool {
        let state = State {
            version: VERSION,
            address: address.addr(),
        };
        let text = serde_json::to_string(&state).unwrap_or_default() + "\n";
        let write = |path: &PathBuf| state_file::replace(path, text.as_bytes()).is_ok();
        let stored = self.paths.iter().any(write);
        if !stored && let Some(path) = self.paths.first() {
            log::warn!(
                "cannot write {path:?}, so an address won in a clash will not be kept; name a writable --state-dir"
            );
        }
        stored
    }
}

fn hash(bytes: &[u8]) -> u64 {
    let digest = digest::digest(&digest::SHA256, bytes);
    u64::from_be_bytes(std::array::from_fn(|i| digest.as_ref()[i]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(directory: &Path, socket: &str, overlay: &str) -> AddressFile {
        AddressFile::new(Some(directory), socket, "ukai", overlay.parse().unwrap())
    }

    #[test]
    fn daemons_that_share_a_directory_each_keep_their_own_address() {
        let directory = tempfile::tempdir().unwrap();
        let open = |socket| file(directory.path(), socket, "10.0.0.0/8");
        let first = open("a").recall(&[]).unwrap();
        let second = open("b")
            .recall(&[first.addr().into()].map(IpAddr::into))
            .unwrap();
        assert_ne!(first, second);
        assert_eq!(open("a").recall(&[]).unwrap(), first);
        let moved = open("b").replace(&[]).unwrap();
        assert_eq!(open("b").recall(&[]).unwrap(), moved);
    }

    #[test]
    fn with_nowhere_to_write_the_address_still_repeats() {
        let not_a_directory = tempfile::NamedTempFile::new().unwrap();
        let recall = |socket| {
            file(not_a_directory.path(), socket, "10.0.0.0/8")
                .recall(&[])
                .unwrap()
        };
        assert_eq!(recall("a"), recall("a"));
        assert_ne!(recall("a"), recall("b"));
    }

    #[test]
    fn a_file_that_does_not_fit_gives_way_to_a_free_host_address() {
        let directory = tempfile::tempdir().unwrap();
        let file = file(directory.path(), "a", "10.1.1.0/30");
        for contents in [
            "",
            r#"{"version":2,"address":"10.1.1.1"}"#,
            r#"{"version":1,"address":"10.1.1.3"}"#,
            r#"{"version":1,"address":"10.157.0.1"}"#,
        ] {
            fs::write(&file.paths[0], contents).unwrap();
            let address = file.recall(&["10.1.1.1/32".parse().unwrap()]).unwrap();
            assert_eq!(address.to_string(), "10.1.1.2/30");
        }
    }
}
