//! Stops a run's agent and keeps its worktree.

use super::reconcile::{self, WIND_DOWN};
use super::{Owned, find_runs, has_supervisor, no_run, with_window};
use crate::adapters::terminal::{self, Sought};
use crate::error::{Context, Error, Result};
use crate::model::run::{Ending, Run, State};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::runtime::machine::Machine;
use crate::runtime::supervisor::control;
use crate::sys::{failpoint, wait};

pub enum Interrupted {
    Stopped(Run),
    WasNotRunning(Run),
    /// There was a window of that name, and nothing else.
    WindowOnly,
}

pub fn interrupt(crew: &Crew, id: &TicketId, reason: Option<&str>) -> Result<Vec<Interrupted>> {
    let reason = reason.map(text::line).filter(|reason| !reason.is_empty());
    let mut outcomes = Vec::new();
    for run in find_runs(crew, id)? {
        let Some(owned) = Owned::take(crew, &run)? else { continue };
        outcomes.push(interrupt_owned(&crew.machine, &owned, reason.clone())?);
    }
    if outcomes.is_empty() {
        let terminal = terminal::get(terminal::choose(crew.config.terminal)?);
        if !terminal.close(Sought { name: &id.lower(), window: None })? {
            return Err(no_run(id));
        }
        outcomes.push(Interrupted::WindowOnly);
    }
    Ok(outcomes)
}

fn interrupt_owned(machine: &Machine, owned: &Owned, reason: Option<String>) -> Result<Interrupted> {
    let run = stop(machine, owned, reason.clone())?;
    if owned.run.state == State::Running {
        return Ok(Interrupted::Stopped(run));
    }
    // A failed launch is the more useful thing to know, and an earlier reason is better than none.
    let run = machine.store.change(&run.id, |run| match (run.state, reason) {
        (State::FailedLaunch, _) | (State::Interrupted, None) => None,
        (_, reason) => {
            Some(run.end(Ending::Interrupted { reason: reason.or_else(|| Some("workspace missing".into())) }))
        }
    })?;
    Ok(Interrupted::WasNotRunning(run))
}

/// Returns once no process of the run is left, its commits are published, and its window is closed.
pub(super) fn stop(machine: &Machine, owned: &Owned, reason: Option<String>) -> Result<Run> {
    let run = &owned.run;
    let is_gone = || !has_supervisor(machine, run);
    // The supervisor records the ending itself, so that it is right even if this process dies next.
    if !is_gone() && control::ask_to_stop(&machine.files(run), reason.clone()).is_ok() {
        failpoint::reach("stop-asked");
        wait::until(WIND_DOWN, is_gone);
    }
    let closed = with_window(run, |terminal, sought| terminal.close(sought))
        .context(|| format!("cannot close its {} window", run.terminal));
    match closed {
        // An adopted run's window is all that there is to go by.
        Err(error) if run.launches == 0 && run.state == State::Running => return Err(error),
        Err(error) => tracing::warn!(ticket = %run.ticket, "{error}"),
        Ok(_) => {}
    }
    reconcile::end_orphans(run)?;
    if !wait::until(WIND_DOWN, is_gone) {
        return Err(Error::new(format!("the supervisor of {} does not end", run.ticket))
            .hint(format!("end it with `pkill -KILL -f 'crew supervise .*{}'`, then try again", run.id)));
    }
    failpoint::reach("stop-closed");
    match machine.store.run(&run.id)? {
        run if run.state == State::Running => reconcile::bury(machine, &run, Ending::Interrupted { reason }),
        run => Ok(run),
    }
}
