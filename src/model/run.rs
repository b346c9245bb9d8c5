//! A run, which is a ticket's life on this machine, and the moves between its states.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use crate::model::activity::{Activity, ActivityKind};
use crate::model::event::{Event, EventKind};
use crate::model::name::{ModelName, RepoName, RunId, SourceName, TicketKey};
use crate::model::pattern::PathPattern;
use crate::model::pull::{CheckState, Delivery, PullState};
use crate::model::service::{Health, Port, ServiceState};
use crate::model::ticket::{Ticket, TicketId};

/// An agent that fails sooner than this never really started.
pub const LAUNCH_PERIOD: std::time::Duration = std::time::Duration::from_secs(10);

/// The variable that marks every process of a run, by which orphans are found.
pub const RUN_VARIABLE: &str = "CREW_RUN";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Provisioning,
    Running,
    Exited,
    Interrupted,
    FailedLaunch,
    Cleaned,
}

impl State {
    /// An agent is alive or starting.
    pub fn is_live(self) -> bool {
        matches!(self, Self::Provisioning | Self::Running)
    }
}

/// How far the worktree has come. Each is recorded before the work that it names begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    Claimed,
    CheckingOut,
    Ready,
    Removing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RunnerKind {
    Bwrap,
    Container,
    Sdx,
    Safehouse,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum TerminalKind {
    Tmux,
    Cmux,
    Zellij,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Engine {
    Podman,
    Docker,
}

/// How the `container` runner is set up. A run keeps a copy, so that its commits can be reached with no config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Container {
    /// Unset for whichever is installed.
    pub engine: Option<Engine>,
    pub image: String,
    pub memory: String,
    pub cpus: f64,
    pub processes: u64,
    pub arguments: Vec<String>,
}

/// Where the run's branch came from, which decides whether an undo or a cleanup may delete it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum BranchOrigin {
    /// This run created it.
    Made,
    /// An earlier run of the ticket left it.
    Reused,
    /// It is a person's, and is never deleted.
    Foreign,
}

/// A window as the terminal identified it. Names are not enough: they repeat, and they match by prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub id: String,
    /// The address of the terminal's server.
    pub server: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Base {
    pub branch: String,
    pub commit: String,
}

/// A status write that the source has not taken yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Owed {
    /// Move it to in progress, if it still has the status `from`.
    Start { from: String },
    /// Move it from in progress back to the status that it was found in.
    Return { to: String },
}

/// Why an agent is no longer running.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// It ended by itself, with a shell-style status.
    Exited {
        status: i32,
    },
    /// It could not start, or failed within the launch period.
    FailedLaunch {
        why: String,
    },
    Interrupted {
        reason: Option<String>,
    },
    /// It was ended from outside: a closed window, a killed supervisor, a reboot.
    Lost {
        why: String,
    },
}

impl Ending {
    pub const NO_SUPERVISOR: &str = "its supervisor was killed, or the machine restarted";
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited { status: 0 } => f.write_str("the agent exited"),
            Self::Exited { status } => write!(f, "the agent exited with status {status}"),
            Self::Interrupted { reason } => f.write_str(reason.as_deref().unwrap_or("workspace stopped")),
            Self::FailedLaunch { why } | Self::Lost { why } => f.write_str(why),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Run {
    pub id: RunId,
    /// Unknown for an adopted run until the source has been asked.
    pub key: Option<TicketKey>,
    /// The current identifier, which changes when the ticket moves to another team.
    pub ticket: TicketId,
    /// The identifier that the worktree, branch and window are named after.
    pub named_after: TicketId,
    pub source: SourceName,
    pub title: String,

    pub repository: RepoName,
    pub clone: PathBuf,
    pub remote: String,
    pub worktree: PathBuf,
    pub branch: String,
    pub branch_origin: BranchOrigin,
    /// Another tool or a person made the worktree, so crew never removes it.
    pub is_borrowed: bool,
    pub base: Option<Base>,

    pub model: Option<ModelName>,
    pub runner: Option<RunnerKind>,
    pub container: Option<Container>,
    pub sdx_sandbox: Option<String>,
    pub terminal: TerminalKind,
    pub window: Option<Window>,

    pub state: State,
    pub step: Step,
    /// How many supervisors have taken the run. An adopted run has had none.
    pub launches: u32,
    pub resumes: u32,
    pub launched_at: Option<DateTime<Utc>>,
    pub ending: Option<Ending>,
    pub last_output: Option<String>,
    /// Set only while an agent is alive.
    pub activity: Option<Activity>,
    /// The id by which the model's CLI can continue its conversation.
    pub conversation: Option<String>,
    /// When crew last restarted the agent because of a usage limit.
    pub relieved_at: Option<DateTime<Utc>>,

    pub ports: Vec<Port>,
    /// Whether the canonical ports lead here.
    pub is_focused: bool,
    pub services: BTreeMap<String, ServiceState>,
    pub claims: Vec<PathPattern>,
    pub delivery: Delivery,

    /// The status that the ticket had before crew moved it.
    pub found_in: Option<String>,
    pub owed: Option<Owed>,
    /// A board read at an earlier store revision than this may not show crew's last status write.
    pub moved_at: i64,
    /// Why cleanup last kept the worktree, so that it is said once.
    pub kept: Option<String>,
    pub created_at: DateTime<Utc>,
}

/// Where a run's files are.
pub struct Place {
    pub repository: RepoName,
    pub clone: PathBuf,
    pub remote: String,
    pub worktree: PathBuf,
    pub branch: String,
}

impl Run {
    /// A run that has a slot and nothing else yet.
    pub fn new(ticket: TicketId, source: SourceName, place: Place, terminal: TerminalKind, now: DateTime<Utc>) -> Self {
        Self {
            id: RunId::new(format!("{}-{:08x}", ticket.lower(), uuid::Uuid::new_v4().as_fields().0)),
            key: None,
            named_after: ticket.clone(),
            ticket,
            source,
            title: String::new(),
            repository: place.repository,
            clone: place.clone,
            remote: place.remote,
            worktree: place.worktree,
            branch: place.branch,
            branch_origin: BranchOrigin::Reused,
            is_borrowed: false,
            base: None,
            model: None,
            runner: None,
            container: None,
            sdx_sandbox: None,
            terminal,
            window: None,
            state: State::Provisioning,
            step: Step::Claimed,
            launches: 0,
            resumes: 0,
            launched_at: None,
            ending: None,
            last_output: None,
            activity: None,
            conversation: None,
            relieved_at: None,
            ports: Vec::new(),
            is_focused: false,
            services: BTreeMap::new(),
            claims: Vec::new(),
            delivery: Delivery::default(),
            found_in: None,
            owed: None,
            moved_at: 0,
            kept: None,
            created_at: now,
        }
    }

