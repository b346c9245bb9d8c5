//! Defines everything that a supervisor is told when it takes a run, since a supervisor never reads
//! the config.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::adapters::agent::Login;
use crate::adapters::agent::tokens::TokenFiles;
use crate::adapters::notify::Notifier;
use crate::runtime::sandbox::spec::SandboxSpec;
use crate::runtime::sandbox::submodules::SubmoduleCommand;
use crate::sys::secret::Secret;
use crate::sys::variables::Variables;

/// One launch. The names on the wire stay as earlier releases have them.
#[derive(Serialize, Deserialize)]
pub struct LaunchSpec {
    #[serde(rename = "cell")]
    pub sandbox: SandboxSpec,
    /// The commands that check out the worktree's submodules, in order.
    #[serde(default)]
    pub submodules: Vec<SubmoduleCommand>,
    pub hook: Option<HookSpec>,
    pub agent: AgentSpec,
    #[serde(rename = "duties")]
    pub settings: SupervisorSettings,
    /// The status to move the ticket out of, once the run is recorded as running.
    pub todo: Option<String>,
    pub log_file: PathBuf,
}

#[derive(Serialize, Deserialize)]
pub struct AgentSpec {
    /// The prompt is added as the last argument.
    pub argv: Vec<String>,
    pub prompt: String,
    /// What the agent gets and the hook and the services do not, such as its model's key.
    pub variables: Variables,
}

/// The settings for what the supervisor does on the host while the agent works.
#[derive(Serialize, Deserialize)]
pub struct SupervisorSettings {
    /// The dispatching shell's environment. It stays on the host.
    pub shell: Variables,
    pub notifier: Notifier,
    pub logins: Vec<Login>,
    /// How long the agent may print nothing before it counts as stalled.
    pub stall_after: Duration,
    pub auto_finish: bool,
    /// The key that dismisses the agent's dialog and ends its turn, if its preset knows one.
    pub interrupt_key: Option<String>,
    pub token_files: Option<TokenFiles>,
}

/// The setup hook, with the secrets that it alone gets as variables.
#[derive(Serialize, Deserialize)]
pub struct HookSpec {
    pub argv: Vec<String>,
    pub secrets: Vec<(String, Secret)>,
    /// What to add to the report if it fails.
    #[serde(default)]
    pub likely_cause: Option<String>,
    pub time_limit: Duration,
}
