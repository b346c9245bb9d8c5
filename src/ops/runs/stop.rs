//! Stops a run's agent and keeps its worktree.

use super::find::{find_runs, no_run};

use super::liveness::SUPERVISOR_END_LIMIT;
use super::lock::LockedRun;
use super::repair;
use super::window::with_window;
use crate::adapters::terminal::{self, WindowQuery};
use crate::error::{Context, Error, Result};
use crate::model::run::{Ending, Run, RunState};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;
use crate::sys::{failpoint, files};

/// What [`interrupt`] found to stop.
pub enum Interrupted {
    Stopped(Run),
    WasNotRunning(Run),
    /// There was a window of that name, and nothing else.
    WindowOnly,
}

/// Stops every open run of the ticket. If there is none, closes the window with the ticket's name.
pub fn interrupt(crew: &Crew, id: &TicketId, reason: Option<&str>) -> Result<Vec<Interrupted>> {
    let reason = reason.map(text::line).filter(|reason| !reason.is_empty());

    let mut outcomes = Vec::new();
    for run in find_runs(crew, id)? {
        let Some(locked) = LockedRun::take(crew, &run)? else {
            continue;
        };
        outcomes.push(interrupt_locked(&crew.machine, &locked, reason.clone())?);
    }

    if outcomes.is_empty() {
        let terminal = terminal::get(terminal::choose(crew.config.terminal)?);
        let query = WindowQuery {
            name: &id.lower(),
            window: None,
        };
        if !terminal.close(query)? {
            return Err(no_run(id));
        }
        outcomes.push(Interrupted::WindowOnly);
    }
    Ok(outcomes)
}

fn interrupt_locked(
    machine: &Machine,
    locked: &LockedRun,
    reason: Option<String>,
) -> Result<Interrupted> {
    // From now on the run is the person's, and nothing but they will wake it.
    let was_parked = locked.run.oversight.parked.is_some();
    machine
        .store
        .change_quietly(&locked.run.id, |run| run.oversight.parked = None)?;

    let run = stop(machine, locked, reason.clone())?;
    if locked.run.state == RunState::Running {
        return Ok(Interrupted::Stopped(run));
    }

    // A failed launch is the more useful thing to know, and an earlier reason is better than none.
    let run = machine
        .store
        .change(&run.id, |run| match (run.state, reason) {
            (_, reason) if was_parked => Some(run.end(Ending::Interrupted { reason })),
            (RunState::FailedLaunch, _) | (RunState::Interrupted, None) => None,
            (_, reason) => Some(run.end(Ending::Interrupted {
                reason: reason.or_else(|| Some("workspace missing".into())),
            })),
        })?;
    Ok(Interrupted::WasNotRunning(run))
}

/// Returns once no process of the run is left, its commits are published, and its window is closed.
pub(super) fn stop(machine: &Machine, locked: &LockedRun, reason: Option<String>) -> Result<Run> {
    let run = &locked.run;
    let link = Link::to(machine, run);
    // The supervisor records the ending itself, so that it is right even if this process dies next.
    if link.is_alive() && link.ask_to_stop(reason.clone()).is_ok() {
        failpoint::reach("stop-asked");
        link.ends_within(SUPERVISOR_END_LIMIT + link.extra_end_patience());
    }

    let closed = with_window(run, |terminal, query| terminal.close(query))
        .context(|| format!("cannot close its {} window", run.launch.terminal));
    match closed {
        // An adopted run's window is all that there is to go by.
        Err(error) if run.agent.launches == 0 && run.state == RunState::Running => {
            return Err(error);
        }
        Err(error) => tracing::warn!(ticket = %run.ticket.id, "{error}"),
        Ok(_) => {}
    }

    link.end_processes()?;
    if !link.ends_within(SUPERVISOR_END_LIMIT) {
        return Err(
            Error::new(format!("the supervisor of {} does not end", run.ticket.id)).hint(format!(
                "end it with `pkill -KILL -f 'crew supervise .*{}'`, then try again",
                run.id
            )),
        );
    }
    failpoint::reach("stop-closed");

    // An agent's finish ends with its supervisor, and leaves its reviewer's copy of a login behind.
    if !Lock::is_held(&machine.files(run).finish_lock()) {
        let _ = files::remove(machine.reviewers_files(run).path());
    }

    match machine.store.run(&run.id)? {
        run if run.state == RunState::Running => {
            repair::record_end(machine, &run, Ending::Interrupted { reason })
        }
        run => Ok(run),
    }
}
