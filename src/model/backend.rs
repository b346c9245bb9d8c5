//! Names the kinds of runner and terminal, and defines what a run records in order to find its
//! sandbox and its window again.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, schemars::JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum RunnerKind {
    Bwrap,
    Container,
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
