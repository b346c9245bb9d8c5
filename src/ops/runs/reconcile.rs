//! Brings the records into line with what is really alive, after crashes, kills and reboots.

use std::time::Duration;

use super::{Owned, adopt, has_supervisor, start, with_window};
use crate::adapters::notify::Notifier;
use crate::error::{Error, Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::name::RunId;
use crate::model::run::{Ending, RUN_VARIABLE, Run, State};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::output::log;
use crate::runtime::machine::Machine;
use crate::runtime::publish;
use crate::sys::lock::Lock;
use crate::sys::process::tree;
use crate::sys::wait;

/// How long a supervisor takes, at worst, to end its processes and publish.
pub const WIND_DOWN: Duration = Duration::from_secs(10);

/// Adopts, and makes good whatever a dead process left. One run's trouble does not stop the others.
pub fn all(crew: &Crew) -> Result<()> {
    each(crew, |run| may_be_stale(&crew.machine, run))
}

/// Like [`all`], but removes nothing, for commands that only look. An abandoned start stays for the next tick.
pub fn records(crew: &Crew) -> Result<()> {
    each(crew, |run| match run.state {
        State::Provisioning => is_abandoned(&crew.machine, run) && start::has_been_worked_in(run).unwrap_or(true),
        _ => may_be_stale(&crew.machine, run),
    })
}

fn each(crew: &Crew, wanted: impl Fn(&Run) -> bool) -> Result<()> {
    adopt::adopt(crew)?;
    for run in crew.store().open_runs()?.iter().filter(|run| wanted(run)) {
        if let Err(error) = Owned::try_take(crew, run) {
            log::warn_once(&format!("reconcile {}", run.id), &format!("{}: {}", run.ticket, error.with_hints()));
        }
    }
    Ok(())
}

fn may_be_stale(machine: &Machine, run: &Run) -> bool {
    run.state == State::Provisioning || super::is_unsupervised(machine, run)
}

/// A start whose dispatcher died, and which the next tick will therefore undo.
pub fn is_abandoned(machine: &Machine, run: &Run) -> bool {
    run.state == State::Provisioning && !Lock::is_held(&machine.files(run).step_lock()) && !has_supervisor(machine, run)
}

/// The run as it truly is, or `None` if it is no more. The caller holds its step lock.
pub(super) fn repair(crew: &Crew, id: &RunId) -> Result<Option<Run>> {
    let machine = &crew.machine;
    let current = || match machine.store.run(id) {
        Err(error) if error.kind() == Kind::NotFound => Ok(None),
        found => found.map(|run| Some(run).filter(|run| run.state != State::Cleaned)),
    };
    let Some(before) = current()? else { return Ok(None) };
    // A supervisor whose dispatcher died is about to either take the run or give up. One that has recorded
    // its agent's end is about to exit.
    let is_settled = || {
        !has_supervisor(machine, &before)
            || current().is_ok_and(|run| run.is_some_and(|run| run.state == State::Running))
    };
    if !wait::until(WIND_DOWN, is_settled) {
        return Err(Error::new("its supervisor neither works nor ends")
            .hint(format!("close the window {}", before.window_name())));
    }
    let is_supervised = has_supervisor(machine, &before);
    let Some(run) = current()? else { return Ok(None) };
    match run.state {
        State::Provisioning if !is_supervised => start::undo_abandoned(machine, &run)?,
        State::Running if run.launches == 0 => notice_closed_window(machine, &run)?,
        State::Running if !is_supervised => {
            let run = bury(machine, &run, Ending::Lost { why: Ending::NO_SUPERVISOR.into() })?;
            Notifier::new(&crew.config).send(&run, run.state, Ending::NO_SUPERVISOR);
        }
        _ => {}
    }
    current()
}

/// An adopted run has no supervisor, so only its window can tell. A failed probe changes nothing.
fn notice_closed_window(machine: &Machine, run: &Run) -> Result<()> {
    if let Ok(false) = with_window(run, |terminal, sought| terminal.is_alive(sought)) {
        machine.store.change(&run.id, |run| Some(run.end(Ending::Lost { why: "its window is gone".into() })))?;
    }
    Ok(())
}

/// Does what a supervisor does last, for one that could not: ends the run's processes, publishes, records.
pub(super) fn bury(machine: &Machine, run: &Run, ending: Ending) -> Result<Run> {
    end_orphans(run)?;
    if let Err(error) = publish::publish(machine, run) {
        tracing::warn!(ticket = %run.ticket, "{}", error.with_hints());
    }
    machine.store.change(&run.id, |run| Some(run.end(ending)))
}

pub(super) fn end_orphans(run: &Run) -> Result<()> {
    let find = || tree::marked(RUN_VARIABLE, run.id.as_str());
    if tree::end(find) {
        return crate::adapters::runner::end_leftovers(run);
    }
    let pids = crate::output::text::list(find().iter().map(|pid| pid.as_raw_nonzero()));
    Err(Error::new(format!("processes of {} will not end: {pids}", run.ticket))
        .hint("end them yourself, then try again"))
}

/// Records the ticket's key and current names, where they differ from the run's.
pub fn follow(machine: &Machine, run: &Run, ticket: &Ticket) -> Result<Run> {
    if run.key.as_ref() == Some(&ticket.key) && run.ticket == ticket.id && run.title == ticket.title {
        return Ok(run.clone());
    }
    machine.store.change(&run.id, |run| {
        run.follow(ticket);
        Some(Event::new(EventKind::Renamed, format!("{} {}", ticket.id, ticket.title)))
    })
}
