//! The runners: what a run's processes can see and reach.
//!
//! `bwrap` and `container` enclose the keeper, and so everything that it starts. `sdx` and `safehouse` cannot hold
//! the keeper, and wrap each command instead.

mod bwrap;
mod container;
mod environment;
mod safehouse;
mod sdx;
mod system;
mod toolchains;
mod view;

use std::ffi::OsString;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use self::environment::{proxy_variables, variables};
pub use self::sdx::name as sdx_name;
pub use self::view::{GitView, View};
use crate::config::{Config, Model, Network, RunnerChoice};
use crate::error::{Error, Result};
use crate::model::run::{Run, Runner};
use crate::sys::paths::{self, RunDir};
use crate::sys::variables::Variables;
use crate::sys::{files, process};

/// How to get a run's processes into its sandbox.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Enclosure {
    /// The words that go before the keeper's command.
    pub argv: Vec<OsString>,
    /// What the runner's own program needs.
    pub variables: Variables,
    pub wrapper: Wrapper,
    /// Whether the sandbox has a loopback of its own.
    pub has_own_network: bool,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub enum Wrapper {
    #[default]
    None,
    Safehouse(safehouse::Wrapper),
    Sdx(sdx::Wrapper),
}

/// One command that is to run in the sandbox.
pub struct Wrapped<'a> {
    pub argv: Vec<OsString>,
    pub variables: Variables,
    pub folder: &'a Path,
    pub is_agent: bool,
    pub has_terminal: bool,
}

impl Wrapper {
    /// The command line and the variables to run on the keeper's side.
    pub fn wrap(&self, command: Wrapped<'_>) -> (Vec<OsString>, Variables) {
        match self {
            Self::None => (command.argv, command.variables),
            Self::Safehouse(wrapper) => wrapper.wrap(command),
            Self::Sdx(wrapper) => wrapper.wrap(command),
        }
    }
}

/// The runner that the config means for a model on this machine. It is `none` only where the user wrote that.
pub fn choose(config: &Config, model: &Model) -> Runner {
    match config.runner {
        RunnerChoice::Auto if cfg!(target_os = "macos") => Runner::Safehouse,
        RunnerChoice::Auto if model.sandbox.is_some() && process::find_program("sbx").is_some() => Runner::Sdx,
        RunnerChoice::Auto | RunnerChoice::Bwrap => Runner::Bwrap,
        RunnerChoice::Container => Runner::Container,
        RunnerChoice::Sdx => Runner::Sdx,
        RunnerChoice::Safehouse => Runner::Safehouse,
        RunnerChoice::None => Runner::None,
    }
}

/// Tries the runner for real. The error says how to make it work.
pub fn trial(runner: Runner, config: &Config, model: &Model) -> Result<()> {
    if let Some(mount) = config.sandbox.mounts.iter().find(|mount| runner != Runner::None && !mount.source.exists()) {
        return Err(Error::new(format!("sandbox.mounts names {}, which does not exist", mount.source.display()))
            .hint("create it, or remove it from the config"));
    }
    match runner {
        Runner::Bwrap => bwrap::trial(),
        Runner::Container => container::trial(&config.sandbox.container),
        Runner::Sdx => sdx::trial(model),
        Runner::Safehouse => safehouse::trial(),
        Runner::None => Ok(()),
    }
}

/// The sandbox of a run's hook, agent and services.
pub fn enclose(run: &Run, model: &Model, view: &View<'_>) -> Result<Enclosure> {
    let (files, network) = (view.git.files, view.settings.network);
    let has_own_network = network != Network::Open;
    let enclosure = match runner_of(run)? {
        Runner::Bwrap => {
            Enclosure { argv: bwrap::enclose(&bwrap::layers(view)?, network)?, has_own_network, ..Enclosure::default() }
        }
        Runner::Container => {
            return container::enclose(run, view).map(|enclosure| Enclosure { has_own_network, ..enclosure });
        }
        Runner::Sdx => Enclosure { wrapper: Wrapper::Sdx(sdx::Wrapper::new(model, view)?), ..Enclosure::default() },
        Runner::Safehouse => {
            Enclosure { wrapper: Wrapper::Safehouse(safehouse::Wrapper::new(model, view)?), ..Enclosure::default() }
        }
        Runner::None => Enclosure::default(),
    };
    link_crew(files)?;
    Ok(enclosure)
}

/// Whether a program of the host's can be run under `bwrap`.
pub fn shows_program(config: &Config, program: &Path) -> bool {
    let is_on_path = program.parent().is_some_and(|folder| toolchains::shows_folder(folder, &config.project_dir));
    system::has(program) || is_on_path || config.sandbox.mounts.iter().any(|mount| program.starts_with(&mount.target))
}

fn link_crew(run: &RunDir) -> Result<()> {
    files::private_dir(&run.bin())?;
    files::remove(&run.crew())?;
    Ok(std::os::unix::fs::symlink(paths::this_program()?, run.crew())?)
}

pub fn runner_of(run: &Run) -> Result<Runner> {
    run.runner.ok_or_else(|| {
        Error::new(format!("{} has no runner yet", run.ticket))
            .hint(format!("run `crew resume {}` first", run.ticket.lower()))
    })
}

/// The words that run a command where git may read what the agent wrote: with no network and no environment,
/// since git obeys the agent's config and hooks. `is_live` allows the run's own container, which is quicker.
pub fn enclose_git(run: &Run, view: &GitView<'_>, is_live: bool) -> Result<Vec<OsString>> {
    match run.runner.filter(|_| view.files.git().is_dir()) {
        Some(Runner::Bwrap) => bwrap::enclose_git(view),
        Some(Runner::Container) => container::enclose_git(run, view, is_live),
        _ => Ok(Vec::new()),
    }
}

/// Ends what a run may have left where this machine's process table does not reach.
pub fn end_leftovers(run: &Run) -> Result<()> {
    match run.runner {
        Some(Runner::Container) => container::remove_all(run),
        Some(Runner::Sdx) => sdx::end_processes(run),
        _ => Ok(()),
    }
}
