//! How neighbours find and mend differences between their topology databases.

use bytes::{Buf, BufMut};

use super::{Body, Kind, Malformed, get_all};

/// Hashes of all that the sender holds about the nodes it is connected to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Digest {
    /// Of the links and identities, which every version stores.
    pub core: u32,
    /// Of all other records. It is 0, and left out, if there are none.
    pub extensions: u32,
}

impl Body for Digest {
    const KIND: Kind = Kind::Digest;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        Ok(Self {
            core: bytes.try_get_u32()?,
            extensions: bytes.try_get_u32().unwrap_or(0),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        out.put_u32(self.core);
        if self.extensions != 0 {
            out.put_u32(self.extensions);
        }
    }
}

/// Asks for the links and identities of every bucket of nodes whose hash differs from the one given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Pull(pub Vec<u32>);

impl Pull {
    pub const MAX_BUCKETS: usize = 256;
}

impl Body for Pull {
    const KIND: Kind = Kind::Pull;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        if !(1..=Self::MAX_BUCKETS).contains(&(bytes.len() / 4)) {
            return Err(Malformed);
        }
        let hashes = get_all(bytes, |bytes| Ok(bytes.try_get_u32()?));
        hashes.collect::<Result<_, _>>().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.iter().for_each(|&hash| out.put_u32(hash));
    }
}

/// The same for all other records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct ExtensionPull(pub Pull);

impl Body for ExtensionPull {
    const KIND: Kind = Kind::ExtensionPull;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        Pull::parse(bytes).map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
    }
}
