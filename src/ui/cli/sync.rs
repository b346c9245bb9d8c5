//! `crew sync`: brings a run's branch up to date with its base.

use std::process::ExitCode;

use super::target;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Bring a run's branch up to date with its base
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew sync")]
pub struct Args {
    /// The ticket; inside a run or its worktree, that one
    #[arg(value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    target::carry_out(args.ticket.as_ref(), AgentRequest::Sync)
}
