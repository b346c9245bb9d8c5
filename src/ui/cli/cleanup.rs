//! `crew cleanup`: stops a run and removes its worktree and branch.

use std::process::ExitCode;

use super::exit_code;
use super::output::{print_error, say};
use crate::error::Result;
use crate::model::run::Run;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::cleanup::saved::SavedWork;
use crate::ops::runs::cleanup::{self, CleanupMode, CleanupOutcome};
use crate::ops::runs::lock::LockedRun;
use crate::ops::runs::{adopt, find};

/// Stop a ticket's agent and remove its worktree and branch, unless they hold work that is nowhere else
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  crew cleanup HRD-442\n  crew cleanup --all")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id, required_unless_present = "all")]
    ticket: Option<TicketId>,
    /// Clean up every run whose agent is not running
    #[arg(long, conflicts_with = "ticket")]
    all: bool,
    /// Remove work too, after saving it under a ref; with --all, stop running agents too
    #[arg(long)]
    force: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let crew = Crew::open()?;
    let runs = match &args.ticket {
        Some(id) => find::find_runs(&crew, id)?,
        None => adopt::adopt(&crew).and_then(|()| crew.store().open_runs())?,
    };
    if runs.is_empty() {
        say("Nothing to clean up.");
    }

    let mut all_succeeded = true;
    for run in &runs {
        if let Err(error) = clean_up(&crew, run, args) {
            print_error(&error);
            all_succeeded = false;
        }
    }
    Ok(exit_code(all_succeeded))
}

fn clean_up(crew: &Crew, run: &Run, args: &Args) -> Result<()> {
    let Some(locked) = LockedRun::take(crew, run)? else {
        say(format!("{} is cleaned up already", run.ticket.id));
        return Ok(());
    };
    if args.all && !args.force && locked.run.state.is_live() {
        say(format!(
            "{} is running, and stays; `crew cleanup {}` stops and removes it",
            run.ticket.id,
            run.ticket.id.lower()
        ));
        return Ok(());
    }

    let mode = if args.force {
        CleanupMode::Force
    } else {
        CleanupMode::Careful
    };
    match cleanup::cleanup(crew, &locked, mode)? {
        CleanupOutcome::Kept(why) => Err(why),
        CleanupOutcome::Removed(saved) => {
            say(format!(
                "{} is cleaned up: {}",
                run.ticket.id,
                SavedWork::headline(run)
            ));
            for line in saved.lines(run) {
                say(format!("  {line}"));
            }
            Ok(())
        }
    }
}
