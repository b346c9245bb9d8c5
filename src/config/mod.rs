//! Finds, parses and checks the user's config, once, so that nothing downstream checks it again.

mod choice;
mod cluster;
pub mod conform;
mod delivery;
mod discover;
mod file;
mod groundcrew;
mod known_repositories;
mod layers;
mod mcp;
mod models;
mod orchestrator;
pub mod parse;
mod reading;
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
mod variables;
mod writable_paths;

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub use self::choice::Choice;
use self::cluster::ClusterConfig;
pub use self::delivery::{DeliveryConfig, GithubApp, ReviewConfig};
pub use self::discover::{RUN_MARKER, distrust_folder, find};
pub use self::file::{GithubAccess, MergeMethod, Network, OnUsageLimit};
pub use self::known_repositories::RepoOptions;
use self::layers::{ConfigLayer, Written};
pub use self::mcp::McpServer;
pub use self::models::{
    ENABLED_BY_DEFAULT, Model, ModelSandbox, Models, UsageSource, shipped_models,
};
pub use self::orchestrator::OrchestratorConfig;
pub use self::sandbox::{Access, Mount, SandboxConfig};
pub use self::secrets::{SecretSource, Setting, sounds_secret};
pub use self::sources::Statuses;
use self::sources::{SourceConfig, SourcesConfig};
pub use self::variables::OVERRIDE_PREFIX;
use crate::error::{Error, Result};
use crate::model::backend::{RunnerKind, TerminalKind};
use crate::model::name::{RepoName, SourceName};
use crate::model::run::{BranchOrigin, Place};
use crate::model::ticket::TicketId;
use crate::output::text;
use crate::sys::secret::{self, Secret};
use crate::sys::variables::Variables;

/// The user's config, checked and with every default filled in. The keys are described in
/// `file.rs`.
#[derive(Clone, Debug)]
pub struct Config {
    pub path: PathBuf,
    written: Written,
    /// The keys that crew does not honour, each with its alternative.
    pub warnings: Vec<Error>,
    /// Whether the config has `agents`, and so was written for groundcrew 4.
    pub is_groundcrew_4: bool,
    pub sources: SourcesConfig,
    pub remote: String,
    /// The branch that worktrees start from, if it is not the remote's HEAD.
    pub default_branch: Option<String>,
    pub branch_prefix: String,
    pub project_dir: PathBuf,
    pub worktree_dir: PathBuf,
    pub repositories: Vec<RepoName>,
    repository_options: HashMap<RepoName, RepoOptions>,
    pub orchestrator: OrchestratorConfig,
    pub models: Models,
    /// The template of the agent's first message.
    pub prompt: String,
    prompt_file: Option<PathBuf>,
    pub terminal: Choice<TerminalKind>,
    pub runner: Choice<RunnerKind>,
    pub sandbox: SandboxConfig,
    pub cluster: ClusterConfig,
    pub setup: SetupConfig,
    pub delivery: DeliveryConfig,
    pub github_app: Option<GithubApp>,
    pub mcp_servers: Vec<McpServer>,
    /// The shell command to run when a run needs a person.
    pub notify: Option<String>,
    pub log_file: PathBuf,
    /// How many days what is left of a run outlasts its cleanup.
    pub keep_days: u16,
}

/// How a repository's setup hook is run.
#[derive(Clone, Debug)]
pub struct SetupConfig {
    /// The command for a repository that has no hook of its own.
    pub default_hook: Option<String>,
    /// The variables that the setup hook gets and the agent does not.
    pub secrets: indexmap::IndexMap<String, SecretSource>,
    /// The hook also gets the tokens in the user's package managers' settings.
    pub has_registry_tokens: bool,
    pub time_limit: Duration,
}

impl Config {
    /// Finds the config that applies in the current folder, and loads it.
    pub fn discover() -> Result<Self> {
        Self::load(&discover::find()?)
    }

    /// Loads the config at `path`, with the layers above it.
    pub fn load(path: &Path) -> Result<Self> {
        let written = Written::read(path, &Variables::of_this_process())?;
        resolve::config(written.clone(), path).map_err(|error| {
            let file = ConfigLayer::File(path.to_owned());
            let layer = error
                .key()
                .and_then(|key| written.layer_of_key(key))
                .unwrap_or(&file);
            error.within(format!("{layer} is not valid"))
        })
    }

