//! The utun device, with the address family before each packet.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::sync::Arc;

use etherparse::LaxIpSlice;
use ipnet::IpNet;
use mio::{Registry, Waker};
use route_manager::RouteManager;

use super::unix::{Device, set_option};
use super::{address, route};
use crate::daemon::Error;
use crate::daemon::os::plain::{Frame, MAX_PACKET};

const HEADER: usize = size_of::<u32>();
/// From `net/if_utun.h`.
const UTUN_OPT_MAX_PENDING_PACKETS: libc::c_int = 16;
/// By default one packet waits for the reader, so each costs a wake-up. This many make a batch, and
/// fit the socket's buffer.
const PENDING_PACKETS: libc::c_int = 128;

pub(in crate::daemon) struct Tun {
    device: Device,
    buffer: Vec<u8>,
}

impl Tun {
    /// With no name the system picks the next free utun.
    pub fn open(
        name: Option<&str>,
        _offload: bool,
        registry: &Registry,
        _: &Arc<Waker>,
    ) -> Result<Self, Error> {
        let mut configuration = tun::Configuration::default();
        if let Some(name) = name {
            let unit = name.strip_prefix("utun").map(str::parse::<u16>);
            if !matches!(unit, Some(Ok(_))) {
                return Err(Error::new(
                    format!("macOS cannot name a TUN device {name}"),
                    "give --tun a name such as utun9, or leave it out",
                ));
            }
            configuration.tun_name(name);
        }
        let device = Device::open(configuration, registry).map_err(explain)?;
        let (level, option) = (libc::SYSPROTO_CONTROL, UTUN_OPT_MAX_PENDING_PACKETS);
        if let Err(error) = set_option(&device.file, level, option, PENDING_PACKETS) {
            log::debug!("cannot lengthen the queue of {}: {error}", device.name);
        }
        Ok(Self {
            device,
            buffer: vec![0; HEADER + MAX_PACKET],
        })
    }

    pub fn name(&self) -> &str {
        &self.device.name
    }

    pub fn index(&self) -> u32 {
        self.device.index
    }

    pub fn offloads(&self) -> impl Iterator<Item = &'static str> {
        std::iter::empty()
    }

    /// A point-to-point device gets no route to its subnet unasked.
    pub fn add_address(&self, address: IpNet) -> io::Result<()> {
        address::add(self.name(), address)?;
        match RouteManager::new()?.add(&route(address.trunc(), self.index())) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
            outcome => outcome,
        }
    }

    pub fn read(&mut self) -> io::Result<Frame<'_>> {
        let length = match self.device.file.read(&mut self.buffer)? {
            0 => return Err(ErrorKind::UnexpectedEof.into()),
            length => length.max(HEADER),
        };
        let packet = &self.buffer[HEADER..length];
        // What the host sends to its own address also leaves by the device, and must come back.
        if LaxIpSlice::from_slice(packet)
            .is_ok_and(|(ip, _)| ip.source_addr() == ip.destination_addr())
        {
            let _ = self.device.file.write(&self.buffer[..length]);
            return Err(ErrorKind::Interrupted.into());
        }
        Ok(Frame(packet))
    }

    /// Gives the number of packets that the kernel refused.
    pub fn write<'a>(&mut self, packets: impl Iterator<Item = &'a [u8]>) -> usize {
        let write = |packet: &[u8]| {
            let family = match packet.first().map(|byte| byte >> 4) {
                Some(6) => libc::AF_INET6.to_be_bytes(),
                _ => libc::AF_INET.to_be_bytes(),
            };
            let frame = [IoSlice::new(&family), IoSlice::new(packet)];
            self.device.file.write_vectored(&frame)
        };
        packets.map(write).filter(Result::is_err).count()
    }
}

fn explain(error: io::Error) -> Error {
    match error.kind() {
        ErrorKind::PermissionDenied => {
            Error::new("making a utun device takes root", "run ukai with sudo")
        }
        ErrorKind::ResourceBusy => Error::device_in_use(),
        _ => Error::system("make the utun device", error),
    }
}
