//! What crew has seen and done in order to keep a run moving while nobody watches.

use std::path::PathBuf;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::placement::Placement;

use super::bases::Bases;
use super::failed_action::FailedAction;
use super::review::ReviewRecord;
use super::stack::Stack;
use crate::model::name::ModelName;
use crate::model::pull::{ApprovedMerge, PullOptions};
use crate::model::spend::Spend;
use crate::model::ticket::TicketId;

/// A turn that ends on an API error is tried again this many times before the run is parked.
pub const MOST_RETRIES: u32 = 3;

/// A run that is parked for API errors holds its model's gate shut for this many trials. After
/// those the fault may well be its own, and a new ticket is the better trial.
pub const TRIALS_AT_THE_GATE: u32 = 3;

/// The store keeps this beside the run's record and not in it, because a supervisor of an earlier
/// release writes that record back without the fields that it does not know.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Oversight {
    /// The config that the run was last launched with. A watcher of another leaves the run alone.
    pub config: Option<PathBuf>,
    /// What the run's live supervisor has learnt about its agent.
    pub supervision: Supervision,
    /// Where the run's sandbox is or last was, if that is another machine.
    pub placement: Option<Placement>,
    /// When the last agent ended. A supervisor of an earlier release does not say.
    pub ended_at: Option<DateTime<Utc>>,
    /// The ticket as the last tick saw it, for the views, which do not ask its source.
    pub ticket_state: TicketState,
    /// The ticket's id in its source, if the run goes by another.
    pub own_id: Option<TicketId>,
    /// How a pull request names the ticket in order to close it, where its id would not do.
    pub ticket_reference: Option<String>,
    /// The last launch was a resume after which the model may go on with its last conversation.
    pub may_continue: bool,
    /// The ticket asked for no setup hook.
    pub skips_setup: bool,
    /// The worktree as it was when the agent last paused.
    pub work: Option<InspectedWork>,
    /// When the run's first pull request was seen.
    pub pull_seen_at: Option<DateTime<Utc>>,

    /// No launch has got past the setup hook yet, so no agent has touched the worktree.
    pub awaits_setup: bool,
    /// How the setup hook failed, if it did when it last ran.
    pub setup_failure: Option<String>,
    /// The commit of the base that the branch had when the setup hook last worked.
    pub set_up_for: Option<String>,

    /// When crew last set the agent to work.
    pub prompted_at: Option<DateTime<Utc>>,
    /// A process that holds the run's step lock has taken a slot for the run, and is setting its
    /// agent to work.
    pub is_being_prompted: bool,
    /// crew has set the agent to work since a person last did, so a launch that fails is crew's to
    /// try again.
    pub is_crews_launch: bool,
    /// The nudges since the last new commit.
    pub nudges: u32,
    /// The retries after API errors since the model last answered.
    pub retries: u32,
    /// When the model last answered this run.
    pub answered_at: Option<DateTime<Utc>>,
    /// Set while crew's own attempts to act on the run keep failing.
    pub failed_action: Option<FailedAction>,

    pub parked: Option<Parked>,
    /// A person woke the run only to look at it. Unless they say something, it is parked again for
    /// this reason.
    pub parks_again: Option<ParkReason>,
    pub question: Option<Question>,
    /// What people have said to the agent, and it has not had yet.
    pub answers: Vec<String>,
    pub unconfirmed: Option<Unconfirmed>,
    /// The last finish, unless it succeeded.
    pub finish: Option<FinishAttempt>,
    /// The last usage limit that the run hit. It outlasts a hand-off, since that model is still
    /// spent.
    pub limit: Option<UsageLimit>,

    /// The remote that the branch is pushed to, where that is not the one with the base.
    pub push_remote: Option<String>,
    pub bases: Bases,
    pub stack: Option<Stack>,
    /// The commit that a restack has replaced on the remote, while the worktree has yet to follow.
    pub restacked_from: Option<String>,
    /// A pull request of the run that was merged into a branch which had itself been merged
    /// already.
    pub stranded_pull: Option<u64>,
    pub review: ReviewRecord,
    pub merge: Option<ApprovedMerge>,

    pub spend: Spend,
    /// The spend from which the budget counts.
    pub budget_from: Spend,
    /// What a person was last notified of, so that they are told once.
    pub notified: Option<String>,
    /// A person was notified that this run's park stopped new dispatch.
    pub is_halt_notified: bool,

    /// What a later release has stored, which a supervisor of this one writes back as it is.
    #[serde(flatten)]
    later: serde_json::Map<String, serde_json::Value>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Supervision {
    /// Which of the run's launches this is about. It lags behind under a supervisor of an earlier
    /// release.
    pub launch: u32,
    /// The CLI's hooks say when a turn begins, so a message can be seen to arrive.
    pub reports_turns: bool,
    /// Its preset knows a key that dismisses a dialog and ends a turn.
    pub can_be_interrupted: bool,
    /// A message was pasted, and no turn began.
    pub has_missed_a_message: bool,
}

