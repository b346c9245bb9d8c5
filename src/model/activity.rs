//! Describes what a live agent is doing, as far as its CLI's hooks and its output tell.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ActivityKind {
    Working,
    /// The agent has asked a question, or its turn has ended.
    Waiting,
    /// The model's usage limit is reached.
    Limited,
    /// The agent is meant to be working, and has printed nothing for too long.
    Stalled,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Activity {
    pub kind: ActivityKind,
    pub detail: String,
    pub since: DateTime<Utc>,
    /// When a usage limit lifts, if the CLI said.
    pub resets_at: Option<DateTime<Utc>>,
}

impl Activity {
    pub fn needs_a_person(&self) -> bool {
        self.kind != ActivityKind::Working
    }
}

impl std::fmt::Display for Activity {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.kind.serialize(&mut *f)?;
        if self.detail.is_empty() {
            Ok(())
        } else {
            write!(f, ": {}", self.detail)
        }
    }
}

/// What a CLI's hook reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Signal {
    Working,
    /// A dialog is open, so typed text would answer it.
    Asking,
    Finished,
    Failed,
    Limited,
}
