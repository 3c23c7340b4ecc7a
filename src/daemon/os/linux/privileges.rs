//! What the daemon gives up once it has its device and sockets.

use std::io;

use caps::{CapSet, Capability};
use libc::{c_int, c_ulong};

use super::{check, unix};

/// The user and group of a daemon that root started. Debian, Fedora and systemd give it to no
/// account, unlike `nobody`, whose other processes could signal the daemon.
const USER: libc::uid_t = 65_529;

/// Keeps only the capabilities needed to change routes, recreate the device and open sockets, and
/// forbids gaining more. Privileges belong to a thread, so call this before spawning any.
pub(in crate::daemon) fn drop_privileges(port: u16) -> io::Result<()> {
    let needed = |capability: &Capability| match capability {
        Capability::CAP_NET_ADMIN => true,
        Capability::CAP_NET_BIND_SERVICE => port < 1024,
        _ => false,
    };
    if unix::user() == 0
        && let Err(error) = leave_root()
    {
        // A container may withhold CAP_SETUID, or map no other user.
        log::info!("staying root, because the user cannot be changed: {error}");
    }
    let mut kept = caps::read(None, CapSet::Permitted).map_err(io::Error::other)?;
    kept.retain(needed);
    for set in [CapSet::Effective, CapSet::Permitted] {
        caps::set(None, set, &kept).map_err(io::Error::other)?;
    }
    // The ambient set is emptied along with this one.
    caps::clear(None, CapSet::Inheritable).map_err(io::Error::other)?;
    prctl(libc::PR_SET_NO_NEW_PRIVS, 1)?;
    // Comes after the change of user, which resets the flag.
    prctl(libc::PR_SET_DUMPABLE, 0)?;
    #[cfg(all(
        target_pointer_width = "64",
        any(target_arch = "x86_64", target_arch = "aarch64")
    ))]
    if let Err(error) = super::seccomp::apply() {
        log::info!("running without a system call filter: {error}");
    }
    Ok(())
}

fn leave_root() -> io::Result<()> {
    let mut on_parent_death: c_int = 0;
    prctl(libc::PR_SET_KEEPCAPS, 1)?;
    // SAFETY: the first call writes one int, the second reads no group, and the rest take integers.
    unsafe {
        check(libc::prctl(
            libc::PR_GET_PDEATHSIG,
            &raw mut on_parent_death,
        ))?;
        check(libc::setgroups(0, std::ptr::null()))?;
        check(libc::setresgid(USER, USER, USER))?;
        check(libc::setresuid(USER, USER, USER))?;
    }
    // A supervisor may have asked for this signal, and the change of user has cleared it.
    prctl(
        libc::PR_SET_PDEATHSIG,
        on_parent_death.cast_unsigned().into(),
    )
}

pub(in crate::daemon::os) fn prctl(option: c_int, value: c_ulong) -> io::Result<()> {
    let unused: c_ulong = 0;
    // SAFETY: every option that is used here takes only integers.
    check(unsafe { libc::prctl(option, value, unused, unused, unused) })
}
