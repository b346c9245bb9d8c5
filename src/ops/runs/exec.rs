//! Runs commands in a run's sandbox: the live one if the run has an agent, and otherwise one made
//! for the purpose.

use std::sync::Arc;
use std::time::Duration;

use super::find::no_run;
use super::launch::{assign, sandbox};
use super::liveness::is_supervised;
use super::lock::LockedRun;
use crate::adapters::git::{Worktree, WorktreeCondition};
use crate::adapters::runner;
use crate::error::{Error, Result};
use crate::model::event::{Event, EventKind};
use crate::model::run::Run;
use crate::ops::crew::Crew;
use crate::ops::runs::launch::hook::{self, Rerun};
use crate::output::progress::Progress;
use crate::rules::setup_failure;
use crate::runtime::keeper::job::Job;
use crate::runtime::link::Link;
use crate::runtime::machine::Machine;
use crate::runtime::sandbox::spec::JobRequest;
use crate::runtime::sandbox::{JobStarter, Sandbox, services};

/// How long a sandbox waits for a place on a cluster.
const PLACE_PATIENCE: Duration = Duration::from_secs(120);

/// A way to run commands in a run's sandbox.
pub enum SandboxAccess {
    /// The run has an agent, so its supervisor starts the commands.
    Supervisor {
        machine: Arc<Machine>,
        run: Box<Run>,
    },
    /// This process opened the sandbox. It holds the run's step lock for as long as the sandbox is
    /// open, unless the caller holds that lock already.
    Own {
        sandbox: Arc<Sandbox>,
        _locked: Option<Box<LockedRun>>,
    },
}

impl SandboxAccess {
    /// Uses the supervisor's sandbox if there is one. Otherwise locks the run, opens a sandbox and
    /// starts its services.
    pub fn open(crew: &Crew, run: &Run) -> Result<Self> {
        let access = Self::open_without_services(crew, run)?;
        access.start_databases()?;
        if access.lacks_folders() {
            access.set_up_again(crew, run)?;
        }
        access.start_other_services()?;
        Ok(access)
    }

    /// Like [`Self::open`], for a caller that may only need git.
    pub fn open_without_services(crew: &Crew, run: &Run) -> Result<Self> {
        if is_supervised(&crew.machine, run) {
            return Ok(Self::of_supervisor(crew, run));
        }

        let locked = LockedRun::take(crew, run)?.ok_or_else(|| no_run(&run.ticket.id))?;
        if is_supervised(&crew.machine, &locked.run) {
            return Ok(Self::of_supervisor(crew, run));
        }

        Ok(Self::Own {
            sandbox: open_own_sandbox(crew, &locked.run)?,
            _locked: Some(Box::new(locked)),
        })
    }

    /// Like [`Self::open_without_services`], for a caller that holds the run's step lock.
    pub fn open_while_locked(crew: &Crew, run: &Run) -> Result<Self> {
        if is_supervised(&crew.machine, run) {
            return Ok(Self::of_supervisor(crew, run));
        }
        Ok(Self::Own {
            sandbox: open_own_sandbox(crew, run)?,
            _locked: None,
        })
    }

    fn of_supervisor(crew: &Crew, run: &Run) -> Self {
        Self::Supervisor {
            machine: Arc::clone(&crew.machine),
            run: Box::new(run.clone()),
        }
    }

    /// Whether this is a new sandbox, without the large folders that the run's last job kept.
    pub fn lacks_folders(&self) -> bool {
        match self {
            Self::Supervisor { .. } => false,
            Self::Own { sandbox, .. } => Link::to(&sandbox.machine, &sandbox.run).lacks_folders(),
        }
    }

    /// Runs the setup hook, which is advisory, with no secrets.
    fn set_up_again(&self, crew: &Crew, run: &Run) -> Result<()> {
        let Rerun::Command(argv) = hook::rerun(crew, run, true)? else {
            return Ok(());
        };
        let _progress = Progress::start(&run.ticket.id, "running the setup hook");
        if let Some(cause) = self.run_hook(&argv, crew.config.setup.time_limit)? {
            tracing::warn!(ticket = %run.ticket.id, "the setup hook failed: {cause}");
        }
        Ok(())
    }

    /// Runs a setup command. If that fails, returns the line of its output that says why.
    pub fn run_hook(&self, argv: &[String], limit: Duration) -> Result<Option<String>> {
        let done = self.script(r#"exec "$@""#, argv, limit)?;
        if done.status == Some(0) {
            return Ok(None);
        }
        let cause = setup_failure::cause(&done.output).unwrap_or_default();
        Ok(Some(cause.to_owned()))
    }

    /// Starts the repository's databases, unless the sandbox is a supervisor's, which starts its
    /// own.
    pub fn start_databases(&self) -> Result<()> {
        match self {
            Self::Supervisor { .. } => Ok(()),
            Self::Own { sandbox, .. } => services::start(sandbox, true),
        }
    }

    pub fn start_other_services(&self) -> Result<()> {
        match self {
            Self::Supervisor { .. } => Ok(()),
            Self::Own { sandbox, .. } => services::start(sandbox, false),
        }
    }
}

impl JobStarter for SandboxAccess {
    fn start(&self, request: JobRequest) -> Result<Job> {
        match self {
            Self::Supervisor { machine, run } => Link::to(machine, run).start_job(request),
            Self::Own { sandbox, .. } => sandbox.start(request),
        }
    }
}

impl Drop for SandboxAccess {
    fn drop(&mut self) {
        if let Self::Own { sandbox, .. } = self {
            sandbox.close();
            Link::to(&sandbox.machine, &sandbox.run).publish_or_warn();
        }
    }
}

/// Opens a sandbox for a run that has no agent. The caller holds the run's step lock.
fn open_own_sandbox(crew: &Crew, run: &Run) -> Result<Arc<Sandbox>> {
    if !matches!(Worktree::of(run).condition()?, WorktreeCondition::Linked(_)) {
        return Err(Error::new(format!(
            "the worktree {} is gone",
            run.place.worktree.display()
        ))
        .hint(format!(
            "run `crew doctor --ticket {}`",
            run.ticket.id.lower()
        )));
    }

    let mut run = run.clone();
    // An adopted run has had no runner yet, and the config may have moved its model.
    let model = crew.model_of(&run)?;
    let runner = runner::keep_or_choose(&run, &crew.config, model);
    if run.launch.runner != Some(runner) || runner::is_remote(&run) {
        run = crew.store().change(&run.id, |run| {
            assign::assign(crew, run, model, runner);
            Some(Event::new(EventKind::Step, format!("chose {runner}")))
        })?;
    }

    let (run, spec) = sandbox::prepare(crew, &run, &[])?;
    Sandbox::open(&crew.machine, &run, spec, PLACE_PATIENCE).map(Arc::new)
}
