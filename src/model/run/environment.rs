//! Records the ports and the services that a run has for itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::model::service::{Port, ServiceState};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Environment {
    pub ports: Vec<Port>,
    /// Whether the repository's canonical ports lead to this run.
    pub is_focused: bool,
    pub services: BTreeMap<String, ServiceState>,
}
