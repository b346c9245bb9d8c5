//! Defines the messages that the host's commands and the agent send to a run's supervisor.
//!
//! An upgrade leaves old supervisors running beside new commands, so a name in here is never
//! changed on the wire.

use serde::{Deserialize, Serialize};

use crate::adapters::git::DiffForm;
use crate::model::activity::Signal;
use crate::model::pull::PullOptions;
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
    /// Sets the agent to work with this text, after dismissing its dialog or ending its turn if it
    /// `interrupts`. The supervisor records whether the text arrives.
    Prompt {
        text: String,
        interrupts: bool,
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

/// What a report by one of a CLI's hooks shows, beyond its signal.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum HookMoment {
    /// The CLI has started, and has not taken its prompt yet.
    SessionStart,
    /// The model has answered with a call of a tool.
    ToolUse,
    Other,
}

/// The first message on a connection from inside a run.
#[derive(Serialize, Deserialize)]
pub enum AgentMessage {
    Report {
        signal: Signal,
        conversation: Option<String>,
        /// Unset unless a hook of the CLI made the report.
        hook: Option<HookMoment>,
    },
    Call(CallPurpose),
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
    /// Puts a question on the ticket, for which the run then waits.
    Ask(String),
    Ticket,
    Diff(DiffForm),
    /// Asks for a GitHub token, under `sandbox.github = "token"`.
    Token,
    /// Counts only from a reviewer's sandbox.
    Review(ReviewAnswer),
    /// Closes the ticket with no pull request, where its source lets an agent.
    Close {
        allows_changes: bool,
    },
}

/// What the reviewing model makes of a commit.
#[derive(Serialize, Deserialize)]
pub enum ReviewAnswer {
    Approve,
    Changes(String),
}
