//! The `swarm` runner, which puts a run's sandbox in a job on a Docker Swarm.
//!
//! The process that this runner starts is the host's end of a link to that job. It asks this folder
//! for the job, and the link carries everything else.

pub mod bundle;
mod cluster;
mod docker;
pub mod job;
pub mod layout;
mod ledger;
pub mod nodes;
pub mod relay;
mod removal;
pub mod setup;

use std::ffi::OsString;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

pub use self::cluster::Cluster;
use self::layout::Tree;
pub(super) use self::ledger::{has_orphans, remove_orphans};
use super::bwrap::Bwrap;
use super::{Capabilities, GitView, Runner, SandboxEntry, SandboxView};
use crate::config::{Config, Model, Network};
use crate::error::{Error, Result};
use crate::model::backend::ClusterSettings;
use crate::model::run::Run;
use crate::sys::paths::{self, StateDir};
use crate::sys::variables::Variables;
use crate::sys::wait::locked;
use crate::sys::{files, platform};

/// How long a good trial stands. A tick makes one for each model that has a ticket waiting.
const TRIAL_LIFETIME: Duration = Duration::from_secs(60);

static LAST_GOOD_TRIAL: Mutex<Option<(ClusterSettings, Instant)>> = Mutex::new(None);

pub(super) struct Swarm;

/// What the host's end of a link is told. It holds no secret.
#[derive(Serialize, Deserialize)]
pub struct LinkSpec {
    pub run: Run,
    pub settings: ClusterSettings,
    pub state: std::path::PathBuf,
    pub trees: Vec<Tree>,
    pub hook_has_secrets: bool,
}

impl Runner for Swarm {
    fn capabilities(&self) -> Capabilities {
        Capabilities {
            is_sandbox: true,
            has_private_git: true,
            has_own_home: true,
            sees_run_files: true,
            has_host_programs: false,
            uses_proxy: true,
            wraps_each_command: false,
            depends_on_model: false,
            is_remote: true,
        }
    }

    fn trial(&self, config: &Config, model: &Model) -> Result<()> {
        require_linux()?;
        require_no_open_network(config.sandbox.network)?;

        let settings = &config.cluster.settings;
        let mut last = locked(&LAST_GOOD_TRIAL);
        let is_fresh = |(tried, at): &(ClusterSettings, Instant)| {
            tried == settings && at.elapsed() < TRIAL_LIFETIME
        };
        if last.as_ref().is_some_and(is_fresh) {
            return Ok(());
        }

        let why = "this machine reads an agent's commits inside bwrap, wherever the agent runs";
        Bwrap
            .trial(config, model)
            .map_err(|error| error.within(why))?;
        relay::require(&Cluster::new(settings))?;
        *last = Some((settings.clone(), Instant::now()));
        Ok(())
    }

    fn record_settings(&self, run: &mut Run, config: &Config, _: &Model) {
        run.launch.cluster = Some(Box::new(config.cluster.settings.clone()));
    }

    fn prepare(&self, run: &Run, _: &Model, view: &SandboxView<'_>) -> Result<SandboxEntry> {
        require_no_open_network(view.settings.network)?;

        let settings = run.launch.cluster.as_deref().cloned();
        let spec = LinkSpec {
            run: run.clone(),
            settings: settings.ok_or_else(|| Error::new("the run has no cluster settings"))?,
            state: view.state.path().to_owned(),
            trees: layout::trees(&run.place.clone, view)?,
            hook_has_secrets: view.hook_has_secrets,
        };
        files::write(&view.git.files.link_spec(), serde_json::to_vec(&spec)?)?;

        let is_withheld = |name: &str| view.withheld.iter().any(|withheld| withheld == name);
        Ok(SandboxEntry {
            argv: vec![paths::this_program()?.into(), "cluster-link".into()],
            variables: Variables::of_this_process().only(|name| !is_withheld(name)),
            has_own_network: true,
            is_remote: true,
            ..SandboxEntry::default()
        })
    }

    /// The link keeps a copy of the agent's git directory on this machine, which is read as a local
    /// sandbox's is.
    fn git_prefix(&self, run: &Run, view: &GitView<'_>, is_live: bool) -> Result<Vec<OsString>> {
        Bwrap.git_prefix(run, view, is_live)
    }

    fn passes_variable(&self, name: &str) -> bool {
        name == "HOME"
    }

    /// A job that has lost its link can do nothing, so one that cannot be removed now holds up
    /// neither a wake nor a cleanup. A later tick removes it.
    fn end_leftovers(&self, state: &StateDir, run: &Run) -> Result<()> {
        ledger::remove_orphans_of(state, &run.id);
        Ok(())
    }
}

/// The binary that the jobs run is this machine's own.
fn require_linux() -> Result<()> {
    if platform::is_macos() {
        return Err(Error::new(
            "the swarm runner needs crew on Linux: a macOS binary cannot run in a job",
        )
        .hint("run crew on one of the Linux machines, over ssh"));
    }
    Ok(())
}

fn require_no_open_network(network: Network) -> Result<()> {
    if network == Network::Open {
        return Err(Error::new(
            "a job has no route out but crew's proxy, so its network cannot be open",
        )
        .hint("set sandbox.network to \"allowlist\", and add hosts with `crew allow`"));
    }
    Ok(())
}
