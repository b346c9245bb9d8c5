//! `crew run`: dispatches tickets, once or continually, or previews what a tick would do.

use std::process::ExitCode;

use serde::Serialize;

use super::output::{self, Style, paint, say};
use super::serve;
use crate::error::Result;
use crate::model::ticket::{Ticket, TicketId};
use crate::ops::crew::Crew;
use crate::ops::dispatch::observe::{self, Observer};
use crate::ops::dispatch::{UsageMeter, board, by_name, tick, watch};
use crate::ops::runs::reconcile;
use crate::output::text;
use crate::rules::plan::{self, Decision, Start};
use crate::sys::shutdown;

/// Start an agent for each ticket that is ready, and clean up after closed ones
#[derive(clap::Args, Default)]
#[command(
    after_help = "Examples:\n  crew run --dry-run\n  crew run --watch\n  crew run --ticket HRD-446"
)]
pub struct Args {
    /// Keep going until a signal; agents outlive it
    #[arg(long, conflicts_with = "ticket")]
    watch: bool,
    /// Also serve the dashboard
    #[arg(long, requires = "watch", conflicts_with = "dry_run")]
    serve: bool,
    /// The dashboard's port
    #[arg(long, requires = "serve")]
    port: Option<u16>,
    /// Show each ticket's decision and its reason, and start nothing
    #[arg(long)]
    dry_run: bool,
    /// Start this ticket now, whatever its label, status and blockers, the cap and the usage
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Print the dry run as JSON
    #[arg(long, requires = "dry_run", conflicts_with = "watch")]
    json: bool,
}

impl Args {
    pub fn for_ticket(id: TicketId, dry_run: bool) -> Self {
        Self {
            ticket: Some(id),
            dry_run,
            ..Self::default()
        }
    }
}

/// What a dry run shows: the decision for each ticket.
#[derive(Serialize)]
struct Preview {
    tickets: Vec<PreviewLine>,
}

#[derive(Serialize)]
struct PreviewLine {
    ticket: TicketId,
    title: String,
    decision: &'static str,
    reason: String,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    shutdown::listen()?;
    let crew = Crew::open()?;
    tracing::info!("Loaded config from {}", crew.config.path.display());
    crew.config.log_warnings();
    if args.serve {
        serve::start(args.port)?;
    }

    match &args.ticket {
        Some(id) if args.dry_run => print_preview(&preview_ticket(&crew, id)?, args.json)?,
        Some(id) => output::say_running(&by_name::start(&crew, id)?),
        None if args.dry_run => loop {
            preview_tick(&crew, args.json)?;
            if !args.watch || shutdown::sleep(crew.config.orchestrator.poll_interval).is_err() {
                break;
            }
        },
        None if args.watch => watch::watch(crew)?,
        None => tick::once(crew)?,
    }
    Ok(ExitCode::SUCCESS)
}

fn preview_ticket(crew: &Crew, id: &TicketId) -> Result<Preview> {
    let (ticket, start) = by_name::resolve(crew, id)?;
    Ok(Preview {
        tickets: vec![preview_line(&ticket, &Decision::Start(start))],
    })
}

/// Prints what the sources that can be read call for, and then fails if any cannot.
fn preview_tick(crew: &Crew, as_json: bool) -> Result<()> {
    reconcile::without_removing(crew)?;
    let facts =
        Observer::complete(None).facts(crew, board::read(crew)?, &mut UsageMeter::default())?;
    shutdown::check()?;
    observe::warn_of_missing_usage(&facts);

    let tickets: Vec<_> = plan::plan(&facts)
        .entries
        .iter()
        .map(|entry| preview_line(entry.ticket, &entry.decision))
        .collect();
    if !tickets.is_empty() || facts.board.unread_sources.is_empty() {
        print_preview(&Preview { tickets }, as_json)?;
    }
    tick::require_every_source(&facts.board)
}

fn preview_line(ticket: &Ticket, decision: &Decision) -> PreviewLine {
    let (decision, reason) = match decision {
        Decision::Start(Start {
            repository,
            model,
            stack,
            ..
        }) => {
            let lower = stack
                .as_ref()
                .map(|stack| format!(", on top of {}", stack.ticket));
            (
                "start",
                format!("{model} in {repository}{}", lower.unwrap_or_default()),
            )
        }
        Decision::Skip(reason) => ("skip", text::line(reason)),
        Decision::Undecided => ("skip", "not all of its checks could be made".into()),
        Decision::CleanUp => (
            "cleanup",
            format!(
                "status is {}; its worktree goes unless it holds work",
                text::line(&ticket.status.name)
            ),
        ),
    };

    PreviewLine {
        ticket: ticket.id.clone(),
        title: text::line(&ticket.title),
        decision,
        reason,
    }
}

fn print_preview(preview: &Preview, as_json: bool) -> Result<()> {
    if as_json {
        return output::json(preview);
    }

    let id_width = preview
        .tickets
        .iter()
        .map(|line| line.ticket.as_str().len())
        .max()
        .unwrap_or(0);
    for line in &preview.tickets {
        print_line(line, id_width);
    }
    if preview.tickets.is_empty() {
        say("No ticket with an agent-* label is to do or in progress.");
    }
    Ok(())
}

/// Prints a ticket's decision, id and title, with the reason under the title.
fn print_line(line: &PreviewLine, id_width: usize) {
    let style = if line.decision == "skip" {
        Style::Dim
    } else {
        Style::Green
    };
    let decision = paint(style, &format!("{:7}", line.decision));
    let title = text::shorten(&line.title, 70 - id_width.min(50));
    let reason = paint(Style::Dim, &line.reason);

    say(format!("{decision} {:id_width$}  {title}", line.ticket));
    say(format!("{:7} {:id_width$}  {reason}", "", ""));
}