/// Where a run's ticket stands on the board, as far as that bears on the run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum TicketState {
    #[default]
    InProgress,
    /// In progress, but not one that counts against the cap, such as one with no label.
    Uncounted,
    /// In a later status that is not closed, such as In Review.
    HandedIn,
    Closed,
    /// Moved back, out of the watched projects, or deleted.
    Withdrawn,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct InspectedWork {
    pub at: DateTime<Utc>,
    /// Unset if the branch could not be read.
    pub tip: Option<String>,
    /// Unset if everything is delivered.
    pub shortfall: Option<Shortfall>,
}

/// What stands between a run and a pull request with all of its work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Shortfall {
    NoWork,
    Uncommitted,
    /// The work is committed, and no finish has delivered it.
    Unfinished,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Parked {
    pub reason: ParkReason,
    pub at: DateTime<Utc>,
}

/// Why crew stopped a run's processes and freed its slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ParkReason {
    /// All of its work is handed in.
    Delivered,
    Question,
    Budget,
    /// Its nudges brought no new commit.
    NoProgress,
    /// Its agent exited with status 0, with work left to deliver.
    Exited,
    ApiError,
    UsageLimit,
    /// Its finish could not reach GitHub or the remote.
    Outage,
    /// Its finish was refused for another run's claim.
    Claim,
    /// Its delivery cannot go on without a person, as with a protected path.
    NeedsPerson,
    CannotWake,
    /// A person ended its turn with Esc or Ctrl-C, and went away.
    TurnInterrupted,
    TicketClosed,
}

/// What the agent asked with `crew ask`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Question {
    /// The id of its comment, which makes posting it safe to repeat.
    pub id: String,
    pub text: String,
    pub asked_at: DateTime<Utc>,
    pub is_posted: bool,
    pub last_read: Option<CommentsRead>,
}

/// The last time that a ticket's comments were read for an answer.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct CommentsRead {
    pub at: DateTime<Utc>,
    /// The ticket's own time of change, as it was then.
    pub ticket_updated_at: DateTime<Utc>,
}

/// Words that were handed to the agent, which has not begun a turn with them yet.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Unconfirmed {
    pub feedback: Vec<String>,
    pub answers: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FinishAttempt {
    /// What the agent asked for, so that crew can repeat the finish without it.
    pub options: PullOptions,
    pub outcome: FinishOutcome,
    pub at: DateTime<Utc>,
    /// How many attempts in a row were cut short.
    pub count: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FinishOutcome {
    /// It is under way, was killed, or met an outage.
    CutShort,
    /// Another run has claimed some of these changed paths.
    Claimed { paths: Vec<String> },
    /// The agent has to fix something first.
    Refused { why: String },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct UsageLimit {
    pub model: ModelName,
    pub since: DateTime<Utc>,
    /// When it lifts, if the CLI said.
    pub resets_at: Option<DateTime<Utc>>,
}

impl Oversight {
    pub fn park_reason(&self) -> Option<ParkReason> {
        self.parked.map(|parked| parked.reason)
    }

    pub fn spend_against_budget(&self) -> Spend {
        self.spend.beyond(self.budget_from)
    }

    /// Whether the run's model still answers with errors after all of the trials at its gate.
    pub fn has_lasting_api_errors(&self) -> bool {
        self.retries >= MOST_RETRIES + TRIALS_AT_THE_GATE
    }

    pub fn finish_outcome(&self) -> Option<&FinishOutcome> {
        self.finish.as_ref().map(|attempt| &attempt.outcome)
    }

    /// Records that the question with this id is on the ticket, unless it is no longer the open
    /// one.
    pub fn mark_posted(&mut self, id: &str) {
        if let Some(question) = self.question.as_mut().filter(|question| question.id == id) {
            question.is_posted = true;
        }
    }

    /// Counts one more failure of crew's own attempts to act on the run.
    pub fn note_failure(&mut self, why: &str, at: DateTime<Utc>) {
        let earlier = self.failed_action.as_ref().map_or(0, |failed| failed.count);
        self.failed_action = Some(FailedAction {
            count: earlier.saturating_add(1),
            at,
            why: why.into(),
        });
    }

    /// A person has spoken to the agent: that answers its question, and it starts with a clean
    /// count.
    pub fn hear_a_person(&mut self) {
        self.question = None;
        self.parks_again = None;
        self.failed_action = None;
        self.is_crews_launch = false;
        self.nudges = 0;
        self.retries = 0;
    }
}
