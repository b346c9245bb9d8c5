//! Finds the run that a person means by a ticket's id.

use super::liveness::is_unsupervised;
use super::lock::LockedRun;
use super::{adopt, reconcile};
use crate::error::{Error, Kind, Result};
use crate::model::run::{Run, RunState};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;

/// Returns the ticket's open runs, after adopting any worktree that carries its name. There is more
/// than one only where groundcrew left worktrees in several repositories.
pub fn runs_for(crew: &Crew, id: &TicketId) -> Result<Vec<Run>> {
    adopt::adopt_named(crew, id)?;
    let mut runs = crew.store().runs_of(id)?;
    runs.retain(|run| run.state != RunState::Cleaned);
    Ok(runs)
}

/// Like [`runs_for`], but also asks the source whether the id is a new name for a ticket that has
/// moved.
pub fn find_runs(crew: &Crew, id: &TicketId) -> Result<Vec<Run>> {
    let runs = runs_for(crew, id)?;
    if !runs.is_empty() {
        return Ok(runs);
    }

    // A ticket that moves changes team, so only a run of another team can be this one.
    let mut candidates = crew.store().open_runs()?;
    let sources = crew.sources.candidates(id);
    candidates.retain(|run| {
        run.ticket.id.team() != id.team()
            && sources
                .iter()
                .any(|(source, _)| source.name() == run.ticket.source)
    });
    if candidates.is_empty() {
        return Ok(Vec::new());
    }

    let Ok(ticket) = crew.find_ticket(id) else {
        return Ok(Vec::new());
    };
    candidates
        .iter()
        .filter(|run| run.is_for(&ticket))
        .map(|run| reconcile::update_ticket_names(&crew.machine, run, &ticket))
        .collect()
}

/// Returns the ticket's run, repaired if its supervisor has died, or an error that says how to
/// start one.
pub fn find_run(crew: &Crew, id: &TicketId) -> Result<Run> {
    let run = find_runs(crew, id)?.pop().ok_or_else(|| no_run(id))?;
    if !is_unsupervised(&crew.machine, &run) {
        return Ok(run);
    }

    // Taking the lock is what repairs the record.
    let repaired = LockedRun::try_take(crew, &run)?;
    Ok(repaired.map_or(run, |locked| locked.run))
}

/// The ticket's latest run, even one that is cleaned up.
pub fn last_run(crew: &Crew, id: &TicketId) -> Result<Run> {
    crew.store().runs_of(id)?.pop().ok_or_else(|| no_run(id))
}

/// The error for a ticket that has no run. Any word could be an id, so one that is no team and
/// number is taken for a slip.
pub fn no_run(id: &TicketId) -> Error {
    Error::of(
        if id.is_numbered() {
            Kind::NotFound
        } else {
            Kind::Usage
        },
        format!("{id} has no run and no worktree on this machine"),
    )
    .hint(format!(
        "`crew doctor --ticket {0}` says where it stands, and `crew run --ticket {0}` starts it",
        id.lower()
    ))
}
