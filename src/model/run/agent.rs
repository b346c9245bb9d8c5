//! Records what a run's agent is doing, or how it ended.

use std::fmt;

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use crate::model::activity::Activity;

/// Why an agent is no longer running.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    /// The agent ended by itself, with a shell-style status.
    Exited {
        status: i32,
    },
    /// The agent could not start, or failed within the launch period.
    FailedLaunch {
        why: String,
    },
    Interrupted {
        reason: Option<String>,
    },
    /// The agent was ended from outside: a closed window, a killed supervisor, a reboot.
    Lost {
        why: String,
    },
}

impl Ending {
    /// The reason given for a run that is found to have lost its supervisor.
    pub const NO_SUPERVISOR: &str = "its supervisor was killed, or the machine restarted";
    pub const WINDOW_CLOSED: &str = "its window was closed";
    /// The same, for an adopted run.
    pub const WINDOW_GONE: &str = "its window is gone";

    /// Whether a person ended the agent, so that crew must not start it again.
    pub fn is_a_persons_doing(&self) -> bool {
        const CTRL_C: i32 = 130;
        match self {
            Self::Interrupted { .. } | Self::Exited { status: CTRL_C } => true,
            Self::Lost { why } => [Self::WINDOW_CLOSED, Self::WINDOW_GONE].contains(&why.as_str()),
            Self::Exited { .. } | Self::FailedLaunch { .. } => false,
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Exited { status: 0 } => f.write_str("the agent exited"),
            Self::Exited { status } => write!(f, "the agent exited with status {status}"),
            Self::Interrupted { reason } => {
                f.write_str(reason.as_deref().unwrap_or("workspace stopped"))
            }
            Self::FailedLaunch { why } | Self::Lost { why } => f.write_str(why),
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AgentRecord {
    /// How many supervisors have taken the run. An adopted run has had none.
    pub launches: u32,
    pub resumes: u32,
    pub launched_at: Option<DateTime<Utc>>,
    /// Set only while no agent is alive.
    pub ending: Option<Ending>,
    /// The last lines on the screen of an agent that has ended.
    pub last_output: Option<String>,
    /// Set only while an agent is alive.
    pub activity: Option<Activity>,
    /// The id by which the model's CLI can continue its conversation.
    pub conversation: Option<String>,
    /// When crew last restarted the agent because of a usage limit.
    #[serde(rename = "relievedAt")]
    pub restarted_for_limit_at: Option<DateTime<Utc>>,
}
