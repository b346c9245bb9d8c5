//! Brings the records into line with what is really alive, after crashes, kills and reboots.

use super::liveness::{self, is_abandoned};
use super::lock::LockedRun;
use super::{adopt, repair, undo};
use crate::error::{Kind, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::oversight::TicketState;
use crate::model::run::{Run, RunState};
use crate::model::ticket::Ticket;
use crate::ops::crew::Crew;
use crate::output::log;
use crate::runtime::machine::Machine;

/// Adopts worktrees that have no record, and repairs whatever a dead process left. One run's
/// trouble does not stop the others.
pub fn all(crew: &Crew) -> Result<()> {
    adopt_and_repair(crew, |run| may_be_stale(&crew.machine, run))
}

/// Like [`all`], but removes nothing, for commands that only look. An abandoned start stays for the
/// next tick.
pub fn without_removing(crew: &Crew) -> Result<()> {
    adopt_and_repair(crew, |run| match run.state {
        RunState::Provisioning => {
            is_abandoned(&crew.machine, run) && undo::has_been_worked_in(run).unwrap_or(true)
        }
        _ => may_be_stale(&crew.machine, run),
    })
}

fn adopt_and_repair(crew: &Crew, needs_repair: impl Fn(&Run) -> bool) -> Result<()> {
    adopt::adopt(crew)?;
    for run in crew
        .store()
        .open_runs()?
        .iter()
        .filter(|run| needs_repair(run))
    {
        // Taking the lock is what repairs the record.
        if let Err(error) = LockedRun::try_take(crew, run) {
            log::warn_once(
                &format!("reconcile {}", run.id),
                &format!("{}: {}", run.ticket.id, error.to_line()),
            );
        }
    }
    Ok(())
}

fn may_be_stale(machine: &Machine, run: &Run) -> bool {
    run.state == RunState::Provisioning
        || liveness::is_unsupervised(machine, run)
        || repair::has_abandoned_prompt(run)
}

/// Records where the run's ticket stands, if that has changed.
pub fn update_ticket_state(machine: &Machine, run: &Run, state: TicketState) -> Result<()> {
    let has_old_kept = run.kept.is_some() && state != TicketState::Closed;
    if run.oversight.ticket_state == state && !has_old_kept {
        return Ok(());
    }

    let changed = machine.store.change_quietly(&run.id, |stored| {
        // A launch since the board was read may have moved the ticket.
        if stored.agent.launches == run.agent.launches {
            stored.oversight.ticket_state = state;
            stored.kept.take_if(|_| state != TicketState::Closed);
        }
    });
    match changed {
        // Another process may have withdrawn the run meanwhile.
        Err(error) if error.kind() != Kind::NotFound => Err(error),
        _ => Ok(()),
    }
}

/// Records the ticket's key and current names, where they differ from the run's.
pub fn update_ticket_names(machine: &Machine, run: &Run, ticket: &Ticket) -> Result<Run> {
    if run.has_names_of(ticket) {
        return Ok(run.clone());
    }

    machine.store.change(&run.id, |run| {
        run.update_ticket_names(ticket);
        Some(Event::new(
            EventKind::Renamed,
            format!("{} {}", ticket.id, run.ticket.title),
        ))
    })
}
