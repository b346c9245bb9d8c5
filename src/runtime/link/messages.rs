//! What the host's commands and the agent say to a run's supervisor.
//!
//! An upgrade leaves old supervisors running beside new commands, so a name in here is never changed on the wire.

use serde::{Deserialize, Serialize};

use crate::adapters::git::DiffForm;
use crate::model::activity::Signal;
use crate::runtime::sandbox::spec::JobRequest;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sender {
    /// A person may answer a dialog.
    Person,
    /// crew never does.
    Crew,
}

#[derive(Serialize, Deserialize)]
pub enum ControlRequest {
    Stop {
        reason: Option<String>,
    },
    Send {
        text: String,
        sender: Sender,
    },
    Screen,
    Focus(bool),
    /// It comes with the socket for the keeper's replies.
    Start(JobRequest),
}

/// Why the agent calls the host. The rest of the conversation is with a `crew attend` process there.
#[derive(Clone, Copy, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum CallPurpose {
    /// To have the host carry out an [`AgentRequest`].
    #[serde(rename = "errand")]
    #[value(name = "errand")]
    Action,
    /// To talk to an MCP server that runs on the host.
    Relay,
    /// The supervisor's own, for `delivery.autoFinish`.
    AutoFinish,
}

#[derive(Serialize, Deserialize)]
pub enum AgentMessage {
    Report {
        signal: Signal,
        conversation: Option<String>,
    },
    Call(CallPurpose),
}

/// What an agent, too, may ask for.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PullOptions {
    pub title: Option<String>,
    pub body: Option<String>,
    pub is_draft: bool,
}

#[derive(Serialize, Deserialize)]
pub enum AgentRequest {
    Finish(PullOptions),
    Sync,
    Claim {
        paths: Vec<String>,
        release: bool,
    },
    Comment(String),
    Ticket,
    Diff(DiffForm),
    /// Under `sandbox.github = "token"`.
    Token,
}
