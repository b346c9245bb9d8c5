//! Which run a command is about: the one that it is typed in, or the one that it names.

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

/// The link to the host if this is inside a run, which may name no ticket but its own.
pub fn inside(named: Option<&TicketId>) -> Result<Option<HostLink>> {
    let own = std::env::var("CREW_TICKET").unwrap_or_default();
    match (HostLink::find(), named) {
        (Some(_), Some(id)) if id.as_str() != own => Err(Error::new(format!(
            "inside the run of {own}, crew cannot act on {id}"
        ))
        .hint("leave the id out")),
        (host, _) => Ok(host),
    }
}

/// On the host: the named ticket's run, or else the one whose worktree this is.
pub fn run_of(crew: &Crew, named: Option<&TicketId>) -> Result<Run> {
    if let Some(id) = named {
        return find::find_run(crew, id);
    }
    let here = std::env::current_dir()?;
    let around = crew
        .store()
        .open_runs()?
        .into_iter()
        .find(|run| here.starts_with(files::real(&run.place.worktree)));
    around.ok_or_else(|| {
        Error::of(
            Kind::Usage,
            "no ticket is named, and this is not a ticket's worktree",
        )
        .hint("give its id; `claim` and `comment` take it as `--ticket ID`")
    })
}

/// Runs an errand for the target, wherever this is, and prints its answer.
pub fn carry_out(named: Option<&TicketId>, request: AgentRequest) -> Result<ExitCode> {
    let answer = match inside(named)? {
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
