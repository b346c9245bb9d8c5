//! Defines the rows and sections of doctor's reports. Each row is one check, how it came out, and
//! what to do about it.

use std::fmt;

use serde::Serialize;

use crate::error::Error;
use crate::sys::secret::safe_line;

/// How a check came out.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mark {
    Ok,
    Failed,
    /// Skipped, optional, or not known.
    Unknown,
}

/// One check. Its methods put each text on a single line and redact its secrets.
#[derive(Clone, Debug, Serialize)]
pub struct Row {
    pub status: Mark,
    pub label: String,
    pub detail: Option<String>,
    /// What to do about the result.
    pub hint: Option<String>,
}

impl Row {
    pub fn new(status: Mark, label: impl AsRef<str>) -> Self {
        Self {
            status,
            label: safe_line(label.as_ref()),
            detail: None,
            hint: None,
        }
    }

    pub fn ok(label: impl AsRef<str>) -> Self {
        Self::new(Mark::Ok, label)
    }

    pub fn failed(label: impl AsRef<str>) -> Self {
        Self::new(Mark::Failed, label)
    }

    pub fn unknown(label: impl AsRef<str>) -> Self {
        Self::new(Mark::Unknown, label)
    }

    pub fn passing_if(condition: bool, label: impl AsRef<str>) -> Self {
        Self::new(if condition { Mark::Ok } else { Mark::Failed }, label)
    }

    pub fn detail(self, detail: impl ToString) -> Self {
        Self {
            detail: Some(safe_line(&detail.to_string())).filter(|detail| !detail.is_empty()),
            ..self
        }
    }

    pub fn hint(self, hint: impl AsRef<str>) -> Self {
        Self {
            hint: Some(safe_line(hint.as_ref())).filter(|hint| !hint.is_empty()),
            ..self
        }
    }

    /// Returns the row with the error as its detail and the error's hints as its hint.
    pub fn because(self, error: &Error) -> Self {
        self.detail(error).hint(error.hints().join("; "))
    }

    /// Returns a row that passes with the value as its detail, or fails with the error and its
    /// hints.
    pub fn of(label: impl AsRef<str>, result: Result<impl ToString, Error>) -> Self {
        match result {
            Ok(detail) => Self::ok(label).detail(detail),
            Err(error) => Self::failed(label).because(&error),
        }
    }
}

/// A group of checks under a title.
#[derive(Clone, Debug, Serialize)]
pub struct Section {
    pub title: &'static str,
    pub rows: Vec<Row>,
    /// Why checks were left out.
    pub skipped: Option<&'static str>,
}

impl Section {
    pub fn new(title: &'static str, rows: Vec<Row>) -> Self {
        Self {
            title,
            rows,
            skipped: None,
        }
    }

    pub fn skipped(title: &'static str, why: &'static str) -> Self {
        Self {
            title,
            rows: Vec::new(),
            skipped: Some(why),
        }
    }
}

impl Mark {
    /// Returns the text that starts a row with this mark.
    pub fn sign(self) -> &'static str {
        match self {
            Self::Ok => "[ok]",
            Self::Failed => "[--]",
            Self::Unknown => "[? ]",
        }
    }
}

impl fmt::Display for Section {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.title)?;

        for row in &self.rows {
            write!(f, "  {} {}", row.status.sign(), row.label)?;
            if let Some(detail) = &row.detail {
                write!(f, " ({detail})")?;
            }
            writeln!(f)?;
            if let Some(hint) = &row.hint {
                writeln!(f, "       hint: {hint}")?;
            }
        }

        if let Some(why) = self.skipped {
            writeln!(f, "  (skipped — {why})")?;
        }
        Ok(())
    }
}
