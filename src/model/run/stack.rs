//! Records that a run is built on another's branch, and what is known of that branch's pull
//! request.

use serde::{Deserialize, Serialize};

use super::failed_action::FailedAction;
use crate::model::pull::{Pull, PullState};
use crate::model::ticket::TicketId;

/// A run's place on top of a lower branch. The run's current base is that branch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Stack {
    /// The ticket of the lower branch.
    pub ticket: TicketId,
    pub branch: String,
    /// The real base, which the bottom of the stack targets.
    pub trunk: String,
    /// The lower branch's pull request, as it was last seen.
    pub lower: LowerPull,
    /// What `lower` was when the run was last restacked, or found to need no restack.
    pub restacked_for: LowerPull,

    /// Set while restacking keeps failing, for any reason but a conflict.
    pub failure: Option<FailedAction>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LowerPull {
    pub number: u64,
    pub state: PullState,
    pub head: Option<String>,
}

impl LowerPull {
    pub fn of(pull: &Pull) -> Self {
        Self {
            number: pull.number,
            state: pull.state,
            head: pull.head.clone(),
        }
    }
}

impl Stack {
    /// Whether the lower branch has moved or merged since the last restack.
    pub fn is_behind(&self) -> bool {
        self.lower != self.restacked_for && self.lower.state != PullState::Closed
    }
}
