//! Closes a ticket that needs no pull request, for a person or for the ticket's own agent.

use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::config::sources::SourceConfig;
use crate::error::{Error, Result};
use crate::model::run::Run;
use crate::model::run::oversight::TicketState;
use crate::model::ticket::{Home, Status, Ticket};
use crate::ops::crew::Crew;
use crate::ops::runs::reconcile;

/// Moves a ticket to done. The next tick cleans up its run, unless that has work which is only
/// here.
pub fn close(crew: &Crew, ticket: &Ticket, allows_changes: bool) -> Result<String> {
    let id = &ticket.id;
    let sources = &crew.config.sources;
    if sources.is_closed(&ticket.home, &ticket.status) {
        return Ok(format!("{id} is closed already"));
    }
    let mut runs = crew.store().open_runs()?;
    runs.retain(|run| run.is_for(ticket));
    if !allows_changes {
        runs.iter().try_for_each(require_no_changes)?;
    }

    let choose = |home: &Home, status: &Status| {
        Some(sources.statuses(home)?.done.clone()).filter(|_| !sources.is_closed(home, status))
    };
    let source = crew.sources.get(&ticket.home.source)?;
    let Some(status) = source.move_ticket(&ticket.key, &choose)? else {
        let problem = format!("the source {} cannot mark {id} as done", source.name());
        return Err(Error::new(problem).hint("close it there"));
    };
    for run in &runs {
        reconcile::update_ticket_state(&crew.machine, run, TicketState::Closed)?;
    }
    Ok(format!(
        "{}:{} is {status}",
        source.name(),
        ticket.own_id.lower()
    ))
}

/// Like [`close`], for the run's own agent.
pub fn close_for_agent(crew: &Crew, run: &Run, allows_changes: bool) -> Result<String> {
    let source = crew.config.sources.get(&run.ticket.source);
    if !source.is_some_and(SourceConfig::lets_agents_close) {
        return Err(Error::new("an agent cannot close this ticket")
            .hint("run `crew finish`, or say with `crew ask` why there is nothing to deliver"));
    }
    close(crew, &crew.ticket_of(run)?, allows_changes)
}

fn require_no_changes(run: &Run) -> Result<()> {
    let worktree = Worktree::of(run);
    if !matches!(worktree.condition()?, WorktreeCondition::Linked(_))
        || worktree.changes()?.are_none()
    {
        return Ok(());
    }
    Err(Error::new(format!(
        "{} has changes that are not committed",
        run.place.worktree.display()
    ))
    .hint("commit them and run `crew finish`, or add --allow-dirty"))
}
