//! Hearing of changes to interfaces, addresses and routes.

use std::ffi::c_void;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{io, ptr};

use mio::{Registry, Waker};
use windows_sys::Win32::Foundation::HANDLE;
use windows_sys::Win32::NetworkManagement::IpHelper::{
    CancelMibChangeNotify2, MIB_NOTIFICATION_TYPE, NotifyIpInterfaceChange, NotifyRouteChange2,
    NotifyUnicastIpAddressChange,
};
use windows_sys::Win32::Networking::WinSock::AF_UNSPEC;

use super::check;

/// The system announces every change, so this is only for what lapses in the daemon's own tables.
pub(in crate::daemon) const SCAN_PERIOD: Duration = Duration::from_secs(30);

/// What the system's threads share with the loop.
struct Bell {
    rung: AtomicBool,
    waker: Arc<Waker>,
}

pub(in crate::daemon) struct Watcher {
    bell: Arc<Bell>,
    subscriptions: [HANDLE; 3],
}

impl Watcher {
    pub fn new(_: &Registry, waker: &Arc<Waker>) -> io::Result<Self> {
        let mut watcher = Self {
            bell: Arc::new(Bell {
                rung: AtomicBool::new(false),
                waker: waker.clone(),
            }),
            subscriptions: [ptr::null_mut(); 3],
        };
        let bell = Arc::as_ptr(&watcher.bell).cast();
        let [links, addresses, routes] = &mut watcher.subscriptions;
        // SAFETY: the bell outlives the subscriptions, which `drop` cancels.
        let statuses = unsafe {
            [
                NotifyIpInterfaceChange(AF_UNSPEC, Some(ring), bell, false, links),
                NotifyUnicastIpAddressChange(AF_UNSPEC, Some(ring), bell, false, addresses),
                NotifyRouteChange2(AF_UNSPEC, Some(ring), bell, false, routes),
            ]
        };
        statuses.into_iter().try_for_each(check)?;
        Ok(watcher)
    }

    pub fn take_change(&mut self) -> bool {
        self.bell.rung.swap(false, Ordering::AcqRel)
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        for subscription in self.subscriptions.into_iter().filter(|s| !s.is_null()) {
            // SAFETY: it is cancelled only here. The call waits for callbacks that are running.
            unsafe { CancelMibChangeNotify2(subscription) };
        }
    }
}

unsafe extern "system" fn ring<Row>(bell: *const c_void, _: *const Row, _: MIB_NOTIFICATION_TYPE) {
    // SAFETY: this is the pointer that `Watcher::new` gave.
    let bell = unsafe { &*bell.cast::<Bell>() };
    bell.rung.store(true, Ordering::Release);
    // Failing that, the next periodic scan finds the change.
    let _ = bell.waker.wake();
}
