//! Records what a run's agent is launched with: its model, its runner and its terminal.

use serde::{Deserialize, Serialize};

use crate::model::backend::{ClusterSettings, ContainerSettings, RunnerKind, TerminalKind, Window};
use crate::model::name::ModelName;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct LaunchRecord {
    /// Unset for an adopted run that has not been resumed, as is the runner.
    pub model: Option<ModelName>,
    pub runner: Option<RunnerKind>,
    /// The `container` runner's own settings.
    pub container: Option<ContainerSettings>,
    /// The `swarm` runner's own settings.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster: Option<Box<ClusterSettings>>,
    /// The `sdx` runner's name for the sandbox.
    pub sdx_sandbox: Option<String>,
    pub terminal: TerminalKind,
    pub window: Option<Window>,
}

impl LaunchRecord {
    /// Returns the record of a run that has nothing yet but its terminal.
    pub fn in_terminal(terminal: TerminalKind) -> Self {
        Self {
            model: None,
            runner: None,
            container: None,
            cluster: None,
            sdx_sandbox: None,
            terminal,
            window: None,
        }
    }
}
