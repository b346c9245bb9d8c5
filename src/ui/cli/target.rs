//! Finds the run that a command is about: the one that the command is typed in, or the one that it
//! names.

use std::process::ExitCode;

use super::output::say;
use crate::error::{Error, Kind, Result};
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery::agent_request;
use crate::ops::runs::find;
use crate::runtime::link::HostLink;
use crate::runtime::link::messages::AgentRequest;
use crate::sys::files;

/// Returns the link to the host if this process is inside a run. Fails if the command there names
/// any ticket but the run's own.
pub fn host_link(named: Option<&TicketId>) -> Result<Option<HostLink>> {
    let own = std::env::var("CREW_TICKET").unwrap_or_default();
    let with_source = std::env::var("GROUNDCREW_TASK_ID")
        .ok()
        .and_then(|id| id.parse::<TicketId>().ok());
    match (HostLink::find(), named) {
        (Some(_), Some(id)) if id.as_str() != own && Some(id) != with_source.as_ref() => Err(
            Error::new(format!("inside the run of {own}, crew cannot act on {id}"))
                .hint("leave the id out"),
        ),
        (host, _) => Ok(host),
    }
}

/// Returns, on the host, the named ticket's run, or else the run whose worktree holds the current
/// folder.
pub fn run_of(crew: &Crew, named: Option<&TicketId>) -> Result<Run> {
    if let Some(id) = named {
        return find::find_run(crew, id);
    }

    let here = std::env::current_dir()?;
    let current = crew
        .store()
        .open_runs()?
        .into_iter()
        .find(|run| here.starts_with(files::real(&run.place.worktree)));
    current.ok_or_else(|| {
        Error::of(
            Kind::Usage,
            "no ticket is named, and this is not a ticket's worktree",
        )
        .hint("give its id; `claim`, `comment` and `ask` take it as `--ticket ID`")
    })
}

/// Carries out `request` for the run that the command is about, and prints the answer. From inside
/// a run, the request is sent to the host.
pub fn carry_out(named: Option<&TicketId>, request: AgentRequest) -> Result<ExitCode> {
    let answer = match host_link(named)? {
        Some(host) => host.request(&request)?,
        None => {
            let crew = Crew::open()?;
            agent_request::carry_out(&crew, &run_of(&crew, named)?, request)?
        }
    };

    if !answer.is_empty() {
        say(answer);
    }
    Ok(ExitCode::SUCCESS)
}
