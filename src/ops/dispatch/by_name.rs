//! Starts a ticket that a person has named, or has just written. Such a start is not held back by
//! the gates or the cap.

use std::path::PathBuf;

use super::observe;
use crate::adapters::source::local::{self, NewLocalTicket};
use crate::error::{Context, Error, Kind, Result};
use crate::model::name::{ModelName, RepoName};
use crate::model::run::Run;
use crate::model::ticket::{Details, Ticket, TicketId, Trust};
use crate::ops::crew::Crew;
use crate::ops::runs::worktree::base::BaseFetches;
use crate::ops::runs::{find, liveness, reconcile, start, ticket_claim, window};
use crate::output::text;
use crate::rules::facts::WorktreeSite;
use crate::rules::plan::Start;
use crate::rules::{repository, routing, stack};
use crate::sys::files;

/// Reads the ticket and works out what it would be started with, without starting it.
pub fn resolve(crew: &Crew, id: &TicketId) -> Result<(Ticket, Start)> {
    let config = &crew.config;
    let ticket = crew.find_ticket(id)?;
    let refused = |error: Error| error.within(format!("cannot start {}", ticket.id));

    reconcile::without_removing(crew)?;
    let mut runs = crew.store().open_runs()?;
    runs.retain(|run| run.is_for(&ticket) && !liveness::is_abandoned(&crew.machine, run));
    if let Some(run) = runs.first() {
        return Err(refused(already_started(run)));
    }

    if config.sources.statuses(&ticket.home).is_none() {
        let key = config.sources.scope_key(&ticket.home);
        return Err(refused(
            Error::new(format!("it is not in a project of {key}"))
                .hint("add its project to the config, or move it"),
        ));
    }

    if let Trust::Refused(reason) = &ticket.trust {
        return Err(refused(Error::new(reason)));
    }

    ticket_claim::require_unclaimed(crew, &ticket).map_err(refused)?;

    let details = ticket.details.clone().unwrap_or_default();
    let repository = repository::resolve(&details, &config.repositories).map_err(refused)?;
    if observe::site(&config.place(&repository, &ticket.id)) == WorktreeSite::NotCloned {
        return Err(refused(
            Error::new(format!("{repository} is not cloned"))
                .hint(config.how_to_clone(&repository)),
        ));
    }

    let model = routing::model_on_demand(&ticket.labels, &config.models);
    let backends =
        observe::backends(config, config.models.get(model.as_str())?).map_err(refused)?;

    let start = Start {
        stack: stack::for_start(config, &ticket, &repository, &crew.store().open_runs()?)
            .map(Box::new),
        repository,
        model,
        backends,
    };
    Ok((ticket, start))
}

/// Starts the ticket, and returns its run once that is provisioned.
pub fn start(crew: &Crew, id: &TicketId) -> Result<Run> {
    reconcile::all(crew)?;
    let (ticket, start) = resolve(crew, id)?;
    let claimed = start::claim(crew, &ticket, &start, None, None)?
        .ok_or_else(|| Error::new(format!("another crew process has just started {id}")))?;
    start::provision(crew, claimed, &ticket, &BaseFetches::default())
        .context(|| format!("cannot start {}", ticket.id))
}

/// Starts a ticket that was just written. A watcher may get there first, which is as good.
pub fn start_new(crew: &Crew, id: &TicketId) -> Result<Run> {
    start(crew, id).or_else(|error| {
        find::runs_for(crew, id)?
            .pop()
            .filter(|run| run.state.is_live())
            .ok_or(error)
    })
}

/// Returns the error for a ticket that has a run, with a hint on how to go on with that run.
pub(super) fn already_started(run: &Run) -> Error {
    let id = run.ticket.id.lower();
    let hint = if run.state.is_live() {
        format!("attach with `{}`", window::attach_hint(run))
    } else {
        format!("continue it with `crew resume {id}`, or remove it with `crew cleanup {id}`")
    };
    Error::new(format!("it has a run already, which is {}", run.state)).hint(hint)
}

/// A local ticket that a person wants written.
pub struct TicketRequest<'a> {
    pub text: &'a str,
    pub repository: Option<&'a str>,
    pub model: Option<&'a str>,
}

/// Writes a local ticket, once its repository and model are known to be good.
pub fn write_ticket(crew: &Crew, request: &TicketRequest<'_>) -> Result<(TicketId, PathBuf)> {
    if request.text.trim().is_empty() {
        return Err(Error::of(Kind::Usage, "the ticket has no text")
            .hint("say what to do, as in `crew new \"Fix the flaky test\"`"));
    }
    if request.text.len() as u64 > files::LARGEST_TEXT / 2 {
        return Err(Error::of(
            Kind::Usage,
            "the ticket's text is larger than the limit of 512 KiB",
        )
        .hint("put the rest in a file in the repository"));
    }

    let model = model_for(crew, request.model)?;
    let repository = repository_for(crew, request.text, request.repository)?;

    let new = NewLocalTicket {
        text: request.text,
        repository: &repository,
        model: &model,
        status: &crew.config.sources.local.statuses.todo,
    };
    crew.sources
        .local()
        .create(&new, crew.store().highest_number(local::TEAM)?)
}

/// Returns the model that is `named`, which may be `any`, else the default.
pub fn model_for(crew: &Crew, named: Option<&str>) -> Result<ModelName> {
    Ok(match named {
        Some(name) if text::same_name(name, "any") => ModelName::new("any"),
        Some(name) => crew.config.models.get(name)?.name.clone(),
        None => crew.config.models.default.clone(),
    })
}

/// Returns the repository that is `named`, else the one that `text` mentions, else the one whose
/// clone holds the current folder, else the only one.
pub fn repository_for(crew: &Crew, text: &str, named: Option<&str>) -> Result<RepoName> {
    let known = &crew.config.repositories;
    let details = Details {
        description: text.into(),
        repository: named.map(str::to_owned),
        ..Details::default()
    };
    let resolved = repository::resolve(&details, known);
    if resolved.is_ok() || named.is_some() {
        return resolved;
    }

    let here = std::env::current_dir().unwrap_or_default();
    let current = known
        .iter()
        .find(|name| here.starts_with(files::real(&crew.config.clone_dir(name))));
    let only = known.first().filter(|_| known.len() == 1);
    current.or(only).cloned().ok_or_else(|| {
        Error::of(Kind::Usage, "cannot tell which repository is meant")
            .hint(format!("add --repo with one of {}", text::list(known)))
    })
}
