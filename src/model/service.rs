//! Describes a run's ports and services, as they are recorded.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Port {
    pub name: String,
    pub number: u16,
    /// The usual port, which `crew focus` points at this one.
    pub canonical: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Health {
    Starting,
    Ready,
    /// The service ended with status 0.
    Done,
    Failed,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ServiceState {
    pub health: Health,
    pub detail: String,
    pub last_output: String,
}

/// The variable part of `CREW_PORT_<NAME>` and `CREW_<NAME>_URL`.
pub fn variable_name(name: &str) -> String {
    name.to_ascii_uppercase().replace('-', "_")
}
