//! `crew status`

use std::process::ExitCode;
use std::time::Duration;

use super::output::{self, Style, paint, say};
use crate::error::{Error, Result};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::status::{self, Column, RunView, Snapshot};
use crate::output::text;

const WIDTH: usize = 80;
const MOST_ROWS: usize = 20;

/// How long `--local` looks at worktrees. It is meant to be quick enough for a shell prompt.
const QUICK: Duration = Duration::from_millis(60);

/// Show what needs you, what is moving, and why the rest waits
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew status\n  crew status HRD-442 --json")]
pub struct Args {
    /// Only this ticket, in full
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Make no network call, and show the queue as it was last read
    #[arg(long)]
    local: bool,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    if !args.local {
        status::refresh(&crew, &mut UsageMeter::default());
    }
    let mut snapshot = status::snapshot(
        &crew,
        if args.local && args.ticket.is_none() {
            QUICK
        } else {
            Duration::MAX
        },
    )?;
    if let Some(id) = &args.ticket {
        snapshot.runs.retain(|run| run.ticket == *id);
        snapshot.done.retain(|run| run.ticket == *id);
        snapshot.queue.retain(|waiting| waiting.ticket == *id);
        if snapshot.runs.len() + snapshot.done.len() + snapshot.queue.len() == 0 {
            return Err(Error::new(format!("{id} is neither running nor waiting"))
                .hint(format!("`crew doctor --ticket {}` says why", id.lower())));
        }
    }
    if args.json {
        output::json(&snapshot)?
    } else {
        print(&snapshot, args.ticket.is_some())
    }
    Ok(ExitCode::SUCCESS)
}

fn print(snapshot: &Snapshot, in_full: bool) {
    let ids = snapshot
        .runs
        .iter()
        .chain(&snapshot.done)
        .map(|run| &run.ticket)
        .chain(snapshot.queue.iter().map(|waiting| &waiting.ticket));
    let indent = ids
        .map(|id| id.as_str().len())
        .max()
        .unwrap_or(0)
        .min(WIDTH / 2)
        + 4;
    let heading = |style, title: &str, count: usize| {
        say(format!("\n{}", paint(style, &format!("{title} ({count})"))))
    };
    let first = |id: &TicketId, title: &str, age: String| {
        let padded = format!("{:1$}", text::shorten(id.as_str(), indent - 4), indent - 2);
        say(format!(
            "  {}{} {}",
            paint(Style::Bold, &padded),
            text::fit(title, WIDTH - indent - 5),
            paint(Style::Dim, &format!("{age:>4}"))
        )
        .trim_end());
    };
    let under = |style, words: &str| {
        for line in text::wrap(words, WIDTH - indent, if in_full { usize::MAX } else { 2 }) {
            say(format!("{:indent$}{}", "", paint(style, &line)));
        }
    };
    text::wrap(&snapshot.headlines().join(" · "), WIDTH, 3)
        .iter()
        .for_each(say);
    text::wrap(&snapshot.board_warning().unwrap_or_default(), WIDTH, 3)
        .iter()
        .for_each(|line| say(paint(Style::Yellow, line)));
    let runs: Vec<&RunView> = snapshot
        .runs
        .iter()
        .chain(snapshot.done.iter().take(MOST_ROWS))
        .collect();
    for group in runs.chunk_by(|left, right| left.column == right.column) {
        let style = if group[0].column == Column::NeedsYou {
            Style::Yellow
        } else {
            Style::Plain
        };
        heading(
            if style == Style::Plain {
                Style::Bold
            } else {
                style
            },
            group[0].column.title(),
            group.len(),
        );
        for run in group {
            first(&run.ticket, &run.title, snapshot.age(run.since));
            if run.column == Column::NeedsYou || in_full {
                under(style, &run.summary);
                under(Style::Dim, &run.facts().join(" · "));
            } else {
                under(
                    Style::Dim,
                    &[vec![run.summary.clone()], run.facts()]
                        .concat()
                        .join(" · "),
                );
            }
            let checks = run
                .pull_request
                .iter()
                .flat_map(|pull| &pull.checks)
                .map(|check| format!("{}: {}", check.name, check.state));
            run.verdict
                .iter()
                .map(|verdict| format!("→ {verdict}"))
                .chain(checks)
                .filter(|_| in_full)
                .for_each(|line| under(Style::Plain, &line));
        }
    }
    if !snapshot.queue.is_empty() {
        heading(Style::Bold, "Queue", snapshot.queue.len());
    }
    for waiting in snapshot.queue.iter().take(MOST_ROWS) {
        first(&waiting.ticket, &waiting.title, String::new());
        under(Style::Dim, &waiting.reason);
    }
    match snapshot.queue.len() {
        0 if runs.is_empty() => say(format!(
            "\nNothing is running or waiting.\n{}, or run `crew new`.",
            snapshot.first_step()
        )),
        count if count > MOST_ROWS => say(format!(
            "  and {} more; `crew run --dry-run` lists them all",
            count - MOST_ROWS
        )),
        _ => {}
    }
}
