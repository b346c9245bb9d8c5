//! Starts an agent again in a run's worktree, as it stands.

use super::launch::{self, Opening};
use super::{Owned, attach_hint, find_runs, no_run, reconcile, stop, take_turn, writeback};
use crate::crew::Crew;
use crate::error::{Context, Error, Result};
use crate::event::{Event, EventKind};
use crate::git::{Condition, Worktree};
use crate::rules::facts::Board;
use crate::rules::{routing, slots};
use crate::run::{Ending, Run, State, Step};
use crate::ticket::{Details, Ticket, TicketId};
use crate::{failpoint, sandbox};

pub fn resume(crew: &Crew, id: &TicketId) -> Result<Run> {
    let run = find_runs(crew, id)?.pop().ok_or_else(|| no_run(id))?;
    resume_owned(crew, &Owned::take(crew, &run)?.ok_or_else(|| no_run(id))?)
}

pub enum Resumed {
    Running,
    /// It stays as it is, for this reason.
    Left(String),
    Failed(Error),
}

/// Resumes the runs whose agents were cut off, as by a reboot, while the cap allows. An agent that finished,
/// failed to launch or was interrupted stopped for a reason, and is left for a person to resume by name.
pub fn resume_all(crew: &Crew, board: &Board) -> Result<Vec<(Run, Resumed)>> {
    let _turn = take_turn(&crew.machine.state.lock("resume"))?;
    let is_cut_off = |run: &Run| run.state == State::Exited && run.ending != Some(Ending::Exited { status: 0 });
    let mut outcomes = Vec::new();
    for run in crew.store().open_runs()?.into_iter().filter(is_cut_off) {
        let (used, cap) =
            (slots::used_by_others(&crew.config, board, &crew.store().open_runs()?), crew.config.orchestrator.cap);
        let outcome = if board.ticket_of(&run).is_some_and(|ticket| crew.config.is_closed(&ticket.home, &ticket.status))
        {
            Resumed::Left("its ticket is closed".into())
        } else if used >= cap {
            Resumed::Left(format!("in-progress cap is full ({used}/{cap} used)"))
        } else {
            match Owned::take(crew, &run)
                .and_then(|owned| resume_owned(crew, &owned.ok_or_else(|| no_run(&run.ticket))?))
            {
                Ok(_) => Resumed::Running,
                Err(error) => Resumed::Failed(error),
            }
        };
        outcomes.push((run, outcome));
    }
    Ok(outcomes)
}

fn resume_owned(crew: &Crew, owned: &Owned) -> Result<Run> {
    let run = &owned.run;
    check_resumable(run)?;
    let ticket = match crew.ticket_of(run) {
        Ok(ticket) => Some(ticket),
        Err(error) if run.model.is_none() => return Err(error.within(format!("{} has no recorded model", run.ticket))),
        Err(error) => {
            tracing::warn!(ticket = %run.ticket, "resuming from the recorded text: {error}");
            None
        }
    };
    let run = complete_record(crew, run, ticket.as_ref())?;
    // A dead window, or a process that outlived a killed supervisor, would make a second of each.
    stop::stop(&crew.machine, owned, None)?;
    let recorded = || Details {
        description: std::fs::read_to_string(crew.machine.files(&run).description()).unwrap_or_default(),
        ..Details::default()
    };
    let details = ticket.as_ref().and_then(|ticket| ticket.details.clone()).unwrap_or_else(recorded);
    let launched = launch::launch(crew, &run, &details, Opening::Resume, status_to_leave(crew, &run, ticket.as_ref()));
    let run = launched.context(|| format!("cannot resume {}", run.ticket))?;
    failpoint::reach("resume-launched");
    writeback::settle_or_warn(crew, owned);
    Ok(run)
}

fn check_resumable(run: &Run) -> Result<()> {
    let id = run.ticket.lower();
    if run.state.is_live() {
        return Err(Error::new(format!("{} is already running", run.ticket))
            .hint(format!("attach with `{}`, or stop it with `crew interrupt {id}`", attach_hint(run))));
    }
    match Worktree::of(run).condition()? {
        Condition::Linked(_) => Ok(()),
        Condition::Unregistered => {
            Err(Error::new(format!("git no longer knows {} as a worktree", run.worktree.display())).hint(format!(
                "run `git -C {} worktree repair {}`",
                crate::text::quoted(&run.clone),
                crate::text::quoted(&run.worktree)
            )))
        }
        Condition::Missing | Condition::Foreign => {
            Err(Error::new(format!("the worktree {} is gone", run.worktree.display()))
                .hint(format!("start again with `crew cleanup {id} && crew run --ticket {id}`")))
        }
    }
}

/// An adopted run takes from the ticket and the config what groundcrew did not record.
fn complete_record(crew: &Crew, run: &Run, ticket: Option<&Ticket>) -> Result<Run> {
    let mut run = ticket.map_or_else(|| Ok(run.clone()), |ticket| reconcile::follow(&crew.machine, run, ticket))?;
    let model = run
        .model
        .clone()
        .unwrap_or_else(|| routing::model_on_demand(ticket.map_or(&[], |it| &it.labels), &crew.config.models));
    let runner = run.runner.map_or_else(|| sandbox::choose(&crew.config), Ok)?;
    sandbox::trial(runner)?;
    if run.model.is_none() || run.runner.is_none() || run.step != Step::Ready {
        run = crew.store().change(&run.id, |run| {
            let event = Event::new(EventKind::Step, format!("chose {model} under {runner}"));
            (run.model, run.runner, run.step) = (Some(model), Some(runner), Step::Ready);
            Some(event)
        })?;
    }
    Ok(run)
}

/// A ticket that is waiting, as after a failed launch, goes back in progress. Any other status is a person's choice.
fn status_to_leave(crew: &Crew, run: &Run, ticket: Option<&Ticket>) -> Option<String> {
    let Some(ticket) = ticket else { return run.found_in.clone().filter(|_| run.state == State::FailedLaunch) };
    let is_todo = crew.config.statuses(&ticket.home).is_some_and(|statuses| ticket.status.is(&statuses.todo));
    is_todo.then(|| ticket.status.name.clone())
}
