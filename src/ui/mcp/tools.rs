//! The tools, each an operation that the command line has too.

use std::time::Duration;

use rmcp::model::ToolAnnotations;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::adapters::git::DiffForm;
use crate::config::Config;
use crate::error::{Context, Result};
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
use crate::runtime::link::messages::{AgentRequest, PullOptions};

pub struct Tool {
    pub description: rmcp::model::Tool,
    pub call: Box<dyn Fn(Value) -> Result<String> + Send + Sync>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    Reads,
    Acts,
}

fn tool<A: DeserializeOwned + JsonSchema>(
    name: &'static str,
    effect: Effect,
    what: &'static str,
    call: impl Fn(A) -> Result<String> + Send + Sync + 'static,
) -> Tool {
    let mut schema = schemars::schema_for!(A)
        .as_object()
        .cloned()
        .unwrap_or_default();
    schema
        .entry("properties")
        .or_insert_with(|| serde_json::Map::new().into());
    let description = rmcp::model::Tool::new(name, what, schema)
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
    ($(struct $name:ident as $title:literal { $($(#[$meta:meta])* $field:ident: $kind:ty,)* })*) => {$(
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
    struct CommentInput as "Comment" {
        /// In Markdown.
        text: String,
    }
}

fn printed(value: impl Serialize) -> Result<String> {
    Ok(serde_json::to_string(&json::versioned(value))?)
}

/// The config is read for each call, so a client that stays open sees it change.
pub fn of_the_host() -> Vec<Tool> {
    let perform = |ticket: &str, action: Action| action.perform(&Crew::open()?, &ticket.parse()?);
    vec![
        tool(
            "status",
            Effect::Reads,
            "The runs, those needing a person first; the queue with its reasons; slots and usage.",
            |it: StatusInput| {
                let crew = Crew::open()?;
                if it.local != Some(true) {
                    status::refresh(&crew, &mut UsageMeter::default());
                }
                printed(status::snapshot(&crew, Duration::from_secs(5))?)
            },
        ),
        tool(
            "doctor",
            Effect::Reads,
            "Where a ticket stands and what to do next, or whether this machine is ready.",
            |it: DoctorInput| match it.ticket {
                Some(id) => printed(ticket::examine(
                    &Crew::open()?,
                    &id.parse()?,
                    DoctorOptions::NO_FETCH,
                )?),
                None => printed(machine::examine(Config::discover())),
            },
        ),
        tool(
            "new",
            Effect::Acts,
            "Write a local ticket and start an agent on it.",
            |it: NewTicket| it.perform(&Crew::open()?),
        ),
        tool(
            "interrupt",
            Effect::Acts,
            "Stop a ticket's agent, and keep its worktree.",
            move |it: InterruptInput| perform(&it.ticket, Action::Interrupt { reason: it.reason }),
        ),
        tool(
            "resume",
            Effect::Acts,
            "Start the agent again in a ticket's worktree.",
            move |it: ResumeInput| {
                perform(
                    &it.ticket,
                    Action::Resume {
                        new: it.new == Some(true),
                        model: it.model,
                    },
                )
            },
        ),
        tool(
            "send",
            Effect::Acts,
            "Paste a message into a ticket's agent.",
            move |it: MessageInput| perform(&it.ticket, Action::Send { text: it.text }),
        ),
        tool(
            "diff",
            Effect::Reads,
            "A run's work against its base, committed or not.",
            |it: DiffInput| {
                let crew = Crew::open()?;
                let form = if it.stat == Some(true) {
                    DiffForm::Stat
                } else {
                    DiffForm::Patch
                };
                agent_request::carry_out(
                    &crew,
                    &find::find_run(&crew, &it.ticket.parse()?)?,
                    AgentRequest::Diff(form),
                )
            },
        ),
    ]
}

pub fn of_a_run(host: HostLink) -> Vec<Tool> {
    fn on_host<A: 'static>(
        host: &HostLink,
        make: fn(A) -> AgentRequest,
    ) -> impl Fn(A) -> Result<String> + use<A> {
        let host = host.clone();
        move |arguments| host.request(&make(arguments))
    }
    let finish = |it: FinishInput| {
        AgentRequest::Finish(PullOptions {
            title: it.title,
            body: it.body,
            is_draft: it.draft == Some(true),
        })
    };
    let claim = |it: ClaimInput| AgentRequest::Claim {
        paths: it.paths,
        release: it.release == Some(true),
    };
    vec![
        tool(
            "finish",
            Effect::Acts,
            "Deliver the committed work: sync, verify, push and open the pull request.",
            on_host(&host, finish),
        ),
        tool(
            "sync",
            Effect::Acts,
            "Bring this branch up to date with its base.",
            on_host(&host, |_: NoInput| AgentRequest::Sync),
        ),
        tool(
            "claim",
            Effect::Acts,
            "Keep other agents from delivering changes to some paths.",
            on_host(&host, claim),
        ),
        tool(
            "comment",
            Effect::Acts,
            "Comment on this ticket.",
            on_host(&host, |it: CommentInput| AgentRequest::Comment(it.text)),
        ),
        tool(
            "ticket",
            Effect::Reads,
            "This ticket and its comments as they are now.",
            on_host(&host, |_: NoInput| AgentRequest::Ticket),
        ),
        tool(
            "diff",
            Effect::Reads,
            "This run's work against its base.",
            on_host(&host, |_: NoInput| AgentRequest::Diff(DiffForm::Patch)),
        ),
    ]
}
