//! `ukai keygen`.

use ring::rand::SystemRandom;

use super::{Failure, key_file, output};

pub(super) fn run() -> Result<(), Failure> {
    #[expect(clippy::disallowed_methods, reason = "a key must not come from a seed")]
    let key = ring::rand::generate(&SystemRandom::new()).map_err(|_| {
        Failure::failed("the system gives no random numbers; make the key on another machine")
    })?;
    #[cfg(unix)]
    make_output_private();
    output::print(&key_file::format(&key.expose()))
}

/// The shell makes the file of `ukai keygen > mesh.key`, and usually lets everyone read it.
#[cfg(unix)]
fn make_output_private() {
    use std::fs::{File, Permissions};
    use std::os::{fd::AsFd, unix::fs::PermissionsExt};

    if let Ok(file) = std::io::stdout()
        .as_fd()
        .try_clone_to_owned()
        .map(File::from)
        && file
            .metadata()
            .is_ok_and(|file| file.is_file() && file.len() == 0)
    {
        // If it fails, `ukai up` warns of the file.
        let _ = file.set_permissions(Permissions::from_mode(0o600));
    }
}
