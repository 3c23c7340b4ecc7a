//! Packets that have arrived for the host.

use crate::base::DropReason;

/// The bytes that may wait for the driver.
const CAP: usize = 4 << 20;

/// IP packets for the host, in order.
#[derive(Clone, Debug)]
pub struct Packets<'a> {
    bytes: &'a [u8],
    lengths: std::slice::Iter<'a, usize>,
}

impl<'a> Iterator for Packets<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.bytes.split_off(..*self.lengths.next()?)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Delivery {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
    /// Whether the present contents have been given out.
    taken: bool,
}

impl Delivery {
    pub fn push(&mut self, packet: &[u8]) -> Result<(), DropReason> {
        self.clear_taken();
        if self.bytes.len() + packet.len() > CAP {
            return Err(DropReason::QueueFull);
        }
        self.bytes.extend_from_slice(packet);
        self.lengths.push(packet.len());
        Ok(())
    }

    pub fn take(&mut self) -> Packets<'_> {
        self.clear_taken();
        self.taken = true;
        Packets {
            bytes: &self.bytes,
            lengths: self.lengths.iter(),
        }
    }

    fn clear_taken(&mut self) {
        if std::mem::take(&mut self.taken) {
            self.bytes.clear();
            self.lengths.clear();
        }
    }
}
