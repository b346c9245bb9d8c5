//! Starts an agent again in a run's worktree, as it stands.

use chrono::Utc;

use super::find::{find_runs, no_run};
use super::launch::first_message::LaunchReason;
use super::launch::{self, assign};
use super::lock::LockedRun;
use super::window::attach_hint;
use super::{reconcile, stop, writeback};
use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::adapters::runner;
use crate::error::{Context, Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::ModelName;
use crate::model::pull::PullState;
use crate::model::run::{Ending, Run, RunState, WorktreeStep};
use crate::model::ticket::{Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::rules::facts::Board;
use crate::rules::{nudge, routing, slots};
use crate::sys::lock::Lock;
use crate::sys::{failpoint, secret};

#[derive(Clone, Default)]
pub struct ResumeOptions {
    /// Start a new conversation, even with the same model.
    pub afresh: bool,
    /// Hand the worktree to this model.
    pub model: Option<ModelName>,
}

/// Finds the ticket's run, locks it and starts its agent again.
pub fn resume(crew: &Crew, id: &TicketId, options: &ResumeOptions) -> Result<Run> {
    let run = find_runs(crew, id)?.pop().ok_or_else(|| no_run(id))?;
    let locked = LockedRun::take(crew, &run)?.ok_or_else(|| no_run(id))?;
    resume_locked(crew, &locked, options, Visitor::Resumes)
}

/// What [`resume_all`] did with one run.
pub enum Resumed {
    Running,
    /// The run stays as it is, for this reason.
    Left(String),
    Failed(Error),
}

/// Resumes the runs whose agents were cut off, as by a reboot, while the cap allows. An agent that
/// finished, failed to launch or was interrupted stopped for a reason, and is left for a person to
/// resume by name.
pub fn resume_all(
    crew: &Crew,
    board: &Board,
    options: &ResumeOptions,
) -> Result<Vec<(Run, Resumed)>> {
    let _turn = Lock::take_in_turn(&crew.machine.state.lock("resume"))?;
    let is_cut_off = |run: &Run| {
        run.state == RunState::Exited
            && run.agent.ending != Some(Ending::Exited { status: 0 })
            && run.oversight.parked.is_none()
    };

    let mut outcomes = Vec::new();
    for run in crew.store().open_runs()?.into_iter().filter(is_cut_off) {
        let outcome = resume_if_allowed(crew, board, &run, options)?;
        outcomes.push((run, outcome));
    }
    Ok(outcomes)
}

fn resume_if_allowed(
    crew: &Crew,
    board: &Board,
    run: &Run,
    options: &ResumeOptions,
) -> Result<Resumed> {
    let runs = crew.store().open_runs()?;
    let used = slots::used_before_resuming(&crew.config, Utc::now(), board, &runs, run);
    let cap = crew.config.caps()[crew.config.pool_of(run)];
    let is_closed = |ticket: &Ticket| crew.config.sources.is_closed(&ticket.home, &ticket.status);
    if board.ticket_of(run).is_some_and(is_closed) {
        return Ok(Resumed::Left("its ticket is closed".into()));
    }
    if used >= cap {
        let why = format!("in-progress cap is full ({used}/{cap} used)");
        return Ok(Resumed::Left(why));
    }

    let resumed = LockedRun::take(crew, run).and_then(|locked| {
        let locked = locked.ok_or_else(|| no_run(&run.ticket.id))?;
        resume_locked(crew, &locked, options, Visitor::Resumes)
    });
    Ok(match resumed {
        Ok(_) => Resumed::Running,
        Err(error) => Resumed::Failed(error),
    })
}

/// What the person who starts a stopped run's agent wants of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Visitor<'a> {
    Resumes,
    Says(&'a str),
    /// They came with `crew attach` or `crew focus`, and have said nothing yet.
    Looks,
}

/// Starts the agent again for a person, with any messages that wait for it. The cap does not apply,
/// and a spent budget is granted again.
pub fn resume_locked(
    crew: &Crew,
    locked: &LockedRun,
    options: &ResumeOptions,
    visitor: Visitor<'_>,
) -> Result<Run> {
    check_resumable(&locked.run)?;
    let staged = crew
        .store()
        .change_quietly(&locked.run.id, |run| receive(crew, run, visitor))?;

    let waiting = staged
        .oversight
        .unconfirmed
        .as_ref()
        .and_then(nudge::of_messages);
    let message = waiting.or_else(|| (visitor == Visitor::Looks).then(|| nudge::VISIT.into()));
    let reason = match visitor {
        Visitor::Resumes => LaunchReason::Resume(message),
        Visitor::Says(_) | Visitor::Looks => LaunchReason::Wake(message),
    };

    let resumed = launch_again(crew, locked, options, &reason);
    if resumed.is_err() {
        crew.store().change_quietly(&staged.id, |run| {
            if !run.state.is_live() {
                run.delivery.clone_from(&locked.run.delivery);
                run.oversight.clone_from(&locked.run.oversight);
            }
        })?;
    }
    resumed
}

/// Records what a person's coming changes about a stopped run.
fn receive(crew: &Crew, run: &mut Run, visitor: Visitor<'_>) {
    if crew
        .config
        .orchestrator
        .budget
        .excess(run.oversight.spend_against_budget())
        .is_some()
    {
        run.oversight.budget_from = run.oversight.spend;
    }
    if visitor == Visitor::Looks {
        run.oversight.parks_again = run.oversight.park_reason();
        run.oversight.is_crews_launch = true;
        return;
    }

    run.oversight.hear_a_person();
    if let Visitor::Says(words) = visitor {
        run.oversight.answers.push(secret::redact(words));
    }
    let delivery = &mut run.delivery;
    // A refused path needs a person's finish. Too many rounds of feedback needed only this.
    if !delivery.is_refused {
        delivery.needs_person = None;
    }
    delivery.is_answering |= delivery.pull_state() == Some(PullState::Closed);
    run.stage_messages(run.delivery.has_feedback_waiting());
}

/// Launches the agent of a run that has none.
pub(super) fn launch_again(
    crew: &Crew,
    locked: &LockedRun,
    options: &ResumeOptions,
    reason: &LaunchReason,
) -> Result<Run> {
    let run = &locked.run;
    check_resumable(run)?;
    let ticket = match crew.ticket_of(run) {
        Ok(ticket) => Some(ticket),
        Err(error) if run.launch.model.is_none() && options.model.is_none() => {
            return Err(error.within(format!("{} has no recorded model", run.ticket.id)));
        }
        Err(error) => {
            tracing::warn!(ticket = %run.ticket.id, "resuming from the recorded text: {error}");
            None
        }
    };

    if let Some(ticket) = &ticket {
        super::ticket_claim::require_unclaimed(crew, ticket)
            .context(|| format!("cannot resume {}", run.ticket.id))?;
    }

    // A dead window, or a process that outlived a killed supervisor, would make a second of each.
    stop::stop(&crew.machine, locked, None)?;
    let run = complete_record(crew, run, ticket.as_ref(), options)?;

    let details = ticket
        .as_ref()
        .and_then(|ticket| ticket.details.clone())
        .unwrap_or_else(|| crew.recorded_details(&run));
    let todo = status_to_leave(crew, &run, ticket.as_ref());
    let run = launch::launch(crew, &run, &details, reason, todo)
        .context(|| format!("cannot resume {}", run.ticket.id))?;
    failpoint::reach("resume-launched");

    writeback::write_pending_or_warn(crew, locked);
    Ok(run)
}

fn check_resumable(run: &Run) -> Result<()> {
    let id = run.ticket.id.lower();
    if run.state.is_live() {
        return Err(
            Error::new(format!("{} is already running", run.ticket.id)).hint(format!(
                "attach with `{}`, or stop it with `crew interrupt {id}`",
                attach_hint(run)
            )),
        );
    }

    match Worktree::of(run).condition()? {
        WorktreeCondition::Linked(_) => Ok(()),
        WorktreeCondition::Unregistered => Err(Error::new(format!(
            "git no longer knows {} as a worktree",
            run.place.worktree.display()
        ))
        .hint(format!(
            "`crew cleanup {id} --force` saves its files under a ref and removes it"
        ))),
        WorktreeCondition::Missing | WorktreeCondition::Foreign => Err(Error::new(format!(
            "the worktree {} is gone",
            run.place.worktree.display()
        ))
        .hint(format!(
            "start again with `crew cleanup {id} && crew run --ticket {id}`"
        ))),
    }
}

/// Settles the model and the runner. An adopted run takes from the ticket and the config what
/// groundcrew did not record.
fn complete_record(
    crew: &Crew,
    run: &Run,
    ticket: Option<&Ticket>,
    options: &ResumeOptions,
) -> Result<Run> {
    let run = match ticket {
        Some(ticket) => reconcile::update_ticket_names(&crew.machine, run, ticket)?,
        None => run.clone(),
    };

    let model = if let Some(name) = &options.model {
        crew.config.models.get(name.as_str())?
    } else if run.launch.model.is_none() {
        let labels = ticket.map_or(&[][..], |ticket| &ticket.labels);
        let name = routing::model_on_demand(labels, &crew.config.models);
        crew.config.models.get(name.as_str())?
    } else {
        crew.model_of(&run)?
    };
    let runner = runner::keep_or_choose(&run, &crew.config, model);
    runner::trial(runner, &crew.config, model)?;

    crew.store().change(&run.id, |run| {
        let is_same_model = run.launch.model.as_ref() == Some(&model.name);
        run.oversight.may_continue =
            is_same_model && !options.afresh && run.state != RunState::FailedLaunch;
        assign::assign(crew, run, model, runner);
        run.step = WorktreeStep::Ready;
        if options.afresh {
            run.agent.conversation = None;
        }
        Some(Event::new(
            EventKind::Step,
            format!("resuming with {} under {runner}", model.name),
        ))
    })
}

/// Returns the status to move the ticket out of, if any. A ticket that is waiting, as after a
/// failed launch, goes back in progress. Any other status is a person's choice.
fn status_to_leave(crew: &Crew, run: &Run, ticket: Option<&Ticket>) -> Option<String> {
    let Some(ticket) = ticket else {
        return run
            .writeback
            .found_in
            .clone()
            .filter(|_| run.state == RunState::FailedLaunch);
    };

    let is_todo = crew
        .config
        .sources
        .statuses(&ticket.home)
        .is_some_and(|statuses| ticket.status.is(&statuses.todo));
    is_todo.then(|| ticket.status.name.clone())
}
