//! `crew status`: shows the runs and the queue, with those that need a person first.

use std::process::ExitCode;
use std::time::Duration;

use super::output::{self, Style, paint, say};
use crate::error::{Error, Kind, Result};
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::dispatch::UsageMeter;
use crate::ops::dispatch::board_snapshot::QueuedTicket;
use crate::ops::status::{self, Column, RunView, Snapshot, stacks};
use crate::output::text;

const WIDTH: usize = 80;

/// How many queued tickets are listed, and how many runs that were cleaned up.
const MOST_ROWS: usize = 20;

/// How long `--local` looks at worktrees, which must be quick enough for a shell prompt.
const LOCAL_PATIENCE: Duration = Duration::from_millis(60);
const PATIENCE: Duration = Duration::from_millis(200);

/// Show what needs you, what is moving, and why the rest waits
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew status\n  crew status HRD-442 --json")]
pub struct Args {
    /// Only this ticket, in full
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Make no network call, and show the queue as it was last read
    #[arg(long, alias = "local-only")]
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

    let named = args
        .ticket
        .as_ref()
        .map(|id| status::current_id(&crew, id))
        .transpose()?;
    let mut snapshot = match &named {
        Some(id) => status::snapshot_for(&crew, id)?,
        None if args.local => status::snapshot(&crew, LOCAL_PATIENCE)?,
        // A script would rather wait than go without.
        None if args.json => status::snapshot(&crew, Duration::MAX)?,
        None => status::snapshot(&crew, PATIENCE)?,
    };
    if let Some(id) = &named {
        keep_only(&mut snapshot, id)?;
    }

    if args.json {
        output::json(&snapshot)?;
    } else {
        StatusPrinter::new(&snapshot, args.ticket.is_some()).print();
    }
    Ok(ExitCode::SUCCESS)
}

/// Removes every other ticket from the snapshot, and fails if nothing is left.
fn keep_only(snapshot: &mut Snapshot, id: &TicketId) -> Result<()> {
    snapshot.runs.retain(|run| run.ticket == *id);
    snapshot.done.retain(|run| run.ticket == *id);
    snapshot.queue.retain(|waiting| waiting.ticket == *id);

    if snapshot.runs.is_empty() && snapshot.done.is_empty() && snapshot.queue.is_empty() {
        let kind = if id.is_numbered() {
            Kind::Failure
        } else {
            Kind::Usage
        };
        return Err(
            Error::of(kind, format!("{id} is neither running nor waiting"))
                .hint(format!("`crew doctor --ticket {}` says why", id.lower())),
        );
    }
    Ok(())
}

/// Prints a snapshot as text, with the titles and details of all tickets aligned.
struct StatusPrinter<'a> {
    snapshot: &'a Snapshot,
    /// The column at which titles and details start.
    indent: usize,
    /// Whether to show verdicts and checks, and details of any length.
    in_full: bool,
}

impl<'a> StatusPrinter<'a> {
    fn new(snapshot: &'a Snapshot, in_full: bool) -> Self {
        let runs = snapshot.runs.iter().chain(&snapshot.done);
        let queued_ids = snapshot.queue.iter().map(|waiting| &waiting.ticket);
        let ids = runs.map(|run| &run.ticket).chain(queued_ids);
        let longest_id = ids.map(|id| id.as_str().len()).max().unwrap_or(0);

        Self {
            snapshot,
            indent: longest_id.min(WIDTH / 2) + 4,
            in_full,
        }
    }

    fn print(&self) {
        let snapshot = self.snapshot;
        for line in text::wrap(&snapshot.headlines().join(" · "), WIDTH, 3) {
            say(line);
        }
        for line in text::wrap(&snapshot.board_warning().unwrap_or_default(), WIDTH, 3) {
            say(paint(Style::Yellow, &line));
        }

        let done = snapshot.done.iter().take(MOST_ROWS);
        let runs: Vec<&RunView> = snapshot.runs.iter().chain(done).collect();
        for group in runs.chunk_by(|left, right| left.column == right.column) {
            self.print_group(group);
        }

        output::print_stacks(&stacks::of(&snapshot.runs), WIDTH);

        if !snapshot.queue.is_empty() {
            self.print_queue(&snapshot.queue);
        } else if runs.is_empty() {
            say(format!(
                "\nNothing is running or waiting.\n{}, or run `crew new`.",
                snapshot.first_step()
            ));
        }
    }

    /// Prints runs that share a column, under that column's heading.
    fn print_group(&self, group: &[&RunView]) {
        let column = group[0].column;
        let style = match column {
            Column::NeedsYou => Style::Yellow,
            _ => Style::Bold,
        };

        print_heading(style, column.title(), group.len());
        for run in group {
            self.print_run(run);
        }
    }

    fn print_run(&self, run: &RunView) {
        self.print_title(&run.ticket, &run.title, &self.snapshot.age(run.since));

        let needs_person = run.column == Column::NeedsYou;
        if needs_person || self.in_full {
            let style = if needs_person {
                Style::Yellow
            } else {
                Style::Plain
            };
            self.print_detail(style, &run.summary);
            if let Some(step) = run.next_step.as_ref().filter(|_| !self.in_full) {
                self.print_detail(Style::Plain, &format!("→ {step}"));
            }
            self.print_detail(Style::Dim, &run.details().join(" · "));
        } else {
            let mut parts = vec![run.summary.clone()];
            parts.extend(run.details());
            self.print_detail(Style::Dim, &parts.join(" · "));
        }

        if let Some(failure) = &run.setup_failure {
            self.print_detail(Style::Yellow, failure);
        }
        if self.in_full {
            if let Some(verdict) = &run.verdict {
                self.print_detail(Style::Plain, &format!("→ {verdict}"));
            }
            for check in run.pull_request.iter().flat_map(|pull| &pull.checks) {
                self.print_detail(Style::Plain, &format!("{}: {}", check.name, check.state));
            }
        }
    }

    fn print_queue(&self, queue: &[QueuedTicket]) {
        print_heading(Style::Bold, "Queue", queue.len());
        for waiting in queue.iter().take(MOST_ROWS) {
            self.print_title(&waiting.ticket, &waiting.title, "");
            self.print_detail(Style::Dim, &waiting.reason);
        }

        if queue.len() > MOST_ROWS {
            say(format!(
                "  and {} more; `crew run --dry-run` lists them all",
                queue.len() - MOST_ROWS
            ));
        }
    }

    /// Prints a ticket's first line: its id, its title and its age.
    fn print_title(&self, id: &TicketId, title: &str, age: &str) {
        let id = text::shorten(id.as_str(), self.indent - 4);
        let id = paint(
            Style::Bold,
            &format!("{id:width$}", width = self.indent - 2),
        );
        let title = text::fit(title, WIDTH - self.indent - 5);
        let age = paint(Style::Dim, &format!("{age:>4}"));
        say(format!("  {id}{title} {age}").trim_end());
    }

    /// Prints `detail`, wrapped, under a ticket's title.
    fn print_detail(&self, style: Style, detail: &str) {
        let indent = self.indent;
        let max_lines = if self.in_full { usize::MAX } else { 2 };
        for line in text::wrap(detail, WIDTH - indent, max_lines) {
            say(format!("{:indent$}{}", "", paint(style, &line)));
        }
    }
}

fn print_heading(style: Style, title: &str, count: usize) {
    let heading = format!("{title} ({count})");
    say(format!("\n{}", paint(style, &heading)));
}
