//! Defines the events that make up a run's history.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    Claimed,
    Adopted,
    Renamed,
    /// Progress that has no kind of its own.
    Step,
    ProvisioningFailed,
    Launched,
    Resumed,
    SetupFailed,
    Working,
    /// The agent is waiting, limited or stalled.
    Waiting,
    StatusMoved,
    Service,
    Commented,
    /// A finish failed.
    Refused,
    Finished,
    /// The pull request or its pending feedback changed.
    Pull,
    /// The agent was given a round of feedback.
    Feedback,
    NeedsPerson,
    Published,
    Diverged,
    Denied,
    Exited,
    Interrupted,
    FailedLaunch,
    /// Cleanup kept the worktree.
    Kept,
    /// Cleanup saved work under a ref.
    Rescued,
    Cleaned,
    /// crew told an idle, stalled or crashed agent to go on.
    Nudged,
    /// crew had the agent try again after an API error.
    Retried,
    /// crew started the agent again, since what it waited for had come.
    Woken,
    Parked,
    /// crew stopped an agent that had delivered everything.
    Delivered,
    /// The agent ran `crew ask`.
    Asked,
    Answered,
    /// crew moved the pull request onto its lower branch's new tip, or onto the real base.
    Restacked,
    /// The second model's review of a commit ended.
    Reviewed,
}

impl EventKind {
    /// Whether every release can read an event of this kind.
    pub fn is_in_format_1(self) -> bool {
        !matches!(
            self,
            Self::Nudged
                | Self::Retried
                | Self::Woken
                | Self::Parked
                | Self::Delivered
                | Self::Asked
                | Self::Answered
                | Self::Restacked
                | Self::Reviewed
        )
    }
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Event {
    pub at: DateTime<Utc>,
    pub kind: EventKind,
    pub detail: String,
}

impl Event {
    pub fn new(kind: EventKind, detail: impl Into<String>) -> Self {
        Self {
            at: Utc::now(),
            kind,
            detail: detail.into(),
        }
    }
}
