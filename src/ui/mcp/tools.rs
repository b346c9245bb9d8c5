//! Defines the MCP tools, each an operation that the command line has too.

use std::time::Duration;

use rmcp::model::ToolAnnotations;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::adapters::git::DiffForm;
use crate::config::Config;
use crate::error::{Context, Result};
use crate::model::pull::PullOptions;
use crate::ops::action::{Action, NewTicket};
use crate::ops::crew::Crew;
use crate::ops::delivery::agent_request;
use crate::ops::dispatch::UsageMeter;
use crate::ops::doctor::machine;
use crate::ops::doctor::ticket::{self, DoctorOptions};
use crate::ops::runs::find;
use crate::ops::status;
use crate::output::json;
use crate::runtime::link::HostLink;
use crate::runtime::link::messages::AgentRequest;

/// A tool's description for the client, and the function that answers a call's JSON arguments.
pub struct Tool {
    pub description: rmcp::model::Tool,
    pub call: Box<dyn Fn(Value) -> Result<String> + Send + Sync>,
}

/// Whether a tool only reads, which the client is told.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Reads,
    Acts,
}

/// Returns a tool whose input schema is that of `A`, the argument of `call`.
fn tool<A: DeserializeOwned + JsonSchema>(
    name: &'static str,
    effect: Effect,
    summary: &'static str,
    call: impl Fn(A) -> Result<String> + Send + Sync + 'static,
) -> Tool {
    let mut schema = schemars::schema_for!(A)
        .as_object()
        .cloned()
        .unwrap_or_default();
    schema
        .entry("properties")
        .or_insert_with(|| serde_json::Map::new().into());

    let description = rmcp::model::Tool::new(name, summary, schema)
        .annotate(ToolAnnotations::new().read_only(effect == Effect::Reads));
    Tool {
        description,
        call: Box::new(move |given| {
            call(serde_json::from_value(given).context(|| "the arguments are not valid".into())?)
        }),
    }
}

