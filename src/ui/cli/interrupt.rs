//! `crew interrupt`: stops a ticket's agent, and keeps its worktree.

use std::process::ExitCode;

use super::output::say;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::ops::crew::Crew;
use crate::ops::runs::stop::{self, Interrupted};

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
    for outcome in stop::interrupt(&Crew::open()?, id, args.reason.as_deref())? {
        let (what, run) = match outcome {
            Interrupted::Stopped(run) => ("is interrupted", run),
            Interrupted::WasNotRunning(run) => ("was not running", run),
            Interrupted::WindowOnly => {
                say(format!("{id} had a window and nothing else; it is closed"));
                continue;
            }
        };
        say(format!(
            "{id} {what}; its worktree stays at {}\ncontinue: crew resume {}",
            run.place.worktree.display(),
            id.lower()
        ));
    }
    Ok(ExitCode::SUCCESS)
}
