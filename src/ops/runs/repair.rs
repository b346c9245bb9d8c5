//! Corrects one run's record after its dispatcher or its supervisor has died.

use super::liveness::SUPERVISOR_END_LIMIT;
use super::window::with_window;
use super::{notify, undo};
use crate::error::{Error, Kind, Result};
use crate::model::name::RunId;
use crate::model::run::{Ending, Run, RunState};
use crate::ops::crew::Crew;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::wait;

/// Brings the run's record into line with what is alive, and returns it, or `None` if the run is
/// gone. The caller holds the run's step lock.
pub(super) fn repair(crew: &Crew, id: &RunId) -> Result<Option<Run>> {
    let machine = &crew.machine;
    let Some(before) = read_open_run(machine, id)? else {
        return Ok(None);
    };
    wait_for_supervisor(machine, &before)?;

    let is_supervised = Link::to(machine, &before).is_alive();
    let Some(run) = read_open_run(machine, id)? else {
        return Ok(None);
    };
    match run.state {
        RunState::Provisioning if !is_supervised => {
            undo::undo_abandoned(machine, &run)?;
            if read_open_run(machine, id)?.is_none() {
                super::ticket_claim::release_or_warn(crew, &run);
            }
        }
        RunState::Running if run.agent.launches == 0 => notice_closed_window(machine, &run)?,
        RunState::Running if !is_supervised => {
            let ending = Ending::Lost {
                why: Ending::NO_SUPERVISOR.into(),
            };
            let run = record_end(machine, &run, ending)?;
            notify::if_needed_or_warn(crew, &run);
        }
        _ => {}
    }

    if has_abandoned_prompt(&run) {
        machine.store.change_quietly(id, |run| {
            if run.oversight.is_being_prompted {
                run.abandon_prompt();
            } else {
                run.return_messages();
            }
        })?;
    }

    read_open_run(machine, id)
}

/// Whether a process set out to prompt or resume the run and died, given that the run's step lock
/// is free.
pub(super) fn has_abandoned_prompt(run: &Run) -> bool {
    run.oversight.is_being_prompted || (run.oversight.unconfirmed.is_some() && !run.state.is_live())
}

/// Returns `None` for a run that was withdrawn or cleaned up.
fn read_open_run(machine: &Machine, id: &RunId) -> Result<Option<Run>> {
    match machine.store.run(id) {
        Ok(run) if run.state == RunState::Cleaned => Ok(None),
        Ok(run) => Ok(Some(run)),
        Err(error) if error.kind() == Kind::NotFound => Ok(None),
        Err(error) => Err(error),
    }
}

/// Waits until the supervisor is gone or the run is recorded as running. A supervisor whose
/// dispatcher died is about to either take the run or give up. One that has recorded its agent's
/// end is about to exit.
fn wait_for_supervisor(machine: &Machine, run: &Run) -> Result<()> {
    let is_running = || match read_open_run(machine, &run.id) {
        Ok(Some(stored)) => stored.state == RunState::Running,
        _ => false,
    };
    let is_settled = || !Link::to(machine, run).is_alive() || is_running();

    if !wait::until(SUPERVISOR_END_LIMIT, is_settled) {
        return Err(Error::new("its supervisor neither works nor ends")
            .hint(format!("close the window {}", run.window_name())));
    }
    Ok(())
}

/// Ends an adopted run whose window is gone. Such a run has no supervisor, so only its window can
/// tell. A failed probe changes nothing.
fn notice_closed_window(machine: &Machine, run: &Run) -> Result<()> {
    if let Ok(false) = with_window(run, |terminal, query| terminal.is_alive(query)) {
        machine.store.change(&run.id, |run| {
            Some(run.end(Ending::Lost {
                why: Ending::WINDOW_GONE.into(),
            }))
        })?;
    }
    Ok(())
}

/// Does what a supervisor does last, for one that could not: ends the run's processes, publishes,
/// records.
pub(super) fn record_end(machine: &Machine, run: &Run, ending: Ending) -> Result<Run> {
    let link = Link::to(machine, run);
    link.end_processes()?;
    if let Err(error) = link.publish() {
        tracing::warn!(ticket = %run.ticket.id, "{}", error.to_line());
    }
    machine.store.change(&run.id, |run| Some(run.end(ending)))
}
