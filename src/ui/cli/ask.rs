//! `crew ask`: puts an agent's question on its ticket.

use std::process::ExitCode;

use super::target;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Put a question on a run's ticket. The run is parked until a comment or `crew send` answers it
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew ask \"Should prices show in euros or in dollars?\"")]
pub struct Args {
    /// The question, in Markdown
    #[arg(allow_hyphen_values = true)]
    question: String,
    /// The ticket; inside a run or its worktree, that one
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    target::carry_out(
        args.ticket.as_ref(),
        AgentRequest::Ask(args.question.clone()),
    )
}
