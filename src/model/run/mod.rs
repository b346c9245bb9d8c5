//! Defines a run, which is a ticket's life on this machine, and the moves between its states.

mod agent;
mod bases;
mod environment;
mod failed_action;
mod launch;
pub mod oversight;
mod place;
mod placement;
mod prompting;
pub mod review;
pub mod stack;
mod ticket;
mod writeback;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use self::agent::AgentRecord;
pub use self::agent::Ending;
use self::environment::Environment;
pub use self::failed_action::FailedAction;
use self::launch::LaunchRecord;
use self::oversight::{Oversight, Supervision, TicketState};
pub use self::place::{Base, BranchOrigin, Place};
pub use self::placement::Placement;
pub use self::ticket::TicketRef;
pub use self::writeback::PendingMove;
use self::writeback::Writeback;
use crate::model::backend::TerminalKind;
use crate::model::event::{Event, EventKind};
use crate::model::name::{RunId, SourceName};
use crate::model::pattern::PathPattern;
use crate::model::pull::{Delivery, PullState};
use crate::model::service::Health;
use crate::model::ticket::{Ticket, TicketId, Trust};

/// An agent that fails sooner than this never really started.
pub const LAUNCH_PERIOD: std::time::Duration = std::time::Duration::from_secs(10);

/// The variable that marks every process of a run, by which orphans are found.
pub const RUN_VARIABLE: &str = "CREW_RUN";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RunState {
    Provisioning,
    Running,
    Exited,
    Interrupted,
    FailedLaunch,
    Cleaned,
}

impl RunState {
    /// Whether an agent is alive or starting.
    pub fn is_live(self) -> bool {
        matches!(self, Self::Provisioning | Self::Running)
    }
}

/// How far the worktree has come. Each is recorded before the work that it names begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum WorktreeStep {
    Claimed,
    CheckingOut,
    Ready,
    Removing,
}

/// Everything that is recorded about a run. The parts are flattened, since the store's format has
/// one JSON object with all of their fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub id: RunId,
    #[serde(flatten)]
    pub ticket: TicketRef,
    #[serde(flatten)]
    pub place: Place,
    #[serde(flatten)]
    pub launch: LaunchRecord,
    pub state: RunState,
    pub step: WorktreeStep,
    #[serde(flatten)]
    pub agent: AgentRecord,
    #[serde(flatten)]
    pub environment: Environment,
    /// The paths to which no other run may deliver changes.
    pub claims: Vec<PathPattern>,
    pub delivery: Delivery,
    #[serde(flatten)]
    pub writeback: Writeback,
    /// Why cleanup last kept the worktree, so that it is said once.
    pub kept: Option<String>,
    pub created_at: DateTime<Utc>,
    #[serde(skip)]
    pub oversight: Oversight,
}

impl Run {
    /// Returns a run that has a slot and nothing else yet.
    pub fn new(
        ticket: TicketId,
        source: SourceName,
        place: Place,
        terminal: TerminalKind,
        now: DateTime<Utc>,
    ) -> Self {
        let suffix = uuid::Uuid::new_v4().as_fields().0;
        Self {
            id: RunId::new(format!("{}-{suffix:08x}", ticket.lower())),
            ticket: TicketRef {
                key: None,
                id: ticket.clone(),
                named_after: ticket,
                source,
                title: String::new(),
            },
            place,
            launch: LaunchRecord::in_terminal(terminal),
            state: RunState::Provisioning,
            step: WorktreeStep::Claimed,
            agent: AgentRecord::default(),
            environment: Environment::default(),
            claims: Vec::new(),
            delivery: Delivery::default(),
            writeback: Writeback::default(),
            kept: None,
            created_at: now,
            oversight: Oversight::default(),
        }
    }

    /// Whether this is the ticket's run, judged by its key, or by its id while the key is unknown.
    pub fn is_for(&self, ticket: &Ticket) -> bool {
        match &self.ticket.key {
            Some(key) => *key == ticket.key,
            None => self.ticket.id == ticket.id,
        }
    }

    /// Whether `id` is the ticket's current id, with or without its source's name, or the one that
    /// the run was started under.
    pub fn answers_to(&self, id: &TicketId) -> bool {
        if let Some((source, own)) = id.with_named_source() {
            let names = [self.own_id(), &self.ticket.named_after];
            return self.ticket.source == source && names.contains(&&own);
        }
        self.ticket.id == *id
            || self.ticket.named_after == *id
            || self.ticket.id.in_source(&self.ticket.source) == *id
    }

    /// The ticket's id as its source has it.
    pub fn own_id(&self) -> &TicketId {
        self.oversight.own_id.as_ref().unwrap_or(&self.ticket.id)
    }

    /// `<source>:<id>`, as groundcrew names a ticket.
    pub fn id_with_source(&self) -> String {
        format!("{}:{}", self.ticket.source, self.own_id().lower())
    }

