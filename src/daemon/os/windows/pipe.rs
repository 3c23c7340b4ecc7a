//! The control socket, which is a named pipe.

use std::io::{self, ErrorKind};
use std::os::windows::ffi::OsStrExt;
use std::os::windows::io::FromRawHandle;
use std::path::Path;

use mio::windows::NamedPipe;
use mio::{Interest, Registry};
use windows_sys::Win32::Foundation::INVALID_HANDLE_VALUE;
use windows_sys::Win32::Storage::FileSystem::{
    FILE_FLAG_FIRST_PIPE_INSTANCE, FILE_FLAG_OVERLAPPED, PIPE_ACCESS_DUPLEX,
};
use windows_sys::Win32::System::Pipes::{
    CreateNamedPipeW, PIPE_REJECT_REMOTE_CLIENTS, PIPE_TYPE_BYTE, PIPE_UNLIMITED_INSTANCES,
    WaitNamedPipeW,
};

use crate::daemon::token;

const BUFFER: u32 = 1 << 16;

pub(in crate::daemon) struct Listener {
    /// In UTF-16, ending in a zero.
    name: Vec<u16>,
    /// Each client has an instance of the pipe to itself. This is the one for the next.
    vacant: NamedPipe,
}

impl Listener {
    /// Fails with `AddrInUse` if a daemon answers there. A pipe ends with its process.
    pub fn bind(path: &Path, registry: &Registry) -> io::Result<Self> {
        if !path
            .to_string_lossy()
            .to_lowercase()
            .starts_with(r"\\.\pipe\")
        {
            return Err(io::Error::other(r"on Windows it must start with \\.\pipe\"));
        }
        let name: Vec<_> = path.as_os_str().encode_wide().chain([0]).collect();
        // Wine does not honour the flag below, so look for a waiting daemon first.
        // SAFETY: the name ends in a zero.
        if unsafe { WaitNamedPipeW(name.as_ptr(), 1) } != 0 {
            return Err(ErrorKind::AddrInUse.into());
        }
        match instance(&name, FILE_FLAG_FIRST_PIPE_INSTANCE, registry) {
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                Err(ErrorKind::AddrInUse.into())
            }
            vacant => Ok(Self {
                vacant: vacant?,
                name,
            }),
        }
    }

    /// A client, and whether it is the daemon's own user or an administrator. Any that can ask
    /// is, because a pipe's default permissions let nobody else write to it.
    pub fn accept(&mut self, registry: &Registry) -> io::Result<(NamedPipe, bool)> {
        self.vacant.connect()?;
        let next = instance(&self.name, 0, registry)?;
        Ok((std::mem::replace(&mut self.vacant, next), true))
    }
}

fn instance(name: &[u16], flags: u32, registry: &Registry) -> io::Result<NamedPipe> {
    // SAFETY: the name ends in a zero, and a null pointer asks for the default permissions.
    let handle = unsafe {
        CreateNamedPipeW(
            name.as_ptr(),
            PIPE_ACCESS_DUPLEX | FILE_FLAG_OVERLAPPED | flags,
            PIPE_TYPE_BYTE | PIPE_REJECT_REMOTE_CLIENTS,
            PIPE_UNLIMITED_INSTANCES,
            BUFFER,
            BUFFER,
            0,
            std::ptr::null(),
        )
    };
    if handle == INVALID_HANDLE_VALUE {
        return Err(io::Error::last_os_error());
    }
    // SAFETY: the handle is an overlapped pipe that nothing else owns.
    let mut pipe = unsafe { NamedPipe::from_raw_handle(handle) };
    let interest = Interest::READABLE | Interest::WRITABLE;
    registry.register(&mut pipe, token::CONTROL, interest)?;
    Ok(pipe)
}
