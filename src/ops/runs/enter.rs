//! Runs commands in a run's sandbox: the live one if it has an agent, and otherwise one made for the purpose.

use std::sync::Arc;
use std::time::Duration;

use super::{Owned, environment, equip, is_supervised, no_run};
use crate::adapters::git::{Condition, Worktree};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::output::text;
use crate::runtime::keeper::task::{self, Done};
use crate::runtime::keeper::{Job, Role};
use crate::runtime::publish;
use crate::runtime::sandbox::{Cell, Work, services};
use crate::runtime::supervisor::control;
use crate::sys::paths::RunDir;

const TEARDOWN_LIMIT: Duration = Duration::from_secs(300);

pub enum Door {
    Supervisor(RunDir),
    /// The run is this process's for as long as the cell is open, unless the caller has it already.
    Own {
        cell: Arc<Cell>,
        _owned: Option<Box<Owned>>,
    },
}

impl Door {
    pub fn open(crew: &Crew, run: &Run) -> Result<Self> {
        if is_supervised(&crew.machine, run) {
            return Ok(Self::Supervisor(crew.machine.files(run)));
        }
        let owned = Owned::take(crew, run)?.ok_or_else(|| no_run(&run.ticket))?;
        if is_supervised(&crew.machine, &owned.run) {
            return Ok(Self::Supervisor(crew.machine.files(run)));
        }
        let door = Self::Own { cell: own_cell(crew, &owned.run)?, _owned: Some(Box::new(owned)) };
        door.start_services(&[true, false]).map(|()| door)
    }

    fn start_services(&self, kinds: &[bool]) -> Result<()> {
        let Self::Own { cell, .. } = self else { return Ok(()) };
        kinds.iter().try_for_each(|&databases| services::start(cell, databases))
    }

    pub fn start(&self, work: Work) -> Result<Job> {
        match self {
            Self::Supervisor(files) => control::start_job(files, work),
            Self::Own { cell, .. } => cell.start(work),
        }
    }

    /// Runs a shell script, with `arguments` as `$1` and so on.
    pub fn script(&self, script: &str, arguments: &[&str], limit: Duration) -> Result<Done> {
        task::finish(
            self.start(Work::new(["sh", "-c", script, "sh"].iter().chain(arguments), Role::Task))?,
            limit,
            |_| {},
        )
    }
}

impl Drop for Door {
    fn drop(&mut self) {
        if let Self::Own { cell, .. } = self {
            cell.close();
            publish::publish_or_warn(&cell.machine, &cell.run);
        }
    }
}

fn own_cell(crew: &Crew, run: &Run) -> Result<Arc<Cell>> {
    if !matches!(Worktree::of(run).condition()?, Condition::Linked(_)) {
        return Err(Error::new(format!("the worktree {} is gone", run.worktree.display()))
            .hint(format!("run `crew doctor --ticket {}`", run.ticket.lower())));
    }
    let mut run = run.clone();
    // An adopted run has had no runner yet.
    if run.runner.is_none() {
        let model = crew.model_of(&run)?;
        let runner = runner::choose(&crew.config, model);
        run = crew.store().change(&run.id, |run| {
            super::assign(crew, run, model, runner);
            Some(Event::new(EventKind::Step, format!("chose {runner}")))
        })?;
    }
    let (run, spec) = equip::cell(crew, &run, &[])?;
    Cell::open(&crew.machine, &run, spec).map(Arc::new)
}

/// Runs the repository's `teardown`, if it has one. A failure is reported, and does not keep the worktree.
/// Says whether the repository has one.
pub(super) fn tear_down(crew: &Crew, run: &Run) -> bool {
    let attempt = || -> Result<bool> {
        let Some(command) = environment::repo_file(crew, run)?.teardown else { return Ok(false) };
        tracing::info!(ticket = %run.ticket, "running its teardown");
        let door = Door::Own { cell: own_cell(crew, run)?, _owned: None };
        door.start_services(&[true])?;
        match door.script(&command, &[], TEARDOWN_LIMIT)? {
            Done { status: Some(0), .. } => Ok(true),
            Done { output, .. } => Err(Error::new(text::last_lines(&output, 3))),
        }
    };
    attempt().unwrap_or_else(|error| {
        tracing::warn!(ticket = %run.ticket, "its teardown failed: {error}");
        let _ = crew.store().note(run, &Event::new(EventKind::Step, format!("the teardown failed: {error}")));
        true
    })
}
