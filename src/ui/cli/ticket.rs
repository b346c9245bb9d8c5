//! `crew ticket`: shows a run's ticket and its comments as they are now.

use std::process::ExitCode;

use super::target;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Show a run's ticket and its comments as they are now
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew ticket")]
pub struct Args {
    /// The ticket; inside a run or its worktree, that one
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    target::carry_out(args.ticket.as_ref(), AgentRequest::Ticket)
}
