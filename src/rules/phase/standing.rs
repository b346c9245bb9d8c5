//! Defines the answer of the phase rule.

use std::fmt;

use serde::Serialize;

use crate::model::name::ModelName;
use crate::model::run::Run;
use crate::model::run::oversight::{ParkReason, Shortfall};
use crate::output::text;

/// What a run is doing or waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Phase {
    Starting,
    Working,
    /// A finish or a sync is under way, verify included.
    Finishing,
    /// Its agent is alive and has no turn.
    Idle,
    Stalled,
    /// Its turn ended on an API error.
    Retrying,
    Limited,
    /// Its agent ended by itself, crashed or was cut off.
    Exited,
    Parked,
    InReview,
    Merged,
    /// A person stopped it, or closed its window.
    Interrupted,
    FailedLaunch,
    /// Its ticket is closed.
    Closed,
    Cleaned,
}

/// The one thing that the dispatcher is to do about a run now.
#[derive(Clone, Debug, PartialEq)]
pub enum DueAction {
    /// Look at the worktree, since what comes next depends on the work in it.
    Inspect,
    /// Set the agent to work. It takes a slot.
    Prompt(PromptCause, PromptWay),
    Park(ParkReason),
    RepeatFinish,
    /// Move its pull request after the branch below it. It takes no slot.
    Restack,
    /// Leave the feedback to a person, since the agent has had its rounds.
    EndFeedback,
    /// Stop the agent, and remove the worktree unless it holds work.
    CleanUp,
}

/// Why an agent is set to work, which decides what it is told.
#[derive(Clone, Debug, PartialEq)]
pub enum PromptCause {
    /// Feedback on its pull request, or an answer to its question, is waiting.
    Messages,
    Shortfall(Shortfall),
    Dialog,
    Stall,
    Crash,
    ApiError,
    /// Its usage limit has lifted, or this other model takes over.
    Limit(ModelName),
    ClaimEnded,
    /// crew repeated its finish, and that was refused.
    Refusal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PromptWay {
    Paste,
    /// Dismiss its dialog or end its turn, then paste.
    InterruptAndPaste,
    /// Start the agent again in its conversation, after stopping it if it is alive.
    Launch,
    /// Like `Launch`, in a new conversation, in case the old one is what the model refuses.
    LaunchAfresh,
}

/// The ways in which a run can need a person. `notify.command` is given one as its event.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum AttentionKind {
    Waiting,
    Stalled,
    Limited,
    Exited,
    FailedLaunch,
    Interrupted,
    NeedsPerson,
    Question,
    Parked,
    Kept,
}

/// Why a run needs a person.
#[derive(Clone, Debug, PartialEq)]
pub struct Attention {
    pub kind: AttentionKind,
    /// What has happened, in a few words.
    pub detail: String,
    /// A command to paste.
    pub next_step: String,
}

/// The rule's answer.
#[derive(Clone, Debug, PartialEq)]
pub struct Standing {
    pub phase: Phase,
    /// Where the run stands, in a few words.
    pub summary: String,
    pub holds_slot: bool,
    pub due: Option<DueAction>,
    pub attention: Option<Attention>,
}

impl Standing {
    pub(super) fn new(phase: Phase, summary: impl AsRef<str>) -> Self {
        Self {
            phase,
            summary: text::line(summary.as_ref()),
            holds_slot: false,
            due: None,
            attention: None,
        }
    }

    pub(super) fn with_slot(self, holds_slot: bool) -> Self {
        Self { holds_slot, ..self }
    }

    pub(super) fn with_due(self, due: Option<DueAction>) -> Self {
        Self { due, ..self }
    }

    pub(super) fn needing(self, kind: AttentionKind, next_step: String) -> Self {
        let detail = self.summary.clone();
        Self {
            attention: Some(Attention {
                kind,
                detail,
                next_step,
            }),
            ..self
        }
    }
}

impl Attention {
    /// A name for this occasion of needing a person, so that they are notified of each one once.
    pub fn occasion(&self, run: &Run) -> String {
        let activity = run.agent.activity.as_ref();
        let which = match self.kind {
            AttentionKind::Waiting | AttentionKind::Stalled => {
                format!("{:?}", activity.map(|it| it.since))
            }
            AttentionKind::Limited => format!("{:?}", run.usage_limit().map(|limit| limit.since)),
            AttentionKind::NeedsPerson | AttentionKind::Question => self.detail.clone(),
            // Each trial is a launch, and they are all about one outage.
            _ if run.oversight.park_reason() == Some(ParkReason::ApiError) => String::new(),
            _ => run.agent.launches.to_string(),
        };
        format!("{} {which}", self.kind)
    }
}

impl fmt::Display for AttentionKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for Phase {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl PromptCause {
    /// Whether it counts towards `orchestrator.maximumNudges`.
    pub fn is_nudge(&self) -> bool {
        matches!(
            self,
            Self::Shortfall(_) | Self::Dialog | Self::Stall | Self::Crash | Self::Refusal
        )
    }
}
