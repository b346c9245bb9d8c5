//! `crew task list`: prints the tickets that the sources list.

use std::process::ExitCode;

use crate::error::Result;
use crate::ops::crew::Crew;
use crate::ops::tickets::{self, TicketView};
use crate::output::text;
use crate::ui::cli::exit_code;
use crate::ui::cli::output::{self, Style, paint, say};

/// List the open tickets, and those that have a run
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew task list --status todo --unblocked")]
pub struct Args {
    /// Only those of this source
    #[arg(long)]
    source: Option<String>,
    /// Only those in one of these statuses
    #[arg(long, value_delimiter = ',', value_parser = ["todo", "in-progress", "in-review", "done", "other"])]
    status: Vec<String>,
    /// Only those for this model
    #[arg(long, visible_alias = "model")]
    agent: Option<String>,
    /// Only those for this repository
    #[arg(long)]
    repo: Option<String>,
    /// Only those with an open blocker
    #[arg(long, conflicts_with = "unblocked")]
    blocked: bool,
    /// Only those with none
    #[arg(long)]
    unblocked: bool,
    /// At most this many
    #[arg(long)]
    limit: Option<usize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    fn wants(&self, view: &TicketView) -> bool {
        let matches = |wanted: &Option<String>, value: &Option<String>| {
            wanted.as_ref().is_none_or(|wanted| {
                value
                    .as_ref()
                    .is_some_and(|value| text::same_name(wanted, value))
            })
        };
        let is_left_out = if view.is_blocked() {
            self.unblocked
        } else {
            self.blocked
        };
        (self.status.is_empty() || self.status.iter().any(|status| status == view.status))
            && matches(&self.agent, &view.agent)
            && matches(&self.repo, &view.repository)
            && !is_left_out
    }
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let (mut views, failures) = tickets::list(&Crew::open()?, args.source.as_deref())?;
    views.retain(|view| args.wants(view));
    views.truncate(args.limit.unwrap_or(usize::MAX));

    if args.json {
        output::json(&serde_json::json!({"tasks": views}))?;
    } else if views.is_empty() && failures.is_empty() {
        say("No ticket matches.");
    } else {
        print_table(&views);
    }
    failures.iter().for_each(output::print_error);
    Ok(exit_code(failures.is_empty()))
}

fn print_table(views: &[TicketView]) {
    let width = |column: fn(&TicketView) -> &str| {
        views
            .iter()
            .map(|view| column(view).len())
            .max()
            .unwrap_or(0)
    };
    let id_width = width(|view| &view.id);
    let agent_width = width(|view| view.agent.as_deref().unwrap_or("-"));
    let repository_width = width(|view| view.repository.as_deref().unwrap_or("-"));

    for view in views {
        let status = if view.status == "todo" && view.is_blocked() {
            "blocked"
        } else {
            view.status
        };
        let agent = view.agent.as_deref().unwrap_or("-");
        let repository = view.repository.as_deref().unwrap_or("-");
        let facts = paint(
            Style::Dim,
            &format!("{status:11}  {agent:agent_width$}  {repository:repository_width$}"),
        );
        say(format!(
            "{:id_width$}  {facts}  {}",
            view.id,
            text::shorten(&view.title, 60)
        ));
    }
}
