//! Why a command did not do its job.

use std::fmt;
use std::process::ExitCode;

use crate::base::escape_control;

/// One line for the user, in the form "cause; cure".
#[derive(Debug)]
pub(super) struct Failure {
    message: String,
    code: u8,
}

impl Failure {
    /// The request was sound but could not be carried out. Exit code 1.
    pub fn failed(message: impl fmt::Display) -> Self {
        Self {
            message: message.to_string(),
            code: 1,
        }
    }

    /// The flags or settings are wrong in themselves. Exit code 2, as with clap's own errors.
    pub fn usage(message: impl fmt::Display) -> Self {
        Self {
            message: message.to_string(),
            code: 2,
        }
    }

    pub fn exit_code(&self) -> ExitCode {
        self.code.into()
    }
}

/// Messages quote paths and parts of files, which may hold any character.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&escape_control(&self.message))
    }
}
