//! Holds what a finished subprocess printed, and turns its failure into an error.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use crate::error::{Error, Kind};
use crate::sys::{printable, secret};

/// How git, ssh and gh say that a server could not be reached or could not answer. They have no
/// exit status for it.
const OUTAGE_PHRASES: [&str; 22] = [
    "bad gateway",
    "connection closed",
    "connection refused",
    "connection reset",
    "could not read from remote repository",
    "could not resolve host",
    "deadline exceeded",
    "dial tcp",
    "error connecting to",
    "http 429",
    "http 50",
    "hung up unexpectedly",
    "internal server error",
    "network is unreachable",
    "rate limit",
    "service unavailable",
    "something went wrong while executing your query",
    "submitted too quickly",
    "timed out",
    "timeout",
    "unable to access",
    ": eof",
];

/// Beside one of those, these say that the server did answer, and said no.
const REFUSAL_PHRASES: [&str; 6] = [
    "authentication failed",
    "host key verification failed",
    "permission denied",
    "repository not found",
    "returned error: 40",
    "hook declined",
];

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
            Error::of(self.kind_of_failure(), printable::shorten(&said, 600)).within(failed)
        }
    }

    fn kind_of_failure(&self) -> Kind {
        let said = self.stderr.to_lowercase();
        let has_any = |phrases: &[&str]| phrases.iter().any(|phrase| said.contains(phrase));
        if has_any(&OUTAGE_PHRASES) && !has_any(&REFUSAL_PHRASES) {
            Kind::Unavailable
        } else {
            Kind::Failure
        }
    }
}

/// Returns the status as a shell reports it: 128 plus the number for a signal.
pub fn shell_status(status: ExitStatus) -> i32 {
    status
        .code()
        .unwrap_or_else(|| 128 + status.signal().unwrap_or(0))
}