    /// Whether [`Self::update_ticket_names`] would change nothing.
    pub fn has_names_of(&self, ticket: &Ticket) -> bool {
        self.ticket.key.as_ref() == Some(&ticket.key)
            && self.ticket.id == ticket.id
            && self.ticket.source == ticket.home.source
            && (self.ticket.title == ticket.title || ticket.trust != Trust::Given)
    }

    /// Takes over the ticket's key and source, and its current id and title. The title goes into
    /// prompts, so one that a stranger may have written is not taken.
    pub fn update_ticket_names(&mut self, ticket: &Ticket) {
        self.ticket.key = Some(ticket.key.clone());
        self.ticket.id = ticket.id.clone();
        self.ticket.source = ticket.home.source.clone();
        self.oversight.own_id = Some(ticket.own_id.clone()).filter(|own| *own != ticket.id);
        if ticket.trust == Trust::Given {
            self.ticket.title = ticket.title.clone();
        }
    }

    /// Whether the last agent's supervisor is of a release that keeps [`Oversight`] current.
    pub fn has_current_supervision(&self) -> bool {
        self.agent.launches > 0 && self.oversight.supervision.launch == self.agent.launches
    }

    /// The base that the branch was last brought up to date with, or else started from.
    pub fn current_base(&self) -> Option<&Base> {
        self.oversight
            .bases
            .current
            .as_ref()
            .or(self.place.base.as_ref())
    }

    /// Whether the work is in the real base, and not only in a lower branch of its stack.
    pub fn has_reached_its_base(&self) -> bool {
        self.delivery.pull_state() == Some(PullState::Merged) && self.oversight.stack.is_none()
    }

    /// What the run's reviewer has in the place of a run's id.
    pub fn reviewer_id(&self) -> RunId {
        RunId::new(format!("{}-review", self.id))
    }

    pub fn window_name(&self) -> String {
        self.ticket.named_after.lower()
    }

    /// Records that a supervisor has taken the run, and returns the event for its history. `todo`
    /// is the status to move the ticket out of, if any.
    pub fn begin(&mut self, todo: Option<String>, now: DateTime<Utc>) -> Event {
        let resumed = self.state != RunState::Provisioning;
        self.state = RunState::Running;
        self.agent.launches += 1;
        self.agent.resumes += u32::from(resumed);
        self.agent.launched_at = Some(now);
        self.environment.services.clear();
        self.agent.ending = None;
        self.agent.last_output = None;
        self.kept = None;
        self.oversight.parked = None;
        self.oversight.is_being_prompted = false;
        self.oversight.ended_at = None;
        self.oversight.placement = None;
        self.oversight.supervision = Supervision {
            launch: self.agent.launches,
            ..Supervision::default()
        };

        if let Some(from) = todo {
            self.oversight.ticket_state = TicketState::InProgress;
            self.writeback.found_in = Some(from.clone());
            self.writeback.pending_move = Some(PendingMove::Start { from });
        } else if matches!(
            self.writeback.pending_move,
            Some(PendingMove::Return { .. })
        ) {
            self.writeback.pending_move = None;
        }

        let model = self
            .launch
            .model
            .as_ref()
            .map(ToString::to_string)
            .unwrap_or_default();
        let kind = if resumed {
            EventKind::Resumed
        } else {
            EventKind::Launched
        };
        Event::new(kind, model)
    }

    /// The node of the cluster that the run's agent is on.
    pub fn node(&self) -> Option<&str> {
        let placement = self.oversight.placement.as_ref();
        placement.filter(|_| self.state.is_live())?.node()
    }

    /// Records that the agent is gone, and returns the event for the run's history. After a failed
    /// launch that was no wake, the ticket is to return to the status that it was found in.
    pub fn end(&mut self, ending: Ending) -> Event {
        let (state, kind) = match ending {
            Ending::Exited { .. } | Ending::Lost { .. } => (RunState::Exited, EventKind::Exited),
            Ending::Interrupted { .. } => (RunState::Interrupted, EventKind::Interrupted),
            Ending::FailedLaunch { .. } => (RunState::FailedLaunch, EventKind::FailedLaunch),
        };
        let is_failed_wake = state == RunState::FailedLaunch && self.oversight.is_crews_launch;
        if state == RunState::FailedLaunch && !is_failed_wake {
            self.writeback.pending_move = self
                .writeback
                .found_in
                .clone()
                .map(|to| PendingMove::Return { to });
        }

        let event = Event::new(kind, ending.to_string());
        if (self.return_messages() && state != RunState::Interrupted) || is_failed_wake {
            self.oversight.note_failure(&event.detail, event.at);
        }
        self.oversight.limit = self.usage_limit();
        self.oversight.ended_at = Some(event.at);
        self.state = state;
        self.agent.activity = None;
        self.environment
            .services
            .retain(|_, service| service.health == Health::Failed);
        self.agent.ending = Some(ending);
        event
    }
}
