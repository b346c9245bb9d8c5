//! The user's config: found, parsed and checked once, so that nothing downstream checks again.

mod choice;
pub mod conform;
mod delivery;
mod discover;
mod file;
mod mcp;
mod models;
pub mod parse;
pub mod repository;
mod resolve;
mod sandbox;
mod schedule;
mod script;
mod secrets;
pub mod show;
pub mod sources;
mod tables;
mod values;

use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::choice::Choice;
pub use self::delivery::{DeliveryConfig, GithubApp};
pub use self::discover::{RUN_MARKER, find};
pub use self::file::{GithubAccess, MergeMethod, Network, OnUsageLimit};
pub use self::mcp::McpServer;
pub use self::models::{
    ENABLED_BY_DEFAULT, Model, ModelSandbox, Models, UsageSource, shipped_models,
};
pub use self::sandbox::{Access, Mount, SandboxConfig};
pub use self::schedule::Schedule;
pub use self::secrets::{SecretSource, Setting, sounds_secret};
pub use self::sources::Statuses;
use self::sources::{SourceConfig, SourcesConfig};
use crate::error::{Context, Result};
use crate::model::backend::{RunnerKind, TerminalKind};
use crate::model::name::RepoName;
use crate::model::run::{BranchOrigin, Place};
use crate::model::ticket::TicketId;
use crate::output::text;
use crate::sys::secret::{self, Secret};
use crate::sys::variables::Variables;

#[derive(Clone, Debug)]
pub struct Config {
    pub path: PathBuf,
    /// The file as it was parsed.
    written: serde_json::Value,
    /// Other files that went into it, whose change also calls for a reload.
    pub included: Vec<PathBuf>,
    pub sources: SourcesConfig,
    pub remote: String,
    pub default_branch: Option<String>,
    pub branch_prefix: String,
    pub project_dir: PathBuf,
    pub worktree_dir: PathBuf,
    pub repositories: Vec<RepoName>,
    pub orchestrator: OrchestratorConfig,
    pub models: Models,
    pub prompt: String,
    pub terminal: Choice<TerminalKind>,
    pub runner: Choice<RunnerKind>,
    pub sandbox: SandboxConfig,
    pub setup: SetupConfig,
    pub delivery: DeliveryConfig,
    pub github_app: Option<GithubApp>,
    pub mcp_servers: Vec<McpServer>,
    pub notify: Option<String>,
    pub log_file: PathBuf,
}

#[derive(Clone, Debug)]
pub struct OrchestratorConfig {
    pub cap: usize,
    pub poll_interval: Duration,
    pub probe_interval: Option<Duration>,
    pub session_limit: f64,
    pub schedule: Schedule,
    pub on_usage_limit: OnUsageLimit,
    pub stall_after: Duration,
}

#[derive(Clone, Debug)]
pub struct SetupConfig {
    /// The variables that the setup hook gets and the agent does not.
    pub secrets: indexmap::IndexMap<String, SecretSource>,
    pub time_limit: Duration,
}

impl Config {
    /// Finds the config that applies in the current folder, and loads it.
    pub fn discover() -> Result<Self> {
        Self::load(&discover::find()?)
    }

    pub fn load(path: &Path) -> Result<Self> {
        let tree = parse::file(path)?;
        Self::from_tree(tree, path)
            .context(|| format!("the config {} is not valid", path.display()))
    }

    pub fn from_tree(tree: serde_json::Value, path: &Path) -> Result<Self> {
        let config = Self {
            written: tree.clone(),
            ..resolve::config(conform::read(tree)?, path)?
        };
        config
            .sandbox
            .check_pass_env(&config.withheld_variables())?;
        Ok(config)
    }

    /// The variables that hold or unlock the user's secrets. No agent, terminal server or notifier gets them.
    pub fn withheld_variables(&self) -> Vec<String> {
        let sources = self
            .setup
            .secrets
            .values()
            .chain(self.sources.all().filter_map(SourceConfig::secret));
        let of_servers = self
            .mcp_servers
            .iter()
            .filter(|server| server.is_on_host)
            .flat_map(|server| &server.env);
        let of_servers = of_servers.filter_map(|(_, setting)| {
            if let Setting::Secret(source) = setting {
                Some(source)
            } else {
                None
            }
        });
        let sources = sources
            .chain(of_servers)
            .chain(self.github_app.iter().map(|app| &app.private_key));
        let behind = sources.filter_map(|source| match source {
            SecretSource::Variable(name) => Some(name.as_str()),
            SecretSource::OnePassword(_) => Some("OP_SERVICE_ACCOUNT_TOKEN"),
            _ => None,
        });
        let named = self.setup.secrets.keys().map(String::as_str);
        sources::CREDENTIAL_VARIABLES
            .iter()
            .copied()
            .chain(named)
            .chain(behind)
            .map(str::to_owned)
            .collect()
    }

    /// Reads the secrets that are in the environment, which is what has them masked from then on.
    pub fn learn_secrets(&self) {
        self.withheld_variables()
            .iter()
            .for_each(|name| drop(Secret::from_env(name)));
    }

    /// The variables that are set and that bear on the config, with secrets masked.
    pub fn overriding_variables(&self) -> indexmap::IndexMap<String, String> {
        let withheld = self.withheld_variables();
        let is_ours =
            |name: &str| name.starts_with("GROUNDCREW_") || name.starts_with("CLEARANCE_");
        let shown = |(name, value): (&std::ffi::OsString, &std::ffi::OsString)| {
            let name = name.to_string_lossy().into_owned();
            let value = if withheld.contains(&name) {
                "[redacted]".into()
            } else {
                secret::redact(&value.to_string_lossy())
            };
            (name, value)
        };
        Variables::of_this_process()
            .only(|name| is_ours(name) || withheld.iter().any(|it| it == name))
            .iter()
            .map(shown)
            .collect()
    }

    pub fn clone_dir(&self, repository: &RepoName) -> PathBuf {
        self.project_dir.join(repository.as_str())
    }

    /// The next step for a repository that has no clone. gh cannot clone a name that has no owner.
    pub fn how_to_clone(&self, repository: &RepoName) -> String {
        match repository.owner() {
            Some(_) => format!(
                "run `crew setup repos {}`",
                text::quoted(repository.as_str())
            ),
            None => format!("clone it into {}", self.clone_dir(repository).display()),
        }
    }

    pub fn branch(&self, ticket: &TicketId) -> String {
        format!(
            "{}{}{}",
            self.branch_prefix,
            if self.branch_prefix.ends_with(['/', '-']) {
                ""
            } else {
                "-"
            },
            ticket.lower()
        )
    }

    /// Where a run of `ticket` in `repository` goes.
    pub fn place(&self, repository: &RepoName, ticket: &TicketId) -> Place {
        Place {
            repository: repository.clone(),
            clone: self.clone_dir(repository),
            remote: self.remote.clone(),
            worktree: self
                .worktree_dir
                .join(format!("{repository}-{}", ticket.lower())),
            branch: self.branch(ticket),
            branch_origin: BranchOrigin::Reused,
            is_borrowed: false,
            base: None,
        }
    }
}

#[cfg(test)]
mod tests;
