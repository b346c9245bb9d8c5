//! `crew interrupt`: stops a ticket's agent, and keeps its worktree.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::stop::{self, Interrupted};
use crate::ops::runs::worktree::unsaved;

/// Stop a ticket's agent, and keep its worktree
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew interrupt HRD-442 --reason \"wrong direction\"")]
pub struct Args {
    /// The ticket
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: TicketId,
    /// Why; the agent is told when it is resumed
    #[arg(long, allow_hyphen_values = true)]
    reason: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let id = &args.ticket;
    let crew = Crew::open()?;
    for outcome in stop::interrupt(&crew, id, args.reason.as_deref())? {
        let (what, run) = match outcome {
            Interrupted::Stopped(run) => ("is interrupted", run),
            Interrupted::WasNotRunning(run) => ("was not running", run),
            Interrupted::WindowOnly => {
                say(format!("{id} had a window and nothing else; it is closed"));
                continue;
            }
        };
        if let Some(job) = unsaved::lost_job(&crew, &run) {
            tracing::warn!(ticket = %id, "it had {job}, so its last seconds of work may be lost");
        }
        say(format!(
            "{id} {what}; its worktree stays at {}\ncontinue: crew resume {}",
            run.place.worktree.display(),
            id.lower()
        ));
    }
    Ok(ExitCode::SUCCESS)
}
