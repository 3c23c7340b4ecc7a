//! The system calls that a running daemon may make. It can start no program, trace no process, load
//! no module, and open no raw or packet socket.

use std::collections::BTreeMap;

use libc::c_long;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompFilter,
    SeccompRule,
};

/// The C library's name look-up needs many of these.
#[rustfmt::skip]
const ALLOWED: &[c_long] = { use libc::*; &[
    // The loop.
    SYS_read, SYS_write, SYS_readv, SYS_writev, SYS_close, SYS_ioctl, SYS_fcntl, SYS_ppoll,
    SYS_pselect6, SYS_epoll_create1, SYS_epoll_ctl, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_eventfd2,
    SYS_pipe2, SYS_dup, SYS_dup3,
    // Sockets.
    SYS_bind, SYS_connect, SYS_listen, SYS_accept, SYS_accept4, SYS_shutdown, SYS_getsockname,
    SYS_getpeername, SYS_getsockopt, SYS_setsockopt, SYS_sendto, SYS_sendmsg, SYS_sendmmsg,
    SYS_recvfrom, SYS_recvmsg, SYS_recvmmsg,
    // Files.
    SYS_openat, SYS_lseek, SYS_pread64, SYS_fstat, SYS_newfstatat, SYS_statx, SYS_fstatfs,
    SYS_faccessat, SYS_faccessat2, SYS_readlinkat, SYS_getdents64, SYS_getcwd, SYS_mkdirat,
    SYS_unlinkat, SYS_renameat, SYS_renameat2, SYS_fsync, SYS_fdatasync,
    // Memory, threads and signals.
    SYS_brk, SYS_mmap, SYS_mremap, SYS_munmap, SYS_mprotect, SYS_madvise, SYS_clone, SYS_futex,
    SYS_set_robust_list, SYS_rseq, SYS_prctl, SYS_sched_yield, SYS_sched_getaffinity,
    SYS_rt_sigaction, SYS_rt_sigprocmask, SYS_rt_sigreturn, SYS_sigaltstack, SYS_tgkill,
    SYS_restart_syscall, SYS_wait4, SYS_exit, SYS_exit_group,
    // Time, chance and identity.
    SYS_clock_gettime, SYS_clock_getres, SYS_clock_nanosleep, SYS_nanosleep, SYS_gettimeofday,
    SYS_getrandom, SYS_getpid, SYS_gettid, SYS_getuid, SYS_geteuid, SYS_getgid, SYS_getegid,
    SYS_uname, SYS_sysinfo, SYS_prlimit64,
]};

/// Older calls that only x86-64 has.
#[rustfmt::skip]
const LEGACY: &[c_long] = cfg_select! {
    target_arch = "x86_64" => { { use libc::*; &[
        SYS_epoll_wait, SYS_poll, SYS_open, SYS_stat, SYS_lstat, SYS_access, SYS_readlink,
        SYS_mkdir, SYS_unlink, SYS_rename, SYS_time,
    ]} }
    _ => { &[] }
};

/// Any other call fails as on a kernel that lacks it, which libraries know how to handle.
pub(super) fn apply() -> Result<(), seccompiler::Error> {
    let always = ALLOWED.iter().chain(LEGACY).map(|&call| (call, Vec::new()));
    let mut rules: BTreeMap<_, _> = always.collect();
    let families = [
        libc::AF_INET,
        libc::AF_INET6,
        libc::AF_NETLINK,
        libc::AF_UNIX,
    ]
    .map(|family| {
        let (width, family) = (SeccompCmpArgLen::Dword, family.cast_unsigned().into());
        SeccompRule::new(vec![SeccompCondition::new(
            0,
            width,
            SeccompCmpOp::Eq,
            family,
        )?])
    });
    rules.insert(
        libc::SYS_socket,
        families.into_iter().collect::<Result<_, _>>()?,
    );
    let refusal = SeccompAction::Errno(libc::ENOSYS.cast_unsigned());
    let arch = std::env::consts::ARCH.try_into()?;
    let filter = SeccompFilter::new(rules, refusal, SeccompAction::Allow, arch)?;
    seccompiler::apply_filter(&BpfProgram::try_from(filter)?)
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    /// A filter binds only the thread that applies it.
    #[test]
    fn a_filtered_thread_starts_threads_and_no_program() {
        let filtered = std::thread::spawn(|| {
            super::apply().unwrap();
            std::thread::spawn(|| std::fs::read("/proc/self/status"))
                .join()
                .unwrap()
                .unwrap();
            Command::new("true")
                .status()
                .is_ok_and(|status| status.success())
        });
        assert!(!filtered.join().unwrap());
        assert!(Command::new("true").status().unwrap().success());
    }
}