    pub fn is_for(&self, ticket: &Ticket) -> bool {
        self.key.as_ref().map_or(self.ticket == ticket.id, |key| *key == ticket.key)
    }

    pub fn answers_to(&self, id: &TicketId) -> bool {
        self.ticket == *id || self.named_after == *id
    }

    /// Takes the ticket's current names.
    pub fn follow(&mut self, ticket: &Ticket) {
        self.key = Some(ticket.key.clone());
        self.ticket = ticket.id.clone();
        self.title = ticket.title.clone();
    }

    pub fn window_name(&self) -> String {
        self.named_after.lower()
    }

    /// A supervisor has taken the run. `todo` is the status to move the ticket out of, if any.
    pub fn begin(&mut self, todo: Option<String>, now: DateTime<Utc>) -> Event {
        let resumed = self.state != State::Provisioning;
        self.state = State::Running;
        self.launches += 1;
        self.resumes += u32::from(resumed);
        self.launched_at = Some(now);
        self.services.clear();
        (self.ending, self.last_output, self.kept) = (None, None, None);
        if let Some(from) = todo {
            self.found_in = Some(from.clone());
            self.owed = Some(Owed::Start { from });
        } else if matches!(self.owed, Some(Owed::Return { .. })) {
            self.owed = None;
        }
        let model = self.model.as_ref().map(ToString::to_string).unwrap_or_default();
        Event::new(if resumed { EventKind::Resumed } else { EventKind::Launched }, model)
    }

    /// The agent is gone.
    pub fn end(&mut self, ending: Ending) -> Event {
        let (state, kind) = match ending {
            Ending::Exited { .. } | Ending::Lost { .. } => (State::Exited, EventKind::Exited),
            Ending::Interrupted { .. } => (State::Interrupted, EventKind::Interrupted),
            Ending::FailedLaunch { .. } => (State::FailedLaunch, EventKind::FailedLaunch),
        };
        if state == State::FailedLaunch {
            self.owed = self.found_in.clone().map(|to| Owed::Return { to });
        }
        let event = Event::new(kind, ending.to_string());
        (self.state, self.activity) = (state, None);
        self.services.retain(|_, service| service.health == Health::Failed);
        self.ending = Some(ending);
        event
    }
}

/// A ticket whose provisioning failed, and when it may be tried again.
#[derive(Clone, Debug, PartialEq)]
pub struct Setback {
    pub failures: u32,
    pub failed_at: DateTime<Utc>,
    pub reason: String,
}

impl Setback {
    /// Ten seconds after the first failure, doubling to half an hour.
    pub fn retry_at(&self) -> DateTime<Utc> {
        let seconds = 10_i64 << self.failures.saturating_sub(1).min(8);
        self.failed_at + TimeDelta::seconds(seconds.min(30 * 60))
    }
}

/// Displays an enum as it is spelled in JSON and in the config.
macro_rules! display_as_serialized {
    ($($name:ty),*) => {$(
        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.serialize(f)
            }
        }
    )*};
}

display_as_serialized!(State, RunnerKind, TerminalKind, Engine, EventKind, ActivityKind, Health, PullState, CheckState);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_setback_doubles_from_ten_seconds_to_half_an_hour() {
        let failed_at = DateTime::UNIX_EPOCH;
        let wait = |failures| Setback { failures, failed_at, reason: String::new() }.retry_at().timestamp();
        assert_eq!([1, 2, 3, 8, 9, u32::MAX].map(wait), [10, 20, 40, 1280, 1800, 1800]);
    }
}
