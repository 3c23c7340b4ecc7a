//! What a node says of itself: who it is, its further addresses and the prefixes behind it.

use std::net::Ipv4Addr;

use bytes::{Buf, BufMut};
use ipnet::{Ipv4Net, Ipv6Net};

use super::{Body, Kind, MAX_BODY, Malformed, get_all, take};

/// Heads a node's announcements, and withdraws those with earlier sequence numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NodeInfo {
    /// Random and new at each start, which tells two nodes with one address apart.
    pub instance: u64,
    /// Seconds for which it has had its address.
    pub age: u32,
    pub willingness: u8,
    /// Whether the address was set by hand.
    pub fixed: bool,
    pub name: String,
}

impl NodeInfo {
    /// The longest name, in bytes.
    pub const MAX_NAME: usize = 63;
}

impl Body for NodeInfo {
    const KIND: Kind = Kind::NodeInfo;

    fn parse(mut bytes: &[u8]) -> Result<Self, Malformed> {
        let instance = bytes.try_get_u64()?;
        let age = bytes.try_get_u32()?;
        let [willingness, flags, _, len] = bytes.try_get_u32()?.to_be_bytes();
        if usize::from(len) > Self::MAX_NAME {
            return Err(Malformed);
        }
        let name = str::from_utf8(take(&mut bytes, len.into())?).map_err(|_| Malformed)?;
        Ok(Self {
            instance,
            age,
            willingness: willingness.min(7),
            fixed: flags & 1 != 0,
            name: name.to_owned(),
        })
    }

    fn write(&self, out: &mut Vec<u8>) {
        let name = &self.name[..self.name.floor_char_boundary(Self::MAX_NAME)];
        out.put_u64(self.instance);
        out.put_u32(self.age);
        out.put_slice(&[self.willingness, self.fixed.into(), 0, name.len() as u8]);
        out.put_slice(name.as_bytes());
        out.put_bytes(0, name.len().next_multiple_of(4) - name.len());
    }
}

/// Further IPv4 addresses (RFC 3626 §5.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Mid(pub Vec<Ipv4Addr>);

impl Body for Mid {
    const KIND: Kind = Kind::Mid;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let addresses = get_all(bytes, |bytes| Ok(bytes.try_get_u32()?.into()));
        addresses.collect::<Result<_, _>>().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for address in &self.0 {
            out.put_u32(address.to_bits());
        }
    }
}

/// IPv4 prefixes (RFC 3626 §12.1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hna(pub Vec<Ipv4Net>);

impl Hna {
    pub const MAX_PREFIXES: usize = MAX_BODY / 8;
}

impl Body for Hna {
    const KIND: Kind = Kind::Hna;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let prefixes = get_all(bytes, |bytes| {
            let (address, mask) = (bytes.try_get_u32()?, bytes.try_get_u32()?);
            Ipv4Net::with_netmask(address.into(), mask.into()).map_err(|_| Malformed)
        });
        prefixes.collect::<Result<_, _>>().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for prefix in &self.0 {
            out.put_u32(prefix.addr().to_bits());
            out.put_u32(prefix.netmask().to_bits());
        }
    }
}

/// IPv6 prefixes, each with whether it is an address of the node itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hna6(pub Vec<(Ipv6Net, bool)>);

impl Hna6 {
    pub const MAX_PREFIXES: usize = MAX_BODY / 20;
}

impl Body for Hna6 {
    const KIND: Kind = Kind::Hna6;

    fn parse(bytes: &[u8]) -> Result<Self, Malformed> {
        let prefixes = get_all(bytes, |bytes| {
            let address = bytes.try_get_u128()?;
            let [len, flags, _, _] = bytes.try_get_u32()?.to_be_bytes();
            let prefix = Ipv6Net::new(address.into(), len).map_err(|_| Malformed)?;
            Ok((prefix, flags & 1 != 0))
        });
        prefixes.collect::<Result<_, _>>().map(Self)
    }

    fn write(&self, out: &mut Vec<u8>) {
        for &(prefix, alias) in &self.0 {
            out.put_u128(prefix.addr().to_bits());
            out.put_slice(&[prefix.prefix_len(), alias.into(), 0, 0]);
        }
    }
}
