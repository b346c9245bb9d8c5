//! Runs commands in a run's sandbox: the live one if it has an agent, and otherwise one made for the purpose.

use std::sync::Arc;
use std::time::Duration;

use super::find::no_run;
use super::launch::{assign, sandbox};
use super::liveness::is_supervised;
use super::lock::Owned;
use crate::adapters::git::{Condition, Worktree};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::runtime::keeper::job::Job;
use crate::runtime::keeper::messages::Role;
use crate::runtime::keeper::task::{self, Done};
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::spec::Work;
use crate::runtime::sandbox::{Cell, services};

pub enum Door {
    Supervisor {
        machine: Arc<Machine>,
        run: Box<Run>,
    },
    /// The run is this process's for as long as the cell is open, unless the caller has it already.
    Own {
        cell: Arc<Cell>,
        _owned: Option<Box<Owned>>,
    },
}

impl Door {
    pub fn open(crew: &Crew, run: &Run) -> Result<Self> {
        let supervised = || Self::Supervisor { machine: Arc::clone(&crew.machine), run: Box::new(run.clone()) };
        if is_supervised(&crew.machine, run) {
            return Ok(supervised());
        }
        let owned = Owned::take(crew, run)?.ok_or_else(|| no_run(&run.ticket.id))?;
        if is_supervised(&crew.machine, &owned.run) {
            return Ok(supervised());
        }
        let door = Self::Own { cell: own_cell(crew, &owned.run)?, _owned: Some(Box::new(owned)) };
        door.start_services(&[true, false]).map(|()| door)
    }

    pub fn start_services(&self, kinds: &[bool]) -> Result<()> {
        let Self::Own { cell, .. } = self else { return Ok(()) };
        kinds.iter().try_for_each(|&databases| services::start(cell, databases))
    }

    pub fn start(&self, work: Work) -> Result<Job> {
        match self {
            Self::Supervisor { machine, run } => Link::to(machine, run).start_job(work),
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
            Link::to(&cell.machine, &cell.run).publish_or_warn();
        }
    }
}

pub fn own_cell(crew: &Crew, run: &Run) -> Result<Arc<Cell>> {
    if !matches!(Worktree::of(run).condition()?, Condition::Linked(_)) {
        return Err(Error::new(format!("the worktree {} is gone", run.place.worktree.display()))
            .hint(format!("run `crew doctor --ticket {}`", run.ticket.id.lower())));
    }
    let mut run = run.clone();
    // An adopted run has had no runner yet.
    if run.launch.runner.is_none() {
        let model = crew.model_of(&run)?;
        let runner = runner::choose(&crew.config, model);
        run = crew.store().change(&run.id, |run| {
            assign::assign(crew, run, model, runner);
            Some(Event::new(EventKind::Step, format!("chose {runner}")))
        })?;
    }
    let (run, spec) = sandbox::cell(crew, &run, &[])?;
    Cell::open(&crew.machine, &run, spec).map(Arc::new)
}
