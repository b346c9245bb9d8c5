//! Defines the runners. Each is a kind of sandbox, and decides what a run's processes can see and
//! reach.
//!
//! Code outside this folder never asks which runner a run has. It calls the [`Runner`], or reads
//! its [`Capabilities`].

mod binary;
mod bwrap;
mod container;
mod environment;
mod install_folders;
mod none;
pub mod proxy_variables;
mod safehouse;
mod sdx;
pub mod swarm;
mod system;
mod toolchains;
mod view;

use std::ffi::OsString;
use std::path::Path;

use serde::{Deserialize, Serialize};

pub use self::environment::{from_shell, variables};
pub use self::view::{GitView, SandboxCommand, SandboxView};
use crate::config::{Config, Model};
use crate::error::{Error, Result};
use crate::model::backend::RunnerKind;
use crate::model::pool::Pool;
use crate::model::run::Run;
use crate::sys::paths::StateDir;
use crate::sys::process;
use crate::sys::variables::Variables;

/// How a runner's sandbox differs from others, where code outside this folder has to allow for
/// that.
#[derive(Clone, Copy)]
pub struct Capabilities {
    /// The runner keeps the agent from the user's files, keys and network.
    pub is_sandbox: bool,
    /// The agent has a git directory of its own, from which its commits are published.
    pub has_private_git: bool,
    /// The run's home folder is mounted in place of the user's, and other folders can be mounted in
    /// it.
    pub has_own_home: bool,
    /// The agent can read the run's files on the host, and so reach its supervisor and its CLI's
    /// settings.
    pub sees_run_files: bool,
    /// The agent runs the host's programs, and not an image's.
    pub has_host_programs: bool,
    /// The sandbox reaches the network through crew's proxy, and not through one of its own.
    pub uses_proxy: bool,
    /// The runner's own program is started on the host for each command, with that command's
    /// variables.
    pub wraps_each_command: bool,
    /// A trial that works for one model says nothing about another.
    pub depends_on_model: bool,
    /// The sandbox is on another machine, and has copies of the run's files.
    pub is_remote: bool,
}

/// Everything that differs between kinds of sandbox.
pub trait Runner: Sync {
    fn capabilities(&self) -> Capabilities;

    /// Tries the runner for real. The error says how to make it work.
    fn trial(&self, config: &Config, model: &Model) -> Result<()>;

    /// Records in `run` what is needed later, when there may be no config, to reach its sandbox.
    fn record_settings(&self, _run: &mut Run, _config: &Config, _model: &Model) {}

    /// Prepares the sandbox for a run's hook, agent and services, with a `crew` that works inside
    /// it.
    fn prepare(&self, run: &Run, model: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry>;

    /// Returns the words to put before a command that runs git on a private git directory. They
    /// give it no network and no environment, since git obeys the agent's config and hooks.
    /// `is_live` says that the run's own sandbox is up, and may be used.
    fn git_prefix(&self, _run: &Run, _view: &GitView<'_>, _is_live: bool) -> Result<Vec<OsString>> {
        Ok(Vec::new())
    }

    /// Whether the sandbox gets this variable of the dispatching shell, beyond those that every
    /// sandbox gets.
    fn passes_variable(&self, name: &str) -> bool;

    /// Whether a program of the host's can be run inside.
    fn shows_program(&self, _config: &Config, _program: &Path) -> bool {
        true
    }

    /// Whether the model's command starts this kind of sandbox by itself, and so goes without
    /// crew's rules for it.
    fn is_started_by(&self, _model: &Model) -> bool {
        false
    }

    /// What `{{sandbox}}` stands for in a model's command.
    fn sandbox_name<'a>(&self, _run: &'a Run) -> Option<&'a str> {
        None
    }

    /// A shell command that takes the place of the repository's setup hook.
    fn setup_command<'a>(&self, _model: &'a Model) -> Option<&'a str> {
        None
    }

    /// Ends what a run may have left where this machine's process table does not reach.
    fn end_leftovers(&self, _state: &StateDir, _run: &Run) -> Result<()> {
        Ok(())
    }
}

/// How to get a run's processes into its sandbox.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct SandboxEntry {
    /// The words that go before the keeper's command.
    pub argv: Vec<OsString>,
    /// What the runner's own program needs.
    pub variables: Variables,
    pub wrapper: Wrapper,
    /// Whether the sandbox has a loopback of its own.
    pub has_own_network: bool,
    /// `argv` starts no keeper, but a process that speaks for one on another machine.
    #[serde(default)]
    pub is_remote: bool,
}

/// For a runner that cannot hold the keeper: what the keeper, on the host, puts around each
/// command.
#[derive(Clone, Default, Serialize, Deserialize)]
pub enum Wrapper {
    #[default]
    None,
    Safehouse(safehouse::SafehouseWrapper),
    Sdx(sdx::SdxWrapper),
}

impl Wrapper {
    /// The command line and the variables to run on the keeper's side.
    pub fn wrap(&self, command: SandboxCommand<'_>) -> (Vec<OsString>, Variables) {
        match self {
            Self::None => (command.argv, command.variables),
            Self::Safehouse(wrapper) => wrapper.wrap(command),
            Self::Sdx(wrapper) => wrapper.wrap(command),
        }
    }
}

