//! Records where a sandbox on another machine is, and whether it can be reached.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "kebab-case")]
pub enum Placement {
    /// No node has the job. The reason is Swarm's, where it has given one.
    Waiting {
        reason: String,
    },
    /// The node is fetching the image, or the run's files.
    Starting {
        node: String,
    },
    Running {
        node: String,
    },
    /// The job does not answer, and may or may not be alive.
    CutOff {
        node: String,
    },
}

impl Placement {
    pub fn node(&self) -> Option<&str> {
        match self {
            Self::Waiting { .. } => None,
            Self::Starting { node } | Self::Running { node } | Self::CutOff { node } => Some(node),
        }
    }

    pub fn is_running(&self) -> bool {
        matches!(self, Self::Running { .. })
    }
}

impl fmt::Display for Placement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Waiting { reason } => write!(f, "waiting for a node: {reason}"),
            Self::Starting { node } => write!(f, "starting on {node}"),
            Self::Running { node } => write!(f, "running on {node}"),
            Self::CutOff { node } => write!(f, "its job on {node} cannot be reached"),
        }
    }
}
