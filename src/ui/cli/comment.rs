//! `crew comment`: posts a comment on a run's ticket.

use std::process::ExitCode;

use super::target;
use crate::error::Result;
use crate::model::ticket::TicketId;
use crate::runtime::link::messages::AgentRequest;

/// Comment on a run's ticket
#[derive(clap::Args)]
#[command(after_help = "Example:\n  crew comment \"I assumed that a 429 is retried too\"")]
pub struct Args {
    /// The comment, in Markdown
    #[arg(allow_hyphen_values = true)]
    text: String,
    /// The ticket; inside a run or its worktree, that one
    #[arg(long, value_name = "ID", value_parser = super::ticket_id)]
    ticket: Option<TicketId>,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    target::carry_out(
        args.ticket.as_ref(),
        AgentRequest::Comment(args.text.clone()),
    )
}