/// Returns the runner of this kind.
pub fn get(kind: RunnerKind) -> &'static dyn Runner {
    match kind {
        RunnerKind::Bwrap => &bwrap::Bwrap,
        RunnerKind::Container => &container::ContainerRunner,
        RunnerKind::Swarm => &swarm::Swarm,
        RunnerKind::Sdx => &sdx::Sdx,
        RunnerKind::Safehouse => &safehouse::Safehouse,
        RunnerKind::None => &none::NoSandbox,
    }
}

/// The runner that a run was given. An adopted run has none until it is resumed.
pub fn of(run: &Run) -> Result<&'static dyn Runner> {
    run.launch.runner.map(get).ok_or_else(|| {
        Error::new(format!("{} has no runner yet", run.ticket.id))
            .hint(format!("run `crew resume {}` first", run.ticket.id.lower()))
    })
}

/// The runner that the config means for a model on this machine. It is `none` only where the user
/// wrote that.
pub fn choose(config: &Config, model: &Model) -> RunnerKind {
    match config.runner_of(model).named() {
        Some(kind) => kind,
        None if cfg!(target_os = "macos") => RunnerKind::Safehouse,
        None if model.sandbox.is_some() && process::find_program("sbx").is_some() => {
            RunnerKind::Sdx
        }
        None => RunnerKind::Bwrap,
    }
}

/// The runner with which a stopped run goes on. It keeps its own, unless the config now means its
/// model to work in the other pool, or it is handed to a model that names a runner.
pub fn keep_or_choose(run: &Run, config: &Config, model: &Model) -> RunnerKind {
    let chosen = choose(config, model);
    let is_handed_over = model.runner.is_some() && run.launch.model.as_ref() != Some(&model.name);
    let has_moved = Pool::of(run.launch.runner) != Pool::of(Some(chosen));
    run.launch
        .runner
        .filter(|_| !is_handed_over && !has_moved)
        .unwrap_or(chosen)
}

/// The runner for a first config to name, if `auto` would pick one that is not installed while
/// another one is.
pub fn suggest() -> Option<RunnerKind> {
    let has = |name| process::find_program(name).is_some();
    let has_only_an_engine = !has("bwrap") && (has("podman") || has("docker"));
    (cfg!(target_os = "linux") && has_only_an_engine).then_some(RunnerKind::Container)
}

/// Whether the config puts every agent in a sandbox.
pub fn is_sandboxed(config: &Config) -> bool {
    let mut named = config
        .models
        .enabled
        .iter()
        .filter_map(|model| config.runner_of(model).named());
    named.all(|kind| get(kind).capabilities().is_sandbox)
}

/// Whether the run's sandbox is on another machine.
pub fn is_remote(run: &Run) -> bool {
    run.launch
        .runner
        .is_some_and(|kind| get(kind).capabilities().is_remote)
}

/// Gives a run its runner, in place of any that it had.
pub fn assign(run: &mut Run, kind: RunnerKind, config: &Config, model: &Model) {
    run.launch.runner = Some(kind);
    run.launch.container = None;
    run.launch.cluster = None;
    run.launch.sdx_sandbox = None;
    get(kind).record_settings(run, config, model);
}

/// Checks the config's mounts, and then makes the runner's own [trial](Runner::trial).
pub fn trial(kind: RunnerKind, config: &Config, model: &Model) -> Result<()> {
    let runner = get(kind);

    let missing = config
        .sandbox
        .mounts
        .iter()
        .find(|mount| !mount.source.exists());
    if let Some(mount) = missing
        && runner.capabilities().is_sandbox
    {
        return Err(Error::new(format!(
            "sandbox.mounts names {}, which does not exist",
            mount.source.display()
        ))
        .hint("create it, or remove it from the config"));
    }

    runner.trial(config, model)
}

/// The [words that run git](Runner::git_prefix) for a run. There are none while it lacks the
/// private git directory that its runner would give it.
pub fn git_prefix(run: &Run, view: &GitView<'_>, is_live: bool) -> Result<Vec<OsString>> {
    match run.launch.runner.map(get) {
        Some(runner) if view.files.git().is_dir() || !runner.capabilities().has_private_git => {
            runner.git_prefix(run, view, is_live)
        }
        _ => Ok(Vec::new()),
    }
}

/// Has the run's runner, if it has one, [end its leftovers](Runner::end_leftovers).
pub fn end_leftovers(state: &StateDir, run: &Run) -> Result<()> {
    match run.launch.runner {
        Some(kind) => get(kind).end_leftovers(state, run),
        None => Ok(()),
    }
}

/// Whether a sandbox on another machine has outlived its process on this one. It only reads files.
pub fn has_orphans(state: &StateDir) -> bool {
    swarm::has_orphans(state)
}

/// Removes such sandboxes. One that cannot be reached is left for a later call.
pub fn remove_orphans(state: &StateDir) {
    swarm::remove_orphans(state);
}
