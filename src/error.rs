//! Defines crew's one error type, which says what failed, why, and what to do next.

use std::{fmt, io};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kinds of error that a caller may branch on. Nothing branches on message text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// Any failure that has no kind of its own.
    Failure,
    /// The command line was wrong.
    Usage,
    /// The ticket, file or program does not exist.
    NotFound,
    /// What was to be created exists already.
    Exists,
    /// The ticket's team has no status of that name.
    NoSuchStatus,
    /// An outside service failed in a way that may pass.
    Unavailable,
    /// An outside service wants no requests until the given time.
    RateLimited(DateTime<Utc>),
    /// An outside service wants a smaller page.
    TooComplex,
    /// A signal asked this process to stop.
    Cancelled,
}

/// A failure with its causes and hints. It is plain data, so that one of crew's processes can send
/// it to another.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Error {
    kind: Kind,
    /// The outermost message first, then its causes.
    messages: Vec<String>,
    hints: Vec<String>,
    /// What a command printed, with its lines kept.
    output: Option<Box<str>>,
    /// The key in a config file that the error is about.
    key: Option<Box<str>>,
}

impl Error {
    /// Returns an error of the general kind, [`Kind::Failure`].
    pub fn new(message: impl Into<String>) -> Self {
        Self::of(Kind::Failure, message)
    }

    pub fn of(kind: Kind, message: impl Into<String>) -> Self {
        Self {
            kind,
            messages: vec![message.into()],
            hints: Vec::new(),
            output: None,
            key: None,
        }
    }

    pub fn with_kind(self, kind: Kind) -> Self {
        Self { kind, ..self }
    }

    /// Adds a next step, ideally a command to paste.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hints.push(hint.into());
        self
    }

    /// Makes this error the cause of a more general one.
    pub fn within(mut self, message: impl Into<String>) -> Self {
        self.messages.insert(0, message.into());
        self
    }

    /// Attaches what a failed command printed.
    pub fn with_output(self, output: &str) -> Self {
        Self {
            output: Some(output.into()),
            ..self
        }
    }

    /// Records which key in a config file the error is about.
    pub fn with_key(self, key: impl Into<Box<str>>) -> Self {
        Self {
            key: Some(key.into()),
            ..self
        }
    }

    /// Returns the error with `edit` applied to each of its messages and hints.
    pub fn map_text(mut self, edit: impl Fn(&str) -> String) -> Self {
        for text in self.messages.iter_mut().chain(&mut self.hints) {
            *text = edit(text);
        }
        self
    }

    pub fn output(&self) -> Option<&str> {
        self.output.as_deref()
    }

    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    /// Returns the outermost message, then its causes.
    pub fn messages(&self) -> &[String] {
        &self.messages
    }

    pub fn hints(&self) -> &[String] {
        &self.hints
    }

    /// Returns the message, its causes and its hints on one line, for a log or a report row.
    pub fn to_line(&self) -> String {
        self.hints
            .iter()
            .fold(self.to_string(), |line, hint| format!("{line}; {hint}"))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.messages.join(": "))
    }
}

impl<E: std::error::Error + 'static> From<E> for Error {
    fn from(error: E) -> Self {
        let error: &(dyn std::error::Error + 'static) = &error;
        let mut messages: Vec<String> = std::iter::successors(Some(error), |error| error.source())
            .map(ToString::to_string)
            .collect();
        messages.dedup();

        let converted = Self {
            messages,
            ..Self::new("")
        };
        match error.downcast_ref::<io::Error>().map(io::Error::kind) {
            Some(io::ErrorKind::NotFound) => converted.with_kind(Kind::NotFound),
            Some(io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) => {
                converted.hint(FULL_DISK)
            }
            _ => converted,
        }
    }
}

/// The hint for a write that failed because the disk or the quota is full.
pub const FULL_DISK: &str = "free some disk space, then run the command again";

/// Says what was being attempted when a result failed.
pub trait Context<T> {
    fn context(self, message: impl FnOnce() -> String) -> Result<T>;
}

impl<T, E: Into<Error>> Context<T> for Result<T, E> {
    fn context(self, message: impl FnOnce() -> String) -> Result<T> {
        self.map_err(|error| error.into().within(message()))
    }
}