    /// Checks one parsed file and fills in its defaults. Relative paths start at the folder of
    /// `path`.
    pub fn from_tree(tree: serde_json::Value, path: &Path) -> Result<Self> {
        resolve::config(
            Written::merge(&[(ConfigLayer::File(path.to_owned()), tree)])?,
            path,
        )
    }

    /// The files that go into the config, or would if they existed.
    pub fn files(&self) -> Vec<PathBuf> {
        let mut files = vec![self.path.clone()];
        files.extend(discover::local_files(&self.path));
        files.extend(self.prompt_file.clone());
        files
    }

    /// Says in the log which keys are not honoured.
    pub fn log_warnings(&self) {
        for warning in &self.warnings {
            tracing::warn!("{}", warning.to_line());
        }
    }

    /// Returns the variables that hold or unlock the user's secrets. No agent, terminal server or
    /// notifier gets them.
    pub fn withheld_variables(&self) -> Vec<String> {
        let mut names = sources::CREDENTIAL_VARIABLES.to_vec();
        names.extend(self.setup.secrets.keys().map(String::as_str));
        for source in self.host_secrets() {
            match source {
                SecretSource::Variable(name) => names.push(name),
                SecretSource::OnePassword(_) => names.push("OP_SERVICE_ACCOUNT_TOKEN"),
                _ => {}
            }
        }
        let mut names: Vec<String> = names.into_iter().map(str::to_owned).collect();
        names.extend(self.sources.all().flat_map(SourceConfig::secret_variables));
        names.extend(
            self.written
                .variables()
                .filter(|name| {
                    sounds_secret(name) || name.ends_with("KEY") || name.contains("__SECRETS__")
                })
                .map(str::to_owned),
        );
        names
    }

    /// Returns where to find each secret that is not meant for an agent.
    fn host_secrets(&self) -> Vec<&SecretSource> {
        let mut secrets: Vec<_> = self.setup.secrets.values().collect();
        secrets.extend(self.sources.all().flat_map(SourceConfig::secrets));

        for server in self.mcp_servers.iter().filter(|server| server.is_on_host) {
            secrets.extend(
                server
                    .env
                    .iter()
                    .filter_map(|(_, setting)| setting.secret()),
            );
        }

        if let Some(app) = &self.github_app {
            secrets.push(&app.private_key);
        }
        secrets
    }

    /// Reads the secrets that are in the environment, so that they are masked in all later output.
    pub fn mask_secrets(&self) {
        for name in self.withheld_variables() {
            drop(Secret::from_env(&name));
        }
    }

    /// The variables that are set and that bear on the config, with secrets masked.
    pub fn overriding_variables(&self) -> indexmap::IndexMap<String, String> {
        let withheld = self.withheld_variables();
        let is_ours =
            |name: &str| name.starts_with("GROUNDCREW_") || name.starts_with("CLEARANCE_");
        let relevant = Variables::of_this_process()
            .only(|name| is_ours(name) || withheld.iter().any(|it| it == name));

        let mut shown = indexmap::IndexMap::new();
        for (name, value) in relevant.iter() {
            let name = name.to_string_lossy().into_owned();
            let value = if withheld.contains(&name) {
                "[redacted]".into()
            } else {
                secret::redact(&value.to_string_lossy())
            };
            shown.insert(name, value);
        }
        shown
    }

    pub fn clone_dir(&self, repository: &RepoName) -> PathBuf {
        let own = self
            .repository_options
            .get(repository)
            .and_then(|options| options.project_dir.as_ref());
        own.unwrap_or(&self.project_dir).join(repository.as_str())
    }

    /// Whether other machines may start the tickets of this source too.
    pub fn is_shared(&self, source: &SourceName) -> bool {
        self.orchestrator.is_shared
            && self
                .sources
                .get(source)
                .is_some_and(SourceConfig::can_claim)
    }

    pub fn options_of(&self, repository: &RepoName) -> RepoOptions {
        self.repository_options
            .get(repository)
            .cloned()
            .unwrap_or_default()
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

    /// Returns the name of the branch for a run of `ticket`.
    pub fn branch(&self, ticket: &TicketId) -> String {
        let prefix = &self.branch_prefix;
        let has_separator = prefix.ends_with(['/', '-']);
        let separator = if has_separator { "" } else { "-" };
        format!("{prefix}{separator}{}", ticket.lower())
    }

    /// Returns the clone, the worktree and the branch for a run of `ticket` in `repository`.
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
