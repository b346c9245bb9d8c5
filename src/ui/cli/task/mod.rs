//! `crew task`: lists, shows, creates, closes and checks tickets. It has groundcrew's word for one.

mod create;
mod list;

use std::process::ExitCode;

use serde_json::json;

use super::output::{self, Style, paint, say};
use super::{exit_code, target};
use crate::error::{Error, Result};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::delivery::close;
use crate::ops::tickets::{self, TicketView};
use crate::output::text;
use crate::runtime::link::messages::AgentRequest;

/// List, show, create, close and check the tickets of any source
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew task list --status todo")]
pub struct Args {
    #[command(subcommand)]
    command: TaskCommand,
}

#[derive(clap::Subcommand)]
enum TaskCommand {
    List(list::Args),
    /// Show one ticket
    #[command(after_help = "Example:\n  crew task get todo:flaky --prompt")]
    Get {
        /// The ticket
        #[arg(value_name = "ID", value_parser = super::ticket_id)]
        ticket: TicketId,
        /// Look only in this source
        #[arg(long)]
        source: Option<String>,
        /// Print only its description
        #[arg(long, conflicts_with = "json")]
        prompt: bool,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    Create(Box<create::Args>),
    /// Close a ticket that needs no pull request
    #[command(after_help = "Example:\n  crew task done todo:flaky")]
    Done {
        /// The ticket
        #[arg(value_name = "ID", value_parser = super::ticket_id)]
        ticket: TicketId,
        /// Even if its worktree has changes that are not committed
        #[arg(long)]
        allow_dirty: bool,
    },
    /// Check the tickets as they are written
    #[command(after_help = "Example:\n  crew task validate todo")]
    Validate {
        /// Only this source
        source: Option<String>,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
}

impl Args {
    /// Whether an agent may ask for this, about its own ticket.
    pub fn is_for_agents(&self) -> bool {
        matches!(self.command, TaskCommand::Done { .. })
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    match &args.command {
        TaskCommand::List(args) => return list::run(args),
        TaskCommand::Create(args) => create::run(args)?,
        TaskCommand::Validate { source, json } => return validate(source.as_deref(), *json),
        TaskCommand::Done {
            ticket,
            allow_dirty,
        } => say(done(ticket, *allow_dirty)?),
        TaskCommand::Get {
            ticket,
            source,
            prompt,
            json,
        } => {
            let crew = Crew::open()?;
            let view = TicketView::of(&crew, tickets::find(&crew, ticket, source.as_deref())?);
            match (json, prompt) {
                (true, _) => output::json(&view)?,
                (_, true) => say(view.description.trim_end()),
                _ => print_ticket(&view),
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn done(id: &TicketId, allows_changes: bool) -> Result<String> {
    if let Some(host) = target::host_link(Some(id))? {
        return host.request(&AgentRequest::Close { allows_changes });
    }
    let crew = Crew::open()?;
    close::close(
        &crew,
        &tickets::find_beyond_doubt(&crew, id)?,
        allows_changes,
    )
}

fn print_ticket(view: &TicketView) {
    say(paint(Style::Bold, &format!("{}  {}", view.id, view.title)));
    let blockers = view
        .blockers
        .iter()
        .map(|blocker| format!("{} ({})", blocker.id, blocker.status));
    let fields = [
        ("status", Some(view.native_status.clone())),
        ("repository", view.repository.clone()),
        ("agent", view.agent.clone()),
        (
            "blocked by",
            Some(text::list(blockers)).filter(|listed| !listed.is_empty()),
        ),
        ("url", view.url.clone()),
    ];
    for (name, value) in fields {
        if let Some(value) = value {
            say(format!(
                "{} {value}",
                paint(Style::Dim, &format!("{name:10}"))
            ));
        }
    }
    say(format!("\n{}", view.description.trim_end()));
}

fn validate(source: Option<&str>, as_json: bool) -> Result<ExitCode> {
    let crew = Crew::open()?;
    let mut checked = Vec::new();
    for one in tickets::sources(&crew, source)? {
        match one.problems()? {
            Some(problems) => checked.push((
                one.name(),
                problems
                    .iter()
                    .map(|problem| text::line(problem))
                    .collect::<Vec<_>>(),
            )),
            None if source.is_some() => {
                return Err(Error::new(format!(
                    "the source {} cannot check its tickets",
                    one.name()
                ))
                .hint("`crew run --dry-run` says why each would not start"));
            }
            None => {}
        }
    }

    let is_good = checked.iter().all(|(_, problems)| problems.is_empty());
    if as_json {
        let sources: Vec<_> = checked
            .iter()
            .map(|(name, problems)| json!({"name": name, "errors": problems}))
            .collect();
        output::json(&json!({"ok": is_good, "sources": sources}))?;
        return Ok(exit_code(is_good));
    }
    for (name, problems) in &checked {
        if problems.is_empty() {
            say(format!("{name}: no problems"));
        }
        problems
            .iter()
            .for_each(|problem| say(format!("{name}: {problem}")));
    }
    Ok(exit_code(is_good))
}
