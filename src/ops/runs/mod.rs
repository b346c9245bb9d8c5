//! The steps of a run's life. Each is recorded, safe to repeat, and done under the run's step lock.

pub mod adopt;
mod briefing;
pub mod cleanup;
pub mod enter;
pub mod environment;
pub mod equip;
pub mod focus;
mod launch;
pub mod reconcile;
pub mod resume;
pub mod start;
pub mod stop;
pub mod work;
pub mod writeback;

use std::time::Duration;

use crate::adapters::terminal::{self, Sought, Terminal};
use crate::config::Model;
use crate::error::{Error, Kind, Result};
use crate::model::run::{Run, Runner, State};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::runtime::machine::Machine;
use crate::sys::lock::Lock;

/// Longer than any step that is going well.
const PATIENCE: Duration = Duration::from_secs(40);

/// A run that this process alone may change, until it is dropped.
pub struct Owned {
    pub run: Run,
    _step: Lock,
}

impl Owned {
    /// Takes the run, once whoever has it is done, and makes good what a dead owner left. `None` if it is gone.
    pub fn take(crew: &Crew, run: &Run) -> Result<Option<Self>> {
        let step = Lock::take_within(&crew.machine.files(run).step_lock(), PATIENCE)?.ok_or_else(|| {
            Error::new(format!("another crew process is still working on {}", run.ticket))
                .hint("try again when it is done")
        })?;
        Ok(reconcile::repair(crew, &run.id)?.map(|run| Self { run, _step: step }))
    }

    /// Like [`Self::take`], but `None` at once if another process has the run.
    pub fn try_take(crew: &Crew, run: &Run) -> Result<Option<Self>> {
        Self::take_within(crew, run, Duration::ZERO)
    }

    pub fn take_within(crew: &Crew, run: &Run, patience: Duration) -> Result<Option<Self>> {
        let Some(step) = Lock::take_within(&crew.machine.files(run).step_lock(), patience)? else { return Ok(None) };
        Ok(reconcile::repair(crew, &run.id)?.map(|run| Self { run, _step: step }))
    }
}

/// The ticket's open runs, after adopting any worktree that carries its name. There is more than one only where
/// groundcrew left worktrees in several repositories.
pub fn runs_for(crew: &Crew, id: &TicketId) -> Result<Vec<Run>> {
    adopt::adopt_named(crew, id)?;
    let mut runs = crew.store().runs_of(id)?;
    runs.retain(|run| run.state != State::Cleaned);
    Ok(runs)
}

/// Like [`runs_for`], but also asks the source whether the id is a new name for a ticket that has moved.
pub fn find_runs(crew: &Crew, id: &TicketId) -> Result<Vec<Run>> {
    let runs = runs_for(crew, id)?;
    let mut others = if runs.is_empty() { crew.store().open_runs()? } else { return Ok(runs) };
    // A ticket that moves changes team, so only a run of another team can be this one.
    others.retain(|run| run.ticket.team() != id.team() && run.source == crew.source_of(id));
    let ticket = if others.is_empty() { None } else { crew.find_ticket(id).ok() };
    let Some(ticket) = ticket else { return Ok(Vec::new()) };
    others.iter().filter(|run| run.is_for(&ticket)).map(|run| reconcile::follow(&crew.machine, run, &ticket)).collect()
}

/// The ticket's run as it truly is, or an error that says how to start one.
pub fn find_run(crew: &Crew, id: &TicketId) -> Result<Run> {
    let run = find_runs(crew, id)?.pop().ok_or_else(|| no_run(id))?;
    Ok(if is_unsupervised(&crew.machine, &run) {
        Owned::try_take(crew, &run)?.map_or(run, |owned| owned.run)
    } else {
        run
    })
}

/// The ticket's latest run, even one that is cleaned up.
pub fn last_run(crew: &Crew, id: &TicketId) -> Result<Run> {
    crew.store().runs_of(id)?.pop().ok_or_else(|| no_run(id))
}

/// Shows the run's window on this terminal, and returns when the person leaves it or, inside tmux, at once.
pub fn attach(run: &Run) -> Result<()> {
    let hint = |error: Error| error.hint(format!("with no terminal, `crew logs {} -f` follows it", run.ticket.lower()));
    if with_window(run, |terminal, sought| terminal.attach(sought)).map_err(hint)? {
        return Ok(());
    }
    Err(Error::new(format!("{} has no window: its run is {}", run.ticket, run.state))
        .hint(format!("run `crew resume {0}`, or `crew logs {0}`", run.ticket.lower())))
}

pub fn require_agent(machine: &Machine, run: &Run) -> Result<()> {
    if is_supervised(machine, run) {
        return Ok(());
    }
    let id = run.ticket.lower();
    Err(match run.state {
        State::Running => Error::new(format!("{} was started by groundcrew", run.ticket))
            .hint(format!("run `crew interrupt {id} && crew resume {id}` to take it over")),
        state => Error::new(format!("{} has no agent: its run is {state}", run.ticket))
            .hint(format!("run `crew resume {id}`")),
    })
}

/// Gives a run its model and its runner. A new model starts a new conversation.
fn assign(crew: &Crew, run: &mut Run, model: &Model, runner: Runner) {
    if run.model.replace(model.name.clone()).as_ref() != Some(&model.name) {
        run.conversation = None;
    }
    run.runner = Some(runner);
    run.container = (runner == Runner::Container).then(|| crew.config.sandbox.container.clone());
    run.sdx_sandbox = model.sandbox.as_ref().filter(|_| runner == Runner::Sdx).map(crate::adapters::runner::sdx_name);
}

pub fn no_run(id: &TicketId) -> Error {
    Error::of(Kind::NotFound, format!("{id} has no run and no worktree on this machine")).hint(format!(
        "`crew doctor --ticket {0}` says where it stands, and `crew run --ticket {0}` starts it",
        id.lower()
    ))
}

/// Asks the run's terminal something about its window.
pub fn with_window<T>(run: &Run, ask: impl FnOnce(&dyn Terminal, Sought<'_>) -> T) -> T {
    ask(terminal::get(run.terminal), Sought { name: &run.window_name(), window: run.window.as_ref() })
}

pub fn attach_hint(run: &Run) -> String {
    with_window(run, |terminal, sought| terminal.attach_hint(sought))
}

/// Whether the run is recorded as running, and a supervisor bears that out.
fn is_supervised(machine: &Machine, run: &Run) -> bool {
    run.state == State::Running && has_supervisor(machine, run)
}

/// Whether the run is recorded as running with no supervisor: it crashed, or it is groundcrew's.
pub fn is_unsupervised(machine: &Machine, run: &Run) -> bool {
    run.state == State::Running && !has_supervisor(machine, run)
}

pub fn has_supervisor(machine: &Machine, run: &Run) -> bool {
    Lock::is_held(&machine.files(run).supervisor_lock())
}

/// Takes a lock that its owners hold only while they make progress.
fn take_turn(path: &std::path::Path) -> Result<Lock> {
    loop {
        crate::sys::shutdown::check()?;
        if let Some(lock) = Lock::take_within(path, Duration::from_millis(250))? {
            return Ok(lock);
        }
    }
}
