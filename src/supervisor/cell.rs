//! A live sandbox: its keeper, its variables and its way out.

use std::ffi::OsString;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::keeper::{Job, JobSpec, Keeper, Role};
use super::proxy::Proxy;
use crate::crew::Machine;
use crate::error::Result;
use crate::host::HostPattern;
use crate::run::Run;
use crate::sandbox::{self, Enclosure, Wrapped};
use crate::secret::Secret;
use crate::variables::Variables;

#[derive(Serialize, Deserialize)]
pub struct CellSpec {
    pub enclosure: Enclosure,
    pub variables: Variables,
    /// Those of the variables' values that must never be shown. Receiving them is what has them masked.
    pub secrets: Vec<Secret>,
    /// What the proxy lets through. Without this there is no proxy.
    pub allow_hosts: Option<Vec<HostPattern>>,
}

/// A command for a cell, before the cell has added its variables and its runner's wrapper.
#[derive(Clone, Serialize, Deserialize)]
pub struct Work {
    pub argv: Vec<OsString>,
    pub role: Role,
    pub variables: Variables,
    pub is_agent: bool,
}

impl Work {
    pub fn new(argv: impl IntoIterator<Item = impl Into<OsString>>, role: Role) -> Self {
        Self {
            argv: argv.into_iter().map(Into::into).collect(),
            role,
            variables: Variables::default(),
            is_agent: false,
        }
    }
}

pub struct Cell {
    pub machine: Arc<Machine>,
    pub run: Run,
    pub keeper: Arc<Keeper>,
    spec: CellSpec,
}

impl Cell {
    pub fn open(machine: &Arc<Machine>, run: &Run, spec: CellSpec) -> Result<Self> {
        let keeper = Arc::new(Keeper::start(&spec.enclosure, run, &machine.files(run))?);
        let mut cell = Self { machine: Arc::clone(machine), run: run.clone(), keeper, spec };
        if let Some(allowed) = cell.spec.allow_hosts.take() {
            let listener = cell.keeper.listen(0)?;
            let reaches_host = cell.spec.enclosure.has_own_network && allowed.iter().any(HostPattern::is_loopback);
            cell.spec.variables = std::mem::take(&mut cell.spec.variables)
                .with(sandbox::proxy_variables(listener.local_addr()?.port(), reaches_host));
            Proxy::serve(listener, &cell, allowed, reaches_host);
        }
        Ok(cell)
    }

    pub fn job_spec(&self, work: Work) -> JobSpec {
        let (folder, role) = (self.run.worktree.clone(), work.role);
        let variables = self.spec.variables.clone().with([("PWD", &folder)]).with(work.variables.iter());
        let has_terminal = matches!(role, Role::Interactive(_));
        let command = Wrapped { argv: work.argv, variables, folder: &folder, is_agent: work.is_agent, has_terminal };
        let (argv, variables) = self.spec.enclosure.wrapper.wrap(command);
        JobSpec { argv, variables, bin: self.machine.files(&self.run).bin(), folder, role }
    }

    pub fn start(&self, work: Work) -> Result<Job> {
        self.keeper.start_job(self.job_spec(work))
    }

    /// Returns once none of the cell's processes is left.
    pub fn close(&self) {
        self.keeper.end();
        if let Err(error) = sandbox::end_leftovers(&self.run) {
            tracing::warn!(ticket = %self.run.ticket, "{}", error.with_hints());
        }
    }
}