/// Declares the arguments of each tool, with the title of their JSON Schema.
macro_rules! arguments {
    ($(
        struct $name:ident as $title:literal { $($(#[$meta:meta])* $field:ident: $kind:ty,)* }
    )*) => {$(
        #[derive(Deserialize, JsonSchema)]
        #[serde(deny_unknown_fields)]
        #[schemars(rename = $title)]
        struct $name { $($(#[$meta])* $field: $kind,)* }
    )*};
}

arguments! {
    struct NoInput as "Nothing" {}
    struct StatusInput as "Status" {
        /// Make no network call.
        local: Option<bool>,
    }
    struct DoctorInput as "Doctor" {
        /// Such as HRD-446. With none, this machine is checked.
        ticket: Option<String>,
    }
    struct InterruptInput as "Interrupt" {
        ticket: String,
        /// The agent is told when it is resumed.
        reason: Option<String>,
    }
    struct ResumeInput as "Resume" {
        ticket: String,
        /// Start a new conversation.
        new: Option<bool>,
        /// Hand the worktree to this model.
        model: Option<String>,
    }
    struct MessageInput as "Message" {
        ticket: String,
        text: String,
    }
    struct DiffInput as "Diff" {
        ticket: String,
        /// Only how much each file changed.
        stat: Option<bool>,
    }
    struct FinishInput as "Finish" {
        /// The pull request's title.
        title: Option<String>,
        /// The pull request's text, in Markdown.
        body: Option<String>,
        draft: Option<bool>,
    }
    struct ClaimInput as "Claim" {
        /// Files, folders or globs, from the repository's root.
        paths: Vec<String>,
        /// Give them up.
        release: Option<bool>,
    }
    struct AskInput as "Ask" {
        /// In Markdown, with what a person needs in order to answer.
        question: String,
    }
    struct CommentInput as "Comment" {
        /// In Markdown.
        text: String,
    }
}

/// Returns the tools for a client on the host. The config is read for each call, so a client that
/// stays open sees it change.
pub fn on_host() -> Vec<Tool> {
    vec![
        tool(
            "status",
            Effect::Reads,
            "The runs, those needing a person first; the queue with its reasons; slots and usage.",
            call_status,
        ),
        tool(
            "doctor",
            Effect::Reads,
            "Where a ticket stands and what to do next, or whether this machine is ready.",
            call_doctor,
        ),
        tool(
            "new",
            Effect::Acts,
            "Write a local ticket and start an agent on it.",
            |ticket: NewTicket| ticket.perform(&Crew::open()?),
        ),
        tool(
            "interrupt",
            Effect::Acts,
            "Stop a ticket's agent, and keep its worktree.",
            call_interrupt,
        ),
        tool(
            "resume",
            Effect::Acts,
            "Start the agent again in a ticket's worktree.",
            call_resume,
        ),
        tool(
            "send",
            Effect::Acts,
            "Paste a message into a ticket's agent.",
            call_send,
        ),
        tool(
            "diff",
            Effect::Reads,
            "A run's work against its base, committed or not.",
            call_diff,
        ),
    ]
}

fn call_status(input: StatusInput) -> Result<String> {
    let crew = Crew::open()?;
    if input.local != Some(true) {
        status::refresh(&crew, &mut UsageMeter::default());
    }
    to_json(status::snapshot(&crew, Duration::from_secs(5))?)
}

fn call_doctor(input: DoctorInput) -> Result<String> {
    let Some(id) = input.ticket else {
        return to_json(machine::examine(Config::discover()));
    };
    let report = ticket::examine(&Crew::open()?, &id.parse()?, DoctorOptions::NO_FETCH)?;
    to_json(report)
}

fn call_interrupt(input: InterruptInput) -> Result<String> {
    let reason = input.reason;
    perform(&input.ticket, Action::Interrupt { reason })
}

fn call_resume(input: ResumeInput) -> Result<String> {
    let action = Action::Resume {
        new: input.new == Some(true),
        model: input.model,
    };
    perform(&input.ticket, action)
}

fn call_send(input: MessageInput) -> Result<String> {
    perform(&input.ticket, Action::Send { text: input.text })
}

fn call_diff(input: DiffInput) -> Result<String> {
    let crew = Crew::open()?;
    let run = find::find_run(&crew, &input.ticket.parse()?)?;
    let form = if input.stat == Some(true) {
        DiffForm::Stat
    } else {
        DiffForm::Patch
    };
    agent_request::carry_out(&crew, &run, AgentRequest::Diff(form))
}

fn perform(ticket: &str, action: Action) -> Result<String> {
    action.perform(&Crew::open()?, &ticket.parse()?)
}

fn to_json(value: impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(&json::versioned(value))?)
}

/// Returns the tools for an agent inside a run. Each sends a request about that run to the host.
pub fn inside_run(host: &HostLink) -> Vec<Tool> {
    vec![
        tool(
            "finish",
            Effect::Acts,
            "Deliver the committed work: sync, verify, push and open the pull request.",
            ask_host(host, finish_request),
        ),
        tool(
            "sync",
            Effect::Acts,
            "Bring this branch up to date with its base.",
            ask_host(host, |_: NoInput| AgentRequest::Sync),
        ),
        tool(
            "claim",
            Effect::Acts,
            "Keep other agents from delivering changes to some paths.",
            ask_host(host, claim_request),
        ),
        tool(
            "comment",
            Effect::Acts,
            "Comment on this ticket.",
            ask_host(host, |input: CommentInput| {
                AgentRequest::Comment(input.text)
            }),
        ),
        tool(
            "ask",
            Effect::Acts,
            "Ask on this ticket what only a person can decide. Then end your turn and wait.",
            ask_host(host, |input: AskInput| AgentRequest::Ask(input.question)),
        ),
        tool(
            "ticket",
            Effect::Reads,
            "This ticket and its comments as they are now.",
            ask_host(host, |_: NoInput| AgentRequest::Ticket),
        ),
        tool(
            "diff",
            Effect::Reads,
            "This run's work against its base.",
            ask_host(host, |_: NoInput| AgentRequest::Diff(DiffForm::Patch)),
        ),
    ]
}

/// Returns a tool's function, which sends the host the request that `to_request` makes.
fn ask_host<A: 'static>(
    host: &HostLink,
    to_request: fn(A) -> AgentRequest,
) -> impl Fn(A) -> Result<String> + use<A> {
    let host = host.clone();
    move |input| host.request(&to_request(input))
}

fn finish_request(input: FinishInput) -> AgentRequest {
    AgentRequest::Finish(PullOptions {
        title: input.title,
        body: input.body,
        is_draft: input.draft == Some(true),
    })
}

fn claim_request(input: ClaimInput) -> AgentRequest {
    AgentRequest::Claim {
        paths: input.paths,
        release: input.release == Some(true),
    }
}
