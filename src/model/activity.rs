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

/// Why a waiting agent has no turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WaitReason {
    /// A dialog is open.
    Question,
    TurnEnded,
    ApiError,
    /// A person pressed Esc or Ctrl-C.
    Interrupted,
}

impl WaitReason {
    const ALL: [Self; 4] = [
        Self::Question,
        Self::TurnEnded,
        Self::ApiError,
        Self::Interrupted,
    ];

    /// The activity's `detail`. Every release stores the reason as these words, so they must not
    /// change.
    pub fn detail(self) -> &'static str {
        match self {
            Self::Question => "it has a question",
            Self::TurnEnded => "its turn has ended",
            Self::ApiError => "its turn ended with an error",
            Self::Interrupted => "its turn was interrupted",
        }
    }
}

impl Activity {
    pub fn is_working(&self) -> bool {
        self.kind == ActivityKind::Working
    }

    pub fn wait_reason(&self) -> Option<WaitReason> {
        let is_it = |reason: &WaitReason| reason.detail() == self.detail;
        let reason = WaitReason::ALL.into_iter().find(is_it);
        reason.filter(|_| self.kind == ActivityKind::Waiting)
    }

    /// Whether the agent is at its prompt, where text begins a new turn.
    pub fn has_ended_its_turn(&self) -> bool {
        self.wait_reason()
            .is_some_and(|reason| reason != WaitReason::Question)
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
