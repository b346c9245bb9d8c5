//! Carries out what a person can do to a run from the cockpit, the dashboard or an MCP client,
//! using the same operations as the command line.

use schemars::JsonSchema;
use serde::Deserialize;

use crate::error::{Error, Kind, Result};
use crate::model::name::ModelName;
use crate::model::pull::PullOptions;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery::finish::{self, Caller, FinishTarget};
use crate::ops::dispatch::by_name::{self, TicketRequest};
use crate::ops::runs::cleanup::{self, CleanupMode, CleanupOutcome};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::worktree::unsaved;
use crate::ops::runs::{find, resume, stop, visit};

/// More than anyone would paste, and little enough for a terminal to take at once.
const LONGEST_MESSAGE: usize = 100_000;

/// Something to do to one ticket or its run.
#[derive(Clone, Deserialize)]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
pub enum Action {
    /// Start the ticket now, whatever the gates say.
    Start {},
    Send {
        text: String,
    },
    Interrupt {
        reason: Option<String>,
    },
    Resume {
        #[serde(default)]
        new: bool,
        model: Option<String>,
    },
    Finish {},
    Cleanup {
        #[serde(default)]
        force: bool,
    },
}

#[derive(Clone, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTicket {
    /// What to do. Its first line is the title.
    pub text: String,
    /// The repository, unless the text names it or there is only one.
    pub repo: Option<String>,
    pub model: Option<String>,
    /// Leave it for the dispatcher, and do not start it now.
    #[serde(default)]
    pub queue: bool,
}

impl NewTicket {
    /// Writes the ticket and, unless it is queued, starts it. Returns what to tell the person.
    pub fn perform(&self, crew: &Crew) -> Result<String> {
        let request = TicketRequest {
            text: &self.text,
            repository: self.repo.as_deref(),
            model: self.model.as_deref(),
        };
        let (id, _) = by_name::write_ticket(crew, &request)?;

        if self.queue {
            Ok(format!("{id} is queued"))
        } else {
            by_name::start_new(crew, &id).map(|_| format!("{id} is running"))
        }
    }
}

impl Action {
    /// Returns what to tell the person.
    pub fn perform(&self, crew: &Crew, id: &TicketId) -> Result<String> {
        match self {
            Self::Start {} => by_name::start(crew, id).map(|_| format!("{id} is running")),
            Self::Send { text } => send(crew, id, text).map(|()| format!("sent to {id}")),
            Self::Interrupt { reason } => {
                stop::interrupt(crew, id, reason.as_deref()).map(|_| format!("{id} is interrupted"))
            }
            Self::Resume { new, model } => {
                let options = resume::ResumeOptions {
                    afresh: *new,
                    model: model.as_ref().map(ModelName::new),
                };
                resume::resume(crew, id, &options).map(|_| format!("{id} is running again"))
            }
            Self::Finish {} => finish::finish(
                crew,
                &find::find_run(crew, id)?,
                &PullOptions::default(),
                Caller::Person(FinishTarget::Review),
            ),
            Self::Cleanup { force: true } => clean_up(crew, id, CleanupMode::Force),
            Self::Cleanup { force: false } => clean_up(crew, id, CleanupMode::Careful),
        }
    }
}

fn clean_up(crew: &Crew, id: &TicketId, mode: CleanupMode) -> Result<String> {
    let run = find::find_run(crew, id)?;
    let locked = LockedRun::take(crew, &run)?.ok_or_else(|| find::no_run(id))?;
    match cleanup::cleanup(crew, &locked, mode)? {
        CleanupOutcome::Kept(why) => Err(why),
        CleanupOutcome::Removed(saved) => Ok(format!("{id}: {}", saved.summary(&locked.run))),
    }
}

fn send(crew: &Crew, id: &TicketId, text: &str) -> Result<()> {
    if text.len() > LONGEST_MESSAGE {
        return Err(Error::of(
            Kind::Usage,
            format!("the text is longer than the limit of {LONGEST_MESSAGE} bytes"),
        )
        .hint("put it in a file in the worktree"));
    }

    visit::send(crew, id, text)
}

/// What cleaning up would have to save first, for a confirmation to name.
pub fn work_at_stake(crew: &Crew, id: &TicketId) -> Result<Vec<String>> {
    Ok(unsaved::find(crew, &find::find_run(crew, id)?)?.findings)
}
