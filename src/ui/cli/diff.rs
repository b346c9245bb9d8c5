//! `crew diff`: shows a run's work against its base.

use std::process::ExitCode;

use super::target;
use crate::adapters::git::DiffForm;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Show a run's work against its base, committed or not
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew diff HRD-442 --stat")]
pub struct Args {
    /// The ticket; inside a run or its worktree, that one
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
    /// Only how much each file changed
    #[arg(long, conflicts_with = "name_only")]
    stat: bool,
    /// Only the files' names
    #[arg(long)]
    name_only: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let form = if args.stat {
        DiffForm::Stat
    } else if args.name_only {
        DiffForm::Names
    } else {
        DiffForm::Patch
    };
    target::carry_out(args.ticket.as_ref(), AgentRequest::Diff(form))
}
