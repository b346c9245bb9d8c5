//! Holds what a finished subprocess printed, and turns its failure into an error.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use crate::error::Error;
use crate::sys::{printable, secret};

pub struct Output {
    /// Shell-style: 128 plus the number for a signal.
    pub status: i32,
    pub stdout: Vec<u8>,
    pub stderr: String,
    /// What to call the program in an error.
    pub(super) name: String,
}

impl Output {
    /// Returns the standard output, without its final line breaks.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.stdout)
            .trim_end_matches('\n')
            .to_owned()
    }

    /// Returns an error with the exit status and the program's last lines, with secrets masked.
    pub fn failure(&self) -> Error {
        let said = if self.stderr.trim().is_empty() {
            self.text()
        } else {
            self.stderr.clone()
        };
        let said = printable::line(&printable::last_lines(&secret::redact(&said), 6));

        let failed = format!("{} exited with status {}", self.name, self.status);
        if said.is_empty() {
            Error::new(failed)
        } else {
            Error::new(printable::shorten(&said, 600)).within(failed)
        }
    }
}

/// Returns the status as a shell reports it: 128 plus the number for a signal.
pub fn shell_status(status: ExitStatus) -> i32 {
    status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap_or(0))
}
