//! The TUN device, with a virtio header before each packet.

use std::ffi::CString;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use ipnet::IpNet;
use mio::{Registry, Waker};
use neli::consts::rtnl::Ifla;

use super::offload::{self, Frame, Offloads};
use super::unix::Device;
use super::{check, netlink, read_setting};
use crate::daemon::{DEFAULT_TUN, Error};
use crate::router::{FULL_BATCH, MTU};

/// Frames that may wait to be read: some 20 ms of a sender at full speed, to ride out a turn in
/// which the loop is not scheduled. A slow link never fills it, since the queues take what waits.
const QUEUE: u32 = 2048;
const PRIVILEGE_CURE: &str =
    "run it with sudo, or once run `sudo setcap cap_net_admin+ep` on the ukai binary";

pub(in crate::daemon) struct Tun {
    device: Device,
    offloads: Offloads,
    buffer: Vec<u8>,
}

impl Tun {
    pub fn open(
        name: Option<&str>,
        offload: bool,
        registry: &Registry,
        _: &Arc<Waker>,
    ) -> Result<Self, Error> {
        let mut configuration = tun::Configuration::default();
        configuration.tun_name(name.unwrap_or(DEFAULT_TUN));
        configuration.platform_config(|linux| {
            linux.vnet_hdr(true);
        });
        let device = Device::open(configuration, registry).map_err(explain)?;
        Ok(Self::configure(device, offload))
    }

    /// Makes the device anew on the same descriptor, since the daemon may no longer be allowed to
    /// open `/dev/net/tun`.
    pub fn recreate(mut self, offload: bool, _: &Registry, _: &Arc<Waker>) -> Result<Self, Error> {
        // It fails if someone else has deleted it.
        let _ = netlink::set_present(self.device.index, false);
        self.device.index = attach(&self.device.file, &self.device.name).map_err(explain)?;
        Ok(Self::configure(self.device, offload))
    }

    fn configure(device: Device, offload: bool) -> Self {
        relax_source_check(&device.name);
        for (name, value) in [(Ifla::GsoMaxSegs, FULL_BATCH), (Ifla::Txqlen, QUEUE)] {
            if let Err(error) = netlink::set_link(device.index, name, value) {
                log::debug!("cannot set {name:?} of {}: {error}", device.name);
            }
        }
        Self {
            offloads: negotiate(&device.file, offload),
            buffer: vec![0; offload::MAX_FRAME],
            device,
        }
    }

    pub fn name(&self) -> &str {
        &self.device.name
    }

    pub fn index(&self) -> u32 {
        self.device.index
    }

    pub fn offloads(&self) -> impl Iterator<Item = &'static str> {
        let Offloads { tcp, udp } = self.offloads;
        tcp.then_some("tso").into_iter().chain(udp.then_some("uso"))
    }

    pub fn add_address(&self, address: IpNet) -> io::Result<()> {
        netlink::add_address(self.index(), address)
    }

    pub fn read(&mut self) -> io::Result<Frame<'_>> {
        let length = self.device.file.read(&mut self.buffer)?;
        Ok(Frame::new(&mut self.buffer[..length]))
    }

    /// Gives the number of packets that the kernel refused.
    pub fn write<'a>(&mut self, packets: impl Iterator<Item = &'a [u8]>) -> usize {
        offload::coalesce(packets, &mut self.offloads, |frame| {
            self.device.file.write_vectored(frame).map(drop)
        })
    }
}

/// Gives a descriptor that has lost its device a new one that is up, and gives its index.
fn attach(file: &File, name: &str) -> io::Result<u32> {
    // SAFETY: the structure holds only integers and pointers.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (slot, byte) in request.ifr_name[..libc::IFNAMSIZ - 1]
        .iter_mut()
        .zip(name.bytes())
    {
        *slot = byte as libc::c_char;
    }
    request.ifr_ifru.ifru_flags = (libc::IFF_TUN | libc::IFF_NO_PI | libc::IFF_VNET_HDR) as _;
    let name = CString::new(name)?;
    // SAFETY: the request reads and writes one `ifreq`, and the name ends in a zero.
    let index = unsafe {
        check(libc::ioctl(
            file.as_raw_fd(),
            libc::TUNSETIFF,
            &raw mut request,
        ))?;
        libc::if_nametoindex(name.as_ptr())
    };
    netlink::set_link(index, Ifla::Mtu, MTU as u32)?;
    netlink::set_present(index, true)?;
    Ok(index)
}

/// Asks for the most offloads first. UDP's came with Linux 6.2.
fn negotiate(file: &File, wanted: bool) -> Offloads {
    const TCP: libc::c_uint = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6;
    const UDP: libc::c_uint = libc::TUN_F_USO4 | libc::TUN_F_USO6;
    let ask = |flags| {
        // SAFETY: this request takes its argument by value.
        check(unsafe {
            libc::ioctl(
                file.as_raw_fd(),
                libc::TUNSETOFFLOAD,
                libc::c_ulong::from(flags),
            )
        })
        .is_ok()
    };
    let udp = wanted && ask(TCP | UDP);
    let tcp = udp || wanted && ask(TCP);
    Offloads { tcp, udp }
}

/// A gateway's packets may come from addresses that the host routes elsewhere, and a strict
/// reverse path check would drop them. The kernel goes by the larger of the device's setting and
/// the one for all, so 2 (loose) is the way out of 1 (strict).
fn relax_source_check(name: &str) {
    let level = match read_setting("ipv4/conf/all/rp_filter").as_deref() {
        Some("0") => "0",
        _ => "2",
    };
    if let Err(error) = fs::write(format!("/proc/sys/net/ipv4/conf/{name}/rp_filter"), level) {
        log::debug!("cannot set rp_filter on {name}: {error}");
    }
}

fn explain(error: io::Error) -> Error {
    match (error.kind(), error.raw_os_error()) {
        (_, Some(libc::EACCES)) => Error::new(
            "no permission to open /dev/net/tun",
            "run ukai with sudo, or run `sudo chmod 666 /dev/net/tun` and give ukai CAP_NET_ADMIN",
        ),
        (ErrorKind::PermissionDenied, _) => Error::new(
            "making a TUN device takes root or CAP_NET_ADMIN",
            PRIVILEGE_CURE,
        ),
        (_, Some(libc::ENOENT | libc::ENODEV | libc::ENXIO)) => Error::new(
            "this system has no TUN device at /dev/net/tun",
            "run `sudo modprobe tun`, or start the container with `--device /dev/net/tun`",
        ),
        (_, Some(libc::EBUSY | libc::EINVAL)) => Error::device_in_use(),
        _ => Error::system("make the TUN device", error),
    }
}
