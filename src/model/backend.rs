//! Names the kinds of runner and terminal, and defines what a run records in order to find its
//! sandbox and its window again.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RunnerKind {
    Bwrap,
    Container,
    Swarm,
    Sdx,
    Safehouse,
    None,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum TerminalKind {
    Tmux,
    Cmux,
    Zellij,
    Kitty,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Engine {
    Podman,
    Docker,
}

/// How the `container` runner is set up. A run keeps a copy, so that its commits can be reached
/// with no config.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ContainerSettings {
    /// Unset for whichever is installed.
    pub engine: Option<Engine>,
    pub image: String,
    pub memory: String,
    pub cpus: f64,
    pub processes: u64,
    pub arguments: Vec<String>,
}

/// A window as the terminal identified it. Names are not enough: they repeat, and they match by
/// prefix.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Window {
    pub id: String,
    /// The address of the terminal's server.
    pub server: Option<String>,
}

/// How the `swarm` runner is set up. A run keeps a copy, as it does of [`ContainerSettings`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ClusterSettings {
    /// What the names of crew's networks, services and volume start with.
    pub name: String,
    /// Unset for Docker's current context.
    pub context: Option<String>,
    pub image: String,
    pub memory: String,
    pub reserved_memory: Option<String>,
    pub cpus: Option<f64>,
    pub processes: u64,
    pub constraints: Vec<String>,
    pub arguments: Vec<String>,
    pub relay_port: u16,
    /// By host name, for the nodes that this machine does not reach at their address in the Swarm.
    pub node_addresses: BTreeMap<String, String>,
    /// How long a job may be out of reach before its run is woken elsewhere.
    pub lost_after: Duration,
}
