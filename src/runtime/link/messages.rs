//! Defines the messages that the host's commands and the agent send to a run's supervisor.
//!
//! An upgrade leaves old supervisors running beside new commands, so a name in here is never
//! changed on the wire.

use serde::{Deserialize, Serialize};

use crate::adapters::git::DiffForm;
use crate::model::activity::Signal;
use crate::runtime::sandbox::spec::JobRequest;

/// Who a message to the agent is from.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Sender {
    /// A person may answer a dialog.
    Person,
    /// crew never answers a dialog.
    Crew,
}

/// What a command on the host asks of a supervisor.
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
    /// Starts a job. The request comes with the socket for the keeper's replies.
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

/// The first message on a connection from inside a run.
#[derive(Serialize, Deserialize)]
pub enum AgentMessage {
    Report {
        signal: Signal,
        conversation: Option<String>,
    },
    Call(CallPurpose),
}

/// The options of a finish that an agent, too, may set.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct PullOptions {
    pub title: Option<String>,
    pub body: Option<String>,
    pub is_draft: bool,
}

/// What an agent may ask the host to do for its own run.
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
    /// Asks for a GitHub token, under `sandbox.github = "token"`.
    Token,
}
