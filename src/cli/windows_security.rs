//! Who owns a pipe and who may use a file, on Windows.

use std::fs::File;
use std::os::windows::io::{AsRawHandle, FromRawHandle, OwnedHandle};
use std::{io, ptr};

use windows_sys::Win32::Foundation::{GENERIC_ALL, GENERIC_READ, GENERIC_WRITE, LocalFree};
use windows_sys::Win32::Security::Authorization::{GetSecurityInfo, SE_FILE_OBJECT};
use windows_sys::Win32::Security::{
    ACCESS_ALLOWED_ACE, ACL, DACL_SECURITY_INFORMATION, EqualSid, GetAce, GetTokenInformation,
    IsWellKnownSid, OWNER_SECURITY_INFORMATION, PSECURITY_DESCRIPTOR, PSID, TOKEN_QUERY,
    TOKEN_USER, TokenUser, WinAuthenticatedUserSid, WinBuiltinAdministratorsSid,
    WinBuiltinUsersSid, WinInteractiveSid, WinLocalSystemSid, WinWorldSid,
};
use windows_sys::Win32::Storage::FileSystem::{FILE_READ_DATA, FILE_WRITE_DATA};
use windows_sys::Win32::System::Threading::{GetCurrentProcess, OpenProcessToken};

const ACCESS_ALLOWED_ACE_TYPE: u8 = 0;

pub(super) struct Descriptor {
    /// Holds the other two.
    memory: PSECURITY_DESCRIPTOR,
    owner: PSID,
    /// Null allows everyone everything.
    acl: *mut ACL,
}

impl Descriptor {
    pub fn of(file: &File) -> io::Result<Self> {
        let mut found = Self {
            memory: ptr::null_mut(),
            owner: ptr::null_mut(),
            acl: ptr::null_mut(),
        };
        // SAFETY: the handle is open, and each pointer is null or to a writable pointer.
        let status = unsafe {
            GetSecurityInfo(
                file.as_raw_handle(),
                SE_FILE_OBJECT,
                OWNER_SECURITY_INFORMATION | DACL_SECURITY_INFORMATION,
                &raw mut found.owner,
                ptr::null_mut(),
                &raw mut found.acl,
                ptr::null_mut(),
                &raw mut found.memory,
            )
        };
        match status {
            0 => Ok(found),
            _ => Err(io::Error::from_raw_os_error(status.cast_signed())),
        }
    }

    /// Whether the owner is the administrators, the system, or this process's user.
    pub fn has_trusted_owner(&self) -> bool {
        let privileged = [WinBuiltinAdministratorsSid, WinLocalSystemSid];
        // SAFETY: the owner is a SID within `memory`.
        let is_owner = |kind| unsafe { IsWellKnownSid(self.owner, kind) } != 0;
        !self.owner.is_null() && (privileged.into_iter().any(is_owner) || self.is_mine())
    }

    fn is_mine(&self) -> bool {
        let (mut token, mut user, mut size) = (ptr::null_mut(), [0_u64; 16], 0);
        // SAFETY: the token is closed once, and `user` has room for a `TOKEN_USER` with any SID.
        unsafe {
            if OpenProcessToken(GetCurrentProcess(), TOKEN_QUERY, &raw mut token) == 0 {
                return false;
            }
            let token = OwnedHandle::from_raw_handle(token);
            let (out, room) = (user.as_mut_ptr().cast(), size_of_val(&user) as u32);
            GetTokenInformation(token.as_raw_handle(), TokenUser, out, room, &raw mut size) != 0
                && EqualSid((*out.cast::<TOKEN_USER>()).User.Sid, self.owner) != 0
        }
    }

    pub fn everyone_can_read(&self) -> bool {
        self.grants_everyone(FILE_READ_DATA | GENERIC_READ | GENERIC_ALL)
    }

    pub fn everyone_can_write(&self) -> bool {
        self.grants_everyone(FILE_WRITE_DATA | GENERIC_WRITE | GENERIC_ALL)
    }

    /// Whether some group that every user is in has any of `rights`.
    fn grants_everyone(&self, rights: u32) -> bool {
        let groups = [
            WinWorldSid,
            WinAuthenticatedUserSid,
            WinBuiltinUsersSid,
            WinInteractiveSid,
        ];
        // SAFETY: the list lies in `memory`, and an entry of this type ends in a SID.
        unsafe {
            let grants = |index: u16| {
                let mut entry = ptr::null_mut();
                let found = GetAce(self.acl, index.into(), &raw mut entry) != 0;
                let entry = entry.cast::<ACCESS_ALLOWED_ACE>();
                let is_for =
                    |group| IsWellKnownSid((&raw mut (*entry).SidStart).cast(), group) != 0;
                found
                    && (*entry).Header.AceType == ACCESS_ALLOWED_ACE_TYPE
                    && (*entry).Mask & rights != 0
                    && groups.into_iter().any(is_for)
            };
            self.acl.is_null() || (0..(*self.acl).AceCount).any(grants)
        }
    }
}

impl Drop for Descriptor {
    fn drop(&mut self) {
        // SAFETY: it is null, or was allocated by `GetSecurityInfo`.
        unsafe { LocalFree(self.memory) };
    }
}
