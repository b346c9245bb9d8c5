//! The entries of a run's history.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    Claimed,
    Adopted,
    Renamed,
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
    Refused,
    Finished,
    Pull,
    Feedback,
    NeedsPerson,
    Published,
    Diverged,
    Denied,
    Exited,
    Interrupted,
    FailedLaunch,
    Kept,
    Rescued,
    Cleaned,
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
