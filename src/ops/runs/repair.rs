//! Corrects one run's record after its dispatcher or its supervisor has died.

use super::liveness::SUPERVISOR_END_LIMIT;
use super::undo;
use super::window::with_window;
use crate::adapters::notify::Notifier;
use crate::error::{Error, Kind, Result};
use crate::model::name::RunId;
use crate::model::run::{Ending, Run, RunState};
use crate::ops::crew::Crew;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::sys::wait;

/// The run as it truly is, or `None` if it is no more. The caller holds its step lock.
pub(super) fn repair(crew: &Crew, id: &RunId) -> Result<Option<Run>> {
    let machine = &crew.machine;
    let current = || match machine.store.run(id) {
        Err(error) if error.kind() == Kind::NotFound => Ok(None),
        found => found.map(|run| Some(run).filter(|run| run.state != RunState::Cleaned)),
    };
    let Some(before) = current()? else {
        return Ok(None);
    };
    // A supervisor whose dispatcher died is about to either take the run or give up. One that has recorded
    // its agent's end is about to exit.
    let is_settled = || {
        !Link::to(machine, &before).is_alive()
            || current().is_ok_and(|run| run.is_some_and(|run| run.state == RunState::Running))
    };
    if !wait::until(SUPERVISOR_END_LIMIT, is_settled) {
        return Err(Error::new("its supervisor neither works nor ends")
            .hint(format!("close the window {}", before.window_name())));
    }
    let is_supervised = Link::to(machine, &before).is_alive();
    let Some(run) = current()? else {
        return Ok(None);
    };
    match run.state {
        RunState::Provisioning if !is_supervised => undo::undo_abandoned(machine, &run)?,
        RunState::Running if run.agent.launches == 0 => notice_closed_window(machine, &run)?,
        RunState::Running if !is_supervised => {
            let run = record_end(
                machine,
                &run,
                Ending::Lost {
                    why: Ending::NO_SUPERVISOR.into(),
                },
            )?;
            Notifier::new(&crew.config).send(&run, run.state, Ending::NO_SUPERVISOR);
        }
        _ => {}
    }
    current()
}

/// An adopted run has no supervisor, so only its window can tell. A failed probe changes nothing.
fn notice_closed_window(machine: &Machine, run: &Run) -> Result<()> {
    if let Ok(false) = with_window(run, |terminal, query| terminal.is_alive(query)) {
        machine.store.change(&run.id, |run| {
            Some(run.end(Ending::Lost {
                why: "its window is gone".into(),
            }))
        })?;
    }
    Ok(())
}

/// Does what a supervisor does last, for one that could not: ends the run's processes, publishes, records.
pub(super) fn record_end(machine: &Machine, run: &Run, ending: Ending) -> Result<Run> {
    let link = Link::to(machine, run);
    link.end_processes()?;
    if let Err(error) = link.publish() {
        tracing::warn!(ticket = %run.ticket.id, "{}", error.with_hints());
    }
    machine.store.change(&run.id, |run| Some(run.end(ending)))
}
