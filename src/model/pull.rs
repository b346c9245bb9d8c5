//! Describes a pull request as the forge reports it, and how far a run's delivery has come.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PullState {
    Open,
    Merged,
    Closed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Pull {
    pub number: u64,
    pub url: String,
    pub state: PullState,
    /// The last commit of its branch.
    pub head: Option<String>,
    pub merged_at: Option<DateTime<Utc>>,
    pub checks: Vec<PullCheck>,
    pub has_conflict: bool,
}

impl Pull {
    pub fn worst_check(&self) -> Option<CheckState> {
        self.checks.iter().map(|check| check.state).max()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PullCheck {
    pub name: String,
    pub state: CheckState,
    pub url: Option<String>,
}

/// Ordered from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CheckState {
    Passing,
    Pending,
    Failing,
}

/// Something that a person wrote on a pull request or a ticket.
#[derive(Clone, Debug, PartialEq)]
pub struct Comment {
    pub id: String,
    pub author: String,
    /// Such as "a review", or the file and line.
    pub place: String,
    pub body: String,
    pub at: Option<DateTime<Utc>>,
}

/// The options of a finish that an agent, too, may set.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PullOptions {
    pub title: Option<String>,
    pub body: Option<String>,
    pub is_draft: bool,
}

/// A person's word, given with `crew finish --merge`, that one commit may be merged.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ApprovedMerge {
    pub commit: String,
    pub at: DateTime<Utc>,
    /// GitHub has been asked to merge, and may have put that off.
    pub is_requested: bool,
    /// What GitHub said when it last would not merge.
    pub refusal: Option<String>,
}

/// A run's record of its finishes, its pull request and the feedback on that.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Delivery {
    /// The commit that last passed `verify`.
    pub verified: Option<String>,
    /// The commit whose protected paths a person has let through.
    pub approved: Option<String>,
    /// The last commits that a finish set out to push. A finish overwrites no others.
    pub pushed: Vec<String>,
    /// The last tip that someone else left on the remote's branch. Every push keeps it.
    pub theirs: Option<String>,
    /// The last finish was refused.
    pub is_refused: bool,
    pub pull: Option<Pull>,
    /// Merged into the base by `crew finish --local`.
    pub is_landed: bool,
    /// The pull request that is attached to the ticket.
    pub attached: Option<String>,
    /// The progress for which the ticket was last moved. Each move is made once, so a person can
    /// undo it.
    pub followed: Option<PullState>,
    /// The status comment as it was last written.
    pub comment: Option<String>,
    /// What has been dealt with: feedback that was queued or left out, and crew's own comments.
    pub seen: Vec<String>,
    /// Feedback that the agent has not had yet.
    pub pending: Vec<String>,
    /// How many times the agent has been given feedback.
    pub rounds: u32,
    /// The agent has been set to work after its delivery, and has not finished since.
    pub is_answering: bool,
    /// Why the run cannot go on without a person.
    pub needs_person: Option<String>,
}

impl Delivery {
    /// The state of the pull request. Work that was merged locally counts as merged.
    pub fn pull_state(&self) -> Option<PullState> {
        if self.is_landed {
            Some(PullState::Merged)
        } else {
            self.pull.as_ref().map(|pull| pull.state)
        }
    }

    /// Whether there is feedback that an agent may still be given.
    pub fn has_feedback_waiting(&self) -> bool {
        !self.pending.is_empty() && self.needs_person.is_none() && self.open_pull().is_some()
    }

    pub fn open_pull(&self) -> Option<&Pull> {
        self.pull
            .as_ref()
            .filter(|pull| pull.state == PullState::Open)
    }
}
